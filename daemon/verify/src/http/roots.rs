//! TLS trust: the system's authorities, loaded at the first handshake, and those of a `ca_file`.

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, OtherError, RootCertStore, SignatureScheme,
};
use rustls_platform_verifier::Verifier;
use webpki::{EndEntityCert, KeyUsage};

use super::ClientError;

const MAX_CA_FILE_BYTES: u64 = 4 * 1024 * 1024;

/// The system has no certificate authorities, and no `ca_file` stands in for them.
#[derive(Debug, thiserror::Error)]
#[error("this system has no CA certificates; install them or set `ca_file`")]
pub(super) struct NoRoots;

pub(super) fn tls_config(ca_file: Option<&Path>) -> Result<ClientConfig, ClientError> {
    let extra_roots = match ca_file {
        Some(path) => read_roots(path).map_err(|cause| ClientError::CaFile {
            path: path.into(),
            cause,
        })?,
        None => Vec::new(),
    };

    let provider = Arc::new(crate::crypto::tls_provider());
    let verifier = LazyVerifier {
        extra_roots,
        provider: provider.clone(),
        loaded: OnceLock::new(),
    };

    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| ClientError::Setup(cause.to_string()))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

fn read_roots(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_CA_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| cause.to_string())?;
    if bytes.len() as u64 > MAX_CA_FILE_BYTES {
        return Err(format!(
            "it is larger than the limit of {MAX_CA_FILE_BYTES} bytes"
        ));
    }

    // PEM is ASCII, so keeping only ASCII bytes undoes a byte-order mark and UTF-16 alike.
    let ascii: Vec<u8> = bytes
        .iter()
        .copied()
        .filter(|byte| (1..0x80).contains(byte))
        .collect();
    let mut roots: Vec<CertificateDer<'static>> = CertificateDer::pem_slice_iter(&ascii)
        .collect::<Result<_, _>>()
        .map_err(|_| "its PEM is damaged; export the certificate again")?;

    // With no PEM in it, the file may be one certificate in DER.
    if roots.is_empty() {
        roots.push(bytes.into());
    }

    for root in &roots {
        RootCertStore::empty()
            .add(root.clone())
            .map_err(|_| "it must hold certificates, as PEM or DER")?;
    }
    Ok(roots)
}

/// The platform's verifier, made when first needed. Its roots cost time and memory, and may be
/// missing.
#[derive(Debug)]
struct LazyVerifier {
    extra_roots: Vec<CertificateDer<'static>>,
    provider: Arc<CryptoProvider>,
    loaded: OnceLock<Verifier>,
}

impl LazyVerifier {
    /// Returns the verifier. A failure is not remembered, so installing roots needs no restart.
    fn load(&self) -> Result<&Verifier, Error> {
        if let Some(verifier) = self.loaded.get() {
            return Ok(verifier);
        }

        let verifier =
            Verifier::new_with_extra_roots(self.extra_roots.clone(), self.provider.clone())
                .map_err(|_| Error::Other(OtherError(Arc::new(NoRoots))))?;
        Ok(self.loaded.get_or_init(|| verifier))
    }

    /// Whether the server's own certificate is in `ca_file`, byte for byte, and valid now.
    ///
    /// `openssl req -x509` marks a self-signed certificate as an authority, and webpki refuses an
    /// authority as a server's own. It checks the dates first, so that refusal vouches for them.
    fn is_pinned(&self, certificate: &CertificateDer<'_>, now: UnixTime) -> bool {
        if !self.extra_roots.iter().any(|root| root == certificate) {
            return false;
        }
        let Ok(parsed) = EndEntityCert::try_from(certificate) else {
            return false;
        };

        let algorithms = self.provider.signature_verification_algorithms.all;
        let usage = KeyUsage::server_auth();
        let verdict = parsed.verify_for_usage(algorithms, &[], &[], now, usage, None, None);
        matches!(
            verdict,
            Err(webpki::Error::CaUsedAsEndEntity | webpki::Error::UnknownIssuer)
        )
    }
}

impl ServerCertVerifier for LazyVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.is_pinned(end_entity, now) {
            let certificate = ParsedCertificate::try_from(end_entity)?;
            rustls::client::verify_server_name(&certificate, server_name)?;
            return Ok(ServerCertVerified::assertion());
        }

        self.load()?
            .verify_server_cert(end_entity, intermediates, server_name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider
            .signature_verification_algorithms
            .supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair, date_time_ymd};

    use super::*;

    const AUTHORITY: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);

    fn self_signed(is_ca: IsCa, from_year: i32, until_year: i32) -> CertificateDer<'static> {
        let mut params = CertificateParams::new(["sso.example".to_owned()]).unwrap();
        params.is_ca = is_ca;
        params.not_before = date_time_ymd(from_year, 1, 1);
        params.not_after = date_time_ymd(until_year, 1, 1);
        params
            .self_signed(&KeyPair::generate().unwrap())
            .unwrap()
            .into()
    }

    fn accepts(trusted: &CertificateDer<'static>, shown: &CertificateDer<'_>, host: &str) -> bool {
        let verifier = LazyVerifier {
            extra_roots: vec![trusted.clone()],
            provider: Arc::new(crate::crypto::tls_provider()),
            loaded: OnceLock::new(),
        };
        let name = ServerName::try_from(host).unwrap();
        verifier
            .verify_server_cert(shown, &[], &name, &[], UnixTime::now())
            .is_ok()
    }

    #[test]
    fn a_self_signed_certificate_is_trusted_only_as_itself_for_its_names_and_dates() {
        for is_ca in [AUTHORITY, IsCa::NoCa] {
            let good = self_signed(is_ca, 2020, 3000);
            assert!(accepts(&good, &good, "sso.example"));
            assert!(!accepts(&good, &good, "other.example"));
            assert!(!accepts(
                &good,
                &self_signed(is_ca, 2020, 3000),
                "sso.example"
            ));

            for untimely in [
                self_signed(is_ca, 2020, 2021),
                self_signed(is_ca, 2999, 3000),
            ] {
                assert!(!accepts(&untimely, &untimely, "sso.example"));
            }
        }
    }
}
