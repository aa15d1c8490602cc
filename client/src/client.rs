//! Finding the daemon, and the calls that most programs need.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use authd_proto::{Address, Error, Home, Reason, Result, env_var, v1};
use secrecy::{ExposeSecret, SecretString};

use crate::channel::{Channel, Rpc, is_daemon_gone};
use crate::{Token, TokenRequest, TokenWatch, autostart, environment};

/// The pauses before each new try of a call that met a daemon going away.
const RETRY_PAUSES_MS: [u64; 7] = [0, 20, 100, 250, 500, 1000, 2000];

/// A handle on the daemon. It connects at the first call, and again after a restart. Clones share the
/// connection.
#[derive(Clone, Debug)]
pub struct Client {
    /// An error here waits for a call that needs the daemon, which one served by `AUTHD_TOKEN` does not.
    target: Result<Target>,
    reads_environment: bool,
    channel: Arc<Mutex<Option<Channel>>>,
}

/// What a `[host]` rule gives for a URL.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HostCredential {
    /// For protocols that need a username beside the token. It holds no control character.
    pub username: String,
    /// The token of the rule's profile.
    pub token: Token,
}

#[derive(Clone, Debug)]
struct Target {
    address: Address,
    /// `None` if the address was given outright.
    home: Option<Home>,
    may_start: bool,
}

impl Client {
    /// A client that behaves as `auth-client` does: it follows every `AUTHD_*` variable and the working
    /// directory, and starts the daemon if none runs.
    pub fn from_env() -> Self {
        Self {
            target: Target::from_env(),
            reads_environment: true,
            channel: Arc::default(),
        }
    }

    /// A client of the daemon at `address`. It reads no variable and starts no daemon.
    pub fn at(address: Address) -> Self {
        let target = Target {
            address,
            home: None,
            may_start: false,
        };
        Self {
            target: Ok(target),
            reads_environment: false,
            channel: Arc::default(),
        }
    }

    /// Makes a call fail with [`Reason::DaemonUnreachable`] where it would have started the daemon.
    #[must_use]
    pub fn without_autostart(self) -> Self {
        Self {
            target: self.target.map(|target| Target {
                may_start: false,
                ..target
            }),
            ..self
        }
    }

    /// Where this client looks for the daemon.
    pub fn address(&self) -> Result<&Address> {
        Ok(&self.target()?.address)
    }

    /// Gets a valid token. It never opens a browser: with no login it fails with [`Reason::LoginRequired`].
    pub async fn token(&self, request: TokenRequest) -> Result<Token> {
        let request = self.complete(request);
        if let Some(token) = self.token_from_environment(&request)? {
            return Ok(token);
        }
        self.retrying(request, |mut rpc, request| async move {
            rpc.get_token(request).await
        })
        .await?
        .try_into()
    }

    /// Follows a token through its renewals. Nothing is sent before [`TokenWatch::next`].
    pub fn watch(&self, request: TokenRequest) -> TokenWatch {
        TokenWatch::new(self.clone(), self.complete(request))
    }

    /// Gets the credential for `scheme://host[:port][/path]`, or `None` if no `[host]` rule covers it.
    /// `AUTHD_TOKEN` and `AUTHD_API_KEY` replace the token, but never the need for a rule.
    pub async fn host_credential(&self, url: &str) -> Result<Option<HostCredential>> {
        let given = self.token_from_environment(&v1::GetTokenRequest::default())?;
        let request = v1::GetHostCredentialRequest {
            url: url.to_owned(),
            rule_only: given.is_some(),
        };
        let call = |mut rpc: Rpc, request| async move { rpc.get_host_credential(request).await };
        let Some(reply) = unless_no_rule(self.retrying(request, call).await)? else {
            return Ok(None);
        };
        if reply.username.contains(char::is_control) {
            return Err(Error::new(
                Reason::Config,
                "the host rule's username holds a control character",
            )
            .with_remedy("correct `username` in config.toml"));
        }
        let token = given.map_or_else(|| reply.token.unwrap_or_default().try_into(), Ok)?;
        Ok(Some(HostCredential {
            username: reply.username,
            token,
        }))
    }

    /// Whether a `[host]` rule covers the URL. No token is fetched.
    pub async fn has_host_rule(&self, url: &str) -> Result<bool> {
        let request = v1::GetHostCredentialRequest {
            url: url.to_owned(),
            rule_only: true,
        };
        let call = |mut rpc: Rpc, request| async move { rpc.get_host_credential(request).await };
        Ok(unless_no_rule(self.retrying(request, call).await)?.is_some())
    }

    /// Forgets the cached access token for a URL, and keeps the login. With `rejected`, it does so only if
    /// that is the cached token. Returns whether a rule covers the URL.
    pub async fn drop_host_token(
        &self,
        url: &str,
        rejected: Option<&SecretString>,
    ) -> Result<bool> {
        let token = rejected
            .map(|token| token.expose_secret().to_owned())
            .unwrap_or_default();
        let request = v1::DropHostTokenRequest {
            url: url.to_owned(),
            token,
        };
        let call = |mut rpc: Rpc, request| async move { rpc.drop_host_token(request).await };
        Ok(unless_no_rule(self.retrying(request, call).await)?.is_some())
    }

