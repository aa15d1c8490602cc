//! TLS trust: the system's authorities, loaded at the first handshake, and those of a `ca_file`.

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use rustls_platform_verifier::Verifier;

use super::ClientError;

const MAX_CA_FILE_BYTES: u64 = 4 * 1024 * 1024;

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
    // PEM is ASCII, so dropping every other byte undoes a byte-order mark and UTF-16 alike.
    let ascii: Vec<u8> = bytes
        .iter()
        .copied()
        .filter(|byte| (1..0x80).contains(byte))
        .collect();
    let mut roots: Vec<CertificateDer<'static>> = CertificateDer::pem_slice_iter(&ascii)
        .collect::<Result<_, _>>()
        .map_err(|_| "its PEM is damaged; export the certificate again")?;
    if roots.is_empty() {
        roots.push(bytes.into());
    }
    if roots
        .iter()
        .any(|root| RootCertStore::empty().add(root.clone()).is_err())
    {
        return Err("it must hold certificates, as PEM or DER".into());
    }
    Ok(roots)
}

/// The platform's verifier, made when first needed: its roots cost time and memory, and may be missing.
#[derive(Debug)]
struct LazyVerifier {
    extra_roots: Vec<CertificateDer<'static>>,
    provider: Arc<CryptoProvider>,
    loaded: OnceLock<Verifier>,
}

impl LazyVerifier {
    /// A failure is not remembered, so that installing roots needs no restart.
    fn load(&self) -> Result<&Verifier, Error> {
        if let Some(verifier) = self.loaded.get() {
            return Ok(verifier);
        }
        let verifier =
            Verifier::new_with_extra_roots(self.extra_roots.clone(), self.provider.clone())
                .map_err(|_| {
                    Error::General(
                        "this system has no CA certificates; install them or set `ca_file`".into(),
                    )
                })?;
        Ok(self.loaded.get_or_init(|| verifier))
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
