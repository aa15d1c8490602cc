//! The way to a provider: proxy, TLS trust, discovery and clock.

use authd_proto::Result;
use authd_proto::v1::Check;
use authd_verify::http::FailureKind;
use url::Url;

use super::check;
use crate::config::Provider;
use crate::upstream::{Discovered, Failure, Http, Request, Timing, proxy_remedy, required};

/// Past this, APIs with the usual leeway begin to disagree with this machine about expiry.
const MAX_SKEW_SECONDS: u64 = 60;

/// What came of asking a provider that answered.
struct Contact {
    /// The issuer that discovery names, or what is wrong with its document.
    discovery: Result<String>,
    timing: Option<Timing>,
}

/// Checks each step of the way. A step that fails hides those that depend on it.
pub(super) async fn examine(http: &Http, provider: &Provider) -> Vec<Check> {
    let Ok(issuer) = Url::parse(&provider.issuer) else {
        return Vec::new();
    };
    let proxy = match provider.network.proxy_for(&issuer) {
        Ok(Some(proxy)) => check::ok("proxy", format_args!("{proxy}, from {}", proxy.source())),
        Ok(None) => check::ok("proxy", "none"),
        Err(cause) => return vec![check::failed("proxy", cause, &proxy_remedy(provider))],
    };

    let failed = match contact(http, provider, &issuer).await {
        Ok(contact) => return report(proxy, &issuer, contact),
        Err(Failure::NotSent {
            kind: FailureKind::Proxy,
            cause,
        }) => {
            return vec![check::failed("proxy", cause, &proxy_remedy(provider))];
        }
        Err(
            ref failure @ Failure::NotSent {
                kind: FailureKind::Certificate,
                ref cause,
            },
        ) => check::failed("TLS trust", cause, &failure.remedy(provider)),
        Err(Failure::Local(error)) => check::of_error("TLS trust", &error),
        Err(failure) => {
            let error = failure.explain(provider, "the request");
            let remedy = format!(
                "check the network, or correct the issuer with {}",
                provider.setter("issuer=URL")
            );
            check::failed("discovery", error, &remedy)
        }
    };
    vec![proxy, failed]
}

/// Asks the provider afresh, past every cache.
async fn contact(http: &Http, provider: &Provider, issuer: &Url) -> Result<Contact, Failure> {
    if !provider.discovery || !provider.method.is_oauth() {
        let response = http.send(provider, &Request::get(issuer.clone())).await?;
        return Ok(Contact {
            discovery: Ok("not used; the server answers".into()),
            timing: Some(response.timing),
        });
    }

    let found = Discovered::fetch(http, provider).await?;
    let timing = found.document().map(|document| document.timing);
    let discovery = found.metadata(provider).and_then(|metadata| {
        required(provider, "token", metadata.token.as_ref())?;
        Ok(metadata.issuer)
    });
    Ok(Contact { discovery, timing })
}

fn report(proxy: Check, issuer: &Url, contact: Contact) -> Vec<Check> {
    let trust = match issuer.scheme() {
        "https" => "the certificate is trusted",
        _ => "not used on loopback",
    };

    let mut checks = vec![
        proxy,
        check::ok("TLS trust", trust),
        check::of_result("discovery", contact.discovery),
    ];
    checks.extend(contact.timing.and_then(check_clock));
    checks
}

fn check_clock(timing: Timing) -> Option<Check> {
    let skew = timing
        .provider_time?
        .abs_diff(timing.received.unix_seconds());
    let detail = format!("this machine's clock is {skew} s from the provider's");
    if skew <= MAX_SKEW_SECONDS {
        return Some(check::ok("clock skew", detail));
    }

    let remedy = "turn on network time here, or tell the provider's administrator";
    Some(check::failed("clock skew", detail, remedy))
}