    /// The whole gRPC API, on a checked connection. Its calls are not retried.
    pub async fn rpc(&self) -> Result<Rpc> {
        if let Some(rpc) = self.rpc_if_running().await? {
            return Ok(rpc);
        }
        let target = self.target()?;
        match &target.home {
            Some(home) if target.may_start => {
                Ok(self.keep(autostart::start(home, &target.address).await?))
            }
            _ => Err(target.not_running()),
        }
    }

    /// Like [`rpc`](Self::rpc), but gives `None` if no daemon listens.
    pub async fn rpc_if_running(&self) -> Result<Option<Rpc>> {
        let kept = self.kept().clone().filter(|channel| !channel.is_closed());
        match kept {
            Some(channel) => Ok(Some(channel.into_rpc())),
            None => Ok(Channel::open(self.address()?)
                .await?
                .map(|channel| self.keep(channel))),
        }
    }

    /// The daemon's directory, unless the address was given outright.
    pub(crate) fn home(&self) -> Option<&Home> {
        self.target.as_ref().ok()?.home.as_ref()
    }

    /// Adds the caller's variables and directory.
    pub(crate) fn with_ambient(&self, selection: v1::Selection) -> v1::Selection {
        v1::Selection {
            ambient: self.reads_environment.then(environment::ambient),
            ..selection
        }
    }

    pub(crate) fn complete(&self, request: TokenRequest) -> v1::GetTokenRequest {
        v1::GetTokenRequest {
            selection: Some(self.with_ambient(request.selection)),
            ..request.options
        }
    }

    pub(crate) fn token_from_environment(
        &self,
        request: &v1::GetTokenRequest,
    ) -> Result<Option<Token>> {
        if self.reads_environment {
            environment::token(request.selection.as_ref())
        } else {
            Ok(None)
        }
    }

    pub(crate) fn disconnect(&self) {
        *self.kept() = None;
    }

    /// Makes a call that is safe to repeat, and repeats it if the daemon goes away meanwhile.
    pub(crate) async fn retrying<Request: Clone, Reply, Call>(
        &self,
        request: Request,
        call: impl Fn(Rpc, Request) -> Call,
    ) -> Result<Reply>
    where
        Call: Future<Output = Result<tonic::Response<Reply>, tonic::Status>>,
    {
        let mut pauses = RETRY_PAUSES_MS.into_iter().map(Duration::from_millis);
        let mut lost: Option<Error> = None;
        loop {
            let error = match self.rpc().await {
                Ok(rpc) => match call(rpc, request.clone()).await {
                    Ok(reply) => return Ok(reply.into_inner()),
                    Err(status) if is_daemon_gone(&status) => status.into(),
                    Err(status) => return Err(status.into()),
                },
                // Whoever runs this daemon may be restarting it.
                Err(error) if lost.is_some() && !self.target()?.may_start => {
                    lost.take().unwrap_or(error)
                }
                Err(error) => return Err(error),
            };
            let Some(pause) = pauses.next() else {
                return Err(error);
            };
            lost = Some(error);
            self.disconnect();
            tokio::time::sleep(pause).await;
        }
    }

    fn target(&self) -> Result<&Target> {
        self.target.as_ref().map_err(Error::clone)
    }

    fn kept(&self) -> MutexGuard<'_, Option<Channel>> {
        self.channel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, channel: Channel) -> Rpc {
        *self.kept() = Some(channel.clone());
        channel.into_rpc()
    }
}

impl Target {
    fn from_env() -> Result<Self> {
        if let Some(path) = std::env::var_os(environment::SOCK).filter(|path| !path.is_empty()) {
            return Ok(Self {
                address: Address::new(path)?,
                home: None,
                may_start: false,
            });
        }
        let home = Home::from_env()?;
        let may_start =
            env_var("AUTHD_NO_AUTOSTART").is_none_or(|value| value == "0" || value == "false");
        Ok(Self {
            address: home.address()?,
            home: Some(home),
            may_start,
        })
    }

    fn not_running(&self) -> Error {
        let remedy = match self.home {
            Some(_) => "run `auth-client daemon start`",
            None => "start or forward the daemon that serves it, or unset AUTHD_SOCK",
        };
        Error::new(
            Reason::DaemonUnreachable,
            format!("no daemon is running at {}", self.address),
        )
        .with_remedy(remedy)
    }
}

fn unless_no_rule<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.reason() == Reason::NoHostRule => Ok(None),
        result => result.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_spawned_call_to_a_missing_socket_fails_as_unreachable() {
        let dir = tempfile::tempdir().unwrap();
        let client = Client::at(Address::new(dir.path().join("none.sock")).unwrap());
        let error = tokio::spawn(async move { client.token(TokenRequest::new()).await })
            .await
            .unwrap();
        assert_eq!(error.unwrap_err().reason(), Reason::DaemonUnreachable);
    }
}
