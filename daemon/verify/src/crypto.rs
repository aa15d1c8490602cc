//! aws-lc-rs as the provider for rustls.

use rustls::crypto::CryptoProvider;

/// Makes aws-lc-rs the process's provider for rustls, unless one has been chosen.
///
/// This crate neither calls this nor needs it. It is for programs that want the same provider for
/// their own use of rustls.
pub fn install_crypto() {
    // This fails only if the program chose a provider first, and then its choice stands.
    let _ = tls_provider().install_default();
}

pub(crate) fn tls_provider() -> CryptoProvider {
    rustls::crypto::aws_lc_rs::default_provider()
}
