//! `doctor`: each thing that has to work, and what to do about each that does not.

use std::sync::Arc;

use authd_proto::v1::{Check, LoginState, Verdict};
use authd_proto::{Error, Reason, Result, env_var, printable};
use futures_util::future::join_all;
use url::Url;

use crate::agent::Agent;
use crate::broker::{TokenKey, TokenRequest};
use crate::config::{Backend, Provider};
use crate::store::Place;
use crate::upstream::{Failure, Request, Timing, configured, metadata};

/// Past this, APIs with the usual leeway begin to disagree with this machine about expiry.
const MAX_SKEW_SECONDS: u64 = 60;

impl Agent {
    pub(crate) async fn doctor(&self) -> Vec<Check> {
        let (snapshot, path) = (self.config.snapshot(), self.config.path().display());
        let config = snapshot.config().unwrap_or_default();
        let mut checks = vec![match &snapshot.problem {
            Some(problem) => check(
                "config",
                Verdict::Failed,
                &problem.to_string(),
                "correct that line",
            ),
            None if config.providers.is_empty() && config.trust.is_empty() => check(
                "config",
                Verdict::Warning,
                &format!("{path} has no provider"),
                "run `auth-client provider add NAME URL`",
            ),
            None => judge("config", Ok(path.to_string())),
        }];
        checks.push(match self.store.probe().await {
            Ok(Place::File) if self.store.backend() == Backend::Auto => check(
                "keyring",
                Verdict::Warning,
                "there is no usable keyring, so logins go into a file that only you can read",
                "start a keyring, or set `backend = \"file\"` under [storage] to accept this",
            ),
            place => judge(
                "keyring",
                place.map(|place| format!("logins go into the {place} store")),
            ),
        });
        if let Err(locked) = self.broker.check_unlocked() {
            checks.push(judge("lock", Err(locked)));
        }
        for warning in self.warnings(&config) {
            let (detail, remedy) = warning.rsplit_once("; ").unwrap_or((&warning, ""));
            checks.push(check("daemon", Verdict::Warning, detail, remedy));
        }
        let of_providers = join_all(config.providers.values().map(async |provider| {
            let mut checks = self.check_network(provider).await;
            let is_reachable = checks
                .iter()
                .all(|check| check.verdict() != Verdict::Failed);
            checks.push(self.check_login(provider, is_reachable).await);
            checks.into_iter().map(|check| Check {
                name: format!("{}: {}", provider.name, check.name),
                ..check
            })
        }));
        checks.extend(of_providers.await.into_iter().flatten());
        checks
    }

    /// Proxy, TLS trust, discovery and clock. A step that fails hides those that depend on it.
    async fn check_network(&self, provider: &Provider) -> Vec<Check> {
        if provider.issuer.is_empty() {
            return Vec::new();
        }
        let proxy = proxy_of(provider);
        let proxy_remedy = "check `proxy`, or HTTPS_PROXY and NO_PROXY; a new environment needs `auth-client daemon stop`";
        let tls_remedy =
            "set `ca_file` to the PEM file of the authority that signed the provider's certificate";
        if let Err(cause) = provider.network().check_proxy() {
            return vec![check(
                "proxy",
                Verdict::Failed,
                &cause.to_string(),
                proxy_remedy,
            )];
        }
        let mut checks = vec![judge("proxy", Ok(proxy.clone().unwrap_or("none".into())))];
        match self.reach(provider).await {
            Ok((discovery, timing)) => {
                let trust = if provider.issuer.starts_with("https:") {
                    "the certificate is trusted"
                } else {
                    "not used on loopback"
                };
                checks.extend([
                    judge("TLS trust", Ok(trust.into())),
                    judge("discovery", discovery),
                ]);
                checks.extend(timing.and_then(check_clock));
            }
            Err(Failure::Local(error)) => checks.push(judge("TLS trust", Err(error))),
            Err(Failure::NotSent(cause)) if cause.contains("certificate") => {
                checks.push(check("TLS trust", Verdict::Failed, &cause, tls_remedy));
            }
            Err(Failure::NotSent(cause)) if proxy.is_some() && cause.contains("proxy") => {
                checks = vec![check("proxy", Verdict::Failed, &cause, proxy_remedy)];
            }
            Err(failure) => {
                let error = failure.explain(provider, "the request");
                checks.push(check(
                    "discovery",
                    Verdict::Failed,
                    &error.to_string(),
                    "check `issuer` and the network",
                ));
            }
        }
        checks
    }

