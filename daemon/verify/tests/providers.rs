//! The crate and the process-wide provider of rustls. This file is a process of its own.

use authd_verify::http::ClientOptions;
use authd_verify::install_crypto;
use rustls::crypto::CryptoProvider;
use rustls::{NamedGroup, ServerConfig, ServerConnection};
use std::net::TcpListener;
use std::sync::Arc;

/// Serves one TLS handshake, and gives the key exchange that was agreed.
fn serve_once(
    listener: &TcpListener,
    identity: &rcgen::CertifiedKey<rcgen::KeyPair>,
) -> NamedGroup {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let key = identity.signing_key.serialize_der().try_into().unwrap();
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![identity.cert.der().clone()], key)
        .unwrap();

    let mut connection = ServerConnection::new(Arc::new(config)).unwrap();
    let (mut stream, _) = listener.accept().unwrap();
    connection.complete_io(&mut stream).unwrap();
    connection.negotiated_key_exchange_group().unwrap().name()
}

#[test]
fn tls_is_post_quantum_and_only_install_crypto_sets_the_processs_provider() {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let ca_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&ca_file, identity.cert.pem()).unwrap();

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let options = ClientOptions {
        ca_file: Some(ca_file.path().to_owned()),
        proxy: Some("none".into()),
        no_proxy: None,
    };
    let request = options.build().unwrap().get(url);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.spawn(async { request.send().await });

    assert_eq!(serve_once(&listener, &identity), NamedGroup::X25519MLKEM768);
    assert!(CryptoProvider::get_default().is_none());

    install_crypto();
    assert!(CryptoProvider::get_default().is_some());
}

/// Its provider is chosen by feature, and a second feature makes it panic in the host program.
#[test]
fn jsonwebtoken_is_no_dependency() {
    let manifest = include_str!("../Cargo.toml");
    let (dependencies, _) = manifest.split_once("[dev-dependencies]").unwrap();
    assert!(
        !dependencies
            .lines()
            .any(|line| line.starts_with("jsonwebtoken"))
    );
}
