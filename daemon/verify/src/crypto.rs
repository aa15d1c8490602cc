//! aws-lc-rs, as the provider of both rustls and jsonwebtoken.

/// Makes aws-lc-rs the process's provider for TLS and for JWTs, unless one has been chosen.
///
/// This crate neither calls this nor needs it. It is for programs that want the same provider for
/// their own use of rustls or jsonwebtoken.
pub fn install_crypto() {
    // These fail only if the program chose a provider first, and then its choice stands.
    let _ = tls_provider().install_default();
    let _ = jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER.install_default();
}

pub(crate) fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::aws_lc_rs::default_provider()
}