    /// Asks the provider afresh, past every cache.
    async fn reach(
        &self,
        provider: &Provider,
    ) -> Result<(Result<String>, Option<Timing>), Failure> {
        let http = &self.upstream.http;
        if !provider.discovery || !provider.method.is_oauth() {
            let answer = http
                .send(
                    provider,
                    &Request::get(configured(provider, "issuer", Some(&provider.issuer))?),
                )
                .await?;
            return Ok((
                Ok("not used; the server answers".into()),
                Some(answer.timing),
            ));
        }
        let (document, timing) = metadata::fetch(http, provider).await?.unzip();
        let found = metadata::interpret(provider, document.as_ref()).and_then(|metadata| {
            metadata::required(provider, "token", metadata.token.as_ref()).map(|_| metadata.issuer)
        });
        Ok((found, timing))
    }

    async fn check_login(&self, provider: &Arc<Provider>, is_reachable: bool) -> Check {
        if self.broker.check_unlocked().is_err() {
            return check(
                "login",
                Verdict::Warning,
                "not checked while the agent is locked",
                "run `auth-client unlock`",
            );
        }
        let status = self.login_status(provider).await;
        if status.state() == LoginState::SignedOut {
            return check(
                "login",
                Verdict::Warning,
                "not signed in",
                &provider.login_remedy(),
            );
        }
        let works = if is_reachable {
            self.broker
                .token(&TokenRequest::of_key(provider.clone(), TokenKey::Login))
                .await
                .map(drop)
        } else {
            self.broker.check_signed_in(provider).await
        };
        let who = [&status.name, &status.subject]
            .into_iter()
            .find(|it| !it.is_empty())
            .map(|it| format!(" as {it}"));
        match (works, self.broker.status(provider).await.0.warnings.first()) {
            (Ok(()), Some(warning)) => check(
                "login",
                Verdict::Warning,
                warning,
                "see `auth-client status`",
            ),
            (works, _) => judge(
                "login",
                works.map(|()| format!("signed in{}", who.unwrap_or_default())),
            ),
        }
    }
}

fn check_clock(timing: Timing) -> Option<Check> {
    let skew = timing
        .provider_time?
        .abs_diff(timing.received.unix_seconds());
    let detail = format!("this machine's clock is {skew} s from the provider's");
    Some(if skew > MAX_SKEW_SECONDS {
        check(
            "clock skew",
            Verdict::Failed,
            &detail,
            "turn on network time here, or tell the provider's administrator",
        )
    } else {
        judge("clock skew", Ok(detail))
    })
}

/// The proxy that is set for the provider, without its password.
fn proxy_of(provider: &Provider) -> Option<String> {
    let from_environment = || {
        ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"]
            .into_iter()
            .find_map(env_var)
    };
    let proxy = provider
        .network()
        .proxy
        .or_else(from_environment)
        .filter(|it| it != "none")?;
    let url = Url::parse(&proxy)
        .ok()
        .filter(Url::has_host)
        .or_else(|| Url::parse(&format!("http://{proxy}")).ok())?;
    let server = format!("{}:{}", url.host_str()?, url.port_or_known_default()?);
    provider
        .issuer
        .starts_with("https:")
        .then(|| format!("{server}, unless the host is exempt"))
}

fn judge(name: &str, result: Result<String>) -> Check {
    let remedy = |error: &Error| match (error.remedy(), error.reason()) {
        (_, Reason::ProviderUnavailable) | (None, _) => {
            "check the network and the provider's status".to_owned()
        }
        (Some(remedy), _) => remedy.to_owned(),
    };
    match result {
        Ok(detail) => check(name, Verdict::Ok, &detail, ""),
        Err(error) => check(name, Verdict::Failed, &error.to_string(), &remedy(&error)),
    }
}

fn check(name: &str, verdict: Verdict, detail: &str, remedy: &str) -> Check {
    Check {
        name: name.into(),
        verdict: verdict.into(),
        detail: printable(detail),
        remedy: printable(remedy),
    }
}
