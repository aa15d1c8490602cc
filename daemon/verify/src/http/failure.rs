//! Why a request failed, told from the types of its causes.

use std::error::Error;
use std::io::{self, ErrorKind};

use http::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::{SocksV5, Tunnel};
use rustls::{CertificateError, InvalidMessage};
use tower_service::Service;

use super::ClientError;
use super::resolver::NotLoopback;
use super::roots::NoRoots;

// hyper-util exports these errors only through its connectors. SOCKS 4 and 5 share one.
type TunnelError = <Tunnel<HttpConnector> as Service<Uri>>::Error;
type SocksError = <SocksV5<HttpConnector> as Service<Uri>>::Error;

/// The step at which a request failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// The server's name has no usable address.
    Dns,
    /// The server's certificate is not trusted, not for its name, or out of date.
    Certificate,
    /// The proxy is unusable or unreachable, or would not connect to the server.
    Proxy,
    /// Nothing listens at the server's address.
    Refused,
    /// The connection or the reply took too long.
    Timeout,
    /// Anything else.
    Other,
}

impl FailureKind {
    /// The kind of a failed request's error.
    pub fn of(error: &reqwest::Error) -> Self {
        let causes = Causes::of(error);

        if causes.has::<TunnelError>() || causes.has::<SocksError>() {
            Self::Proxy
        } else if error.is_timeout() {
            Self::Timeout
        } else if error.is_dns() {
            Self::Dns
        } else if causes.certificate_error().is_some() || causes.has::<NoRoots>() {
            Self::Certificate
        } else if causes.has_io(ErrorKind::ConnectionRefused) {
            Self::Refused
        } else {
            Self::Other
        }
    }
}

/// The root cause of a failed request, in plain words. It never holds the URL.
pub fn describe(error: &reqwest::Error) -> String {
    let causes = Causes::of(error);
    if let Some(unusable_proxy) = causes.find::<ClientError>() {
        return unusable_proxy.to_string();
    }

    let cause = root_cause(error, &causes);
    match FailureKind::of(error) {
        FailureKind::Proxy => format!("the proxy failed: {cause}"),
        _ => cause,
    }
}

fn root_cause(error: &reqwest::Error, causes: &Causes<'_>) -> String {
    if let Some(certificate) = causes.certificate_error() {
        return describe_certificate(certificate);
    }

    let is_not_tls = matches!(
        causes.find(),
        Some(rustls::Error::InvalidMessage(
            InvalidMessage::InvalidContentType
        ))
    );
    let plain = if error.is_timeout() && error.is_connect() {
        "the connection timed out"
    } else if error.is_timeout() {
        "the request timed out"
    } else if error.is_dns() && !causes.has::<NotLoopback>() {
        "the host name does not resolve"
    } else if is_not_tls {
        "the server does not speak TLS"
    } else if causes.has_io(ErrorKind::ConnectionRefused) {
        "connection refused"
    } else if causes.has_io(ErrorKind::ConnectionReset) {
        "the connection was reset"
    } else if let Some(root) = causes.0.last() {
        return root.to_string();
    } else {
        "the request failed"
    };
    plain.to_owned()
}

fn describe_certificate(error: &CertificateError) -> String {
    match error {
        CertificateError::UnknownIssuer => {
            "the TLS certificate is from an unknown authority; set `ca_file`".into()
        }
        CertificateError::Other(other)
            if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity) =>
        {
            "the TLS certificate is self-signed; set `ca_file` to a copy of it".into()
        }
        other => format!("the TLS certificate is not valid: {other}"),
    }
}

/// What led to a request's error, outermost first. The error itself holds the URL, and is left out.
struct Causes<'a>(Vec<&'a (dyn Error + 'static)>);

impl<'a> Causes<'a> {
    fn of(error: &'a reqwest::Error) -> Self {
        Self(std::iter::successors(error.source(), |cause| next_cause(*cause)).collect())
    }

    fn find<E: Error + 'static>(&self) -> Option<&'a E> {
        self.0.iter().find_map(|cause| cause.downcast_ref())
    }

    fn has<E: Error + 'static>(&self) -> bool {
        self.find::<E>().is_some()
    }

    fn has_io(&self, kind: ErrorKind) -> bool {
        self.0
            .iter()
            .filter_map(|cause| cause.downcast_ref::<io::Error>())
            .any(|cause| cause.kind() == kind)
    }

    fn certificate_error(&self) -> Option<&'a CertificateError> {
        match self.find()? {
            rustls::Error::InvalidCertificate(error) => Some(error),
            _ => None,
        }
    }
}

/// The error behind `error`. Two wrappers hide theirs from `source`, and are opened here.
fn next_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a (dyn Error + 'static)> {
    if let Some(inner) = error.downcast_ref().and_then(io::Error::get_ref) {
        return Some(inner);
    }
    if let Some(rustls::Error::Other(other)) = error.downcast_ref() {
        return Some(&*other.0);
    }
    error.source()
}
