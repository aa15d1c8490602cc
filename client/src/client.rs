//! The connection to the daemon, and the call that most programs need.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use authd_proto::{Address, Error, Result, v1};

use crate::autostart;
use crate::channel::{Channel, Rpc, WarningHandler, is_daemon_gone};
use crate::environment;
use crate::request::TokenRequest;
use crate::target::Target;
use crate::token::Token;

/// The pauses before each new try of a call that met a daemon going away.
const RETRY_PAUSES_MS: [u64; 7] = [0, 20, 100, 250, 500, 1000, 2000];

/// A handle on the daemon. It connects at the first call, and again after a restart. Clones share
/// the connection.
#[derive(Clone, Debug)]
pub struct Client {
    /// An error here waits for a call that needs the daemon. One served by `AUTHD_TOKEN` does not.
    target: Result<Target>,
    reads_environment: bool,
    on_warning: Option<WarningHandler>,
    channel: Arc<Mutex<Option<Channel>>>,
}

impl Client {
    /// A client that behaves as `auth-client` does: it follows every `AUTHD_*` variable and the
    /// working directory, and starts the daemon if none runs.
    pub fn from_env() -> Self {
        Self {
            target: Target::from_env(),
            reads_environment: true,
            on_warning: None,
            channel: Arc::default(),
        }
    }

    /// A client of the daemon at `address`. It reads no variable and starts no daemon.
    pub fn at(address: Address) -> Self {
        Self {
            target: Ok(Target::at(address)),
            reads_environment: false,
            on_warning: None,
            channel: Arc::default(),
        }
    }

    /// Makes a call fail with [`DaemonUnreachable`](crate::Reason::DaemonUnreachable) where it
    /// would have started the daemon.
    #[must_use]
    pub fn without_autostart(mut self) -> Self {
        if let Ok(target) = &mut self.target {
            target.allows_autostart = false;
        }
        self
    }

    /// Calls `handler` with the warning that the daemon puts on any reply, failed ones included,
    /// such as that `config.toml` has a broken edit. [`Token::warnings`] may repeat it.
    #[must_use]
    pub fn on_warning(mut self, handler: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.on_warning = Some(WarningHandler::new(handler));
        self
    }

    /// Where this client looks for the daemon.
    pub fn address(&self) -> Result<&Address> {
        Ok(&self.target()?.address)
    }

    /// Gets a valid token. It never opens a browser: with no login it fails with
    /// [`LoginRequired`](crate::Reason::LoginRequired).
    pub async fn token(&self, request: TokenRequest) -> Result<Token> {
        let request = self.wire_request(request)?;
        if let Some(token) = self.token_from_environment(&request)? {
            return Ok(token);
        }

        let reply = self
            .retrying(request, |mut rpc, request| async move {
                rpc.get_token(request).await
            })
            .await?;
        reply.try_into()
    }

    /// The whole gRPC API, on a checked connection. Its calls are not retried.
    pub async fn rpc(&self) -> Result<Rpc> {
        if let Some(rpc) = self.rpc_if_running().await? {
            return Ok(rpc);
        }

        let target = self.target()?;
        let Some(home) = target.home_to_start() else {
            return Err(target.not_running());
        };

        // Boxed, or every call would carry this rare step's state on its stack.
        let channel = Box::pin(autostart::start(home, &target.address)).await?;
        Ok(self.keep(channel))
    }

    /// Like [`rpc`](Self::rpc), but gives `None` if no daemon listens.
    pub async fn rpc_if_running(&self) -> Result<Option<Rpc>> {
        let kept = self.kept().clone();
        if let Some(channel) = kept.filter(|channel| !channel.is_closed()) {
            return Ok(Some(channel.into_rpc(self.on_warning.clone())));
        }

        let opened = Channel::open(self.address()?).await?;
        Ok(opened.map(|channel| self.keep(channel)))
    }

    /// The daemon's directory, unless the address was given outright.
    #[cfg(feature = "cli")]
    pub(crate) fn home(&self) -> Option<&authd_proto::Home> {
        self.target.as_ref().ok()?.home.as_ref()
    }

    /// Adds the caller's variables and directory to a selection.
    pub(crate) fn with_ambient(&self, selection: v1::Selection) -> v1::Selection {
        v1::Selection {
            ambient: self.reads_environment.then(environment::ambient),
            ..selection
        }
    }

    /// The request as the daemon gets it.
    pub(crate) fn wire_request(&self, request: TokenRequest) -> Result<v1::GetTokenRequest> {
        let mut request = request.into_wire()?;
        request.selection = request.selection.map(|it| self.with_ambient(it));
        Ok(request)
    }

    /// The token in `AUTHD_TOKEN` or `AUTHD_API_KEY`, if this client follows them.
    pub(crate) fn token_from_environment(
        &self,
        request: &v1::GetTokenRequest,
    ) -> Result<Option<Token>> {
        if !self.reads_environment {
            return Ok(None);
        }

        environment::token(request.selection.as_ref())
    }

    /// Makes the next call connect again.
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
        let may_start = self.target()?.home_to_start().is_some();
        let mut pauses = RETRY_PAUSES_MS.into_iter().map(Duration::from_millis);
        let mut last_loss: Option<Error> = None;

        loop {
            let loss = match (self.rpc().await, last_loss) {
                (Ok(rpc), _) => match call(rpc, request.clone()).await {
                    Ok(reply) => return Ok(reply.into_inner()),
                    Err(status) if is_daemon_gone(&status) => Error::from(status),
                    Err(status) => return Err(status.into()),
                },
                // Whoever runs this daemon may be restarting it.
                (Err(_), Some(loss)) if !may_start => loss,
                (Err(error), _) => return Err(error),
            };

            let Some(pause) = pauses.next() else {
                return Err(loss);
            };
            last_loss = Some(loss);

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
        channel.into_rpc(self.on_warning.clone())
    }
}

#[cfg(test)]
mod tests {
    use authd_proto::Reason;

    use super::*;

    #[tokio::test]
    async fn a_spawned_call_to_a_missing_socket_fails_as_unreachable() {
        let dir = tempfile::tempdir().unwrap();
        let client = Client::at(Address::new(dir.path().join("none.sock")).unwrap());

        let call = tokio::spawn(async move { client.token(TokenRequest::new()).await });
        let error = call.await.unwrap().unwrap_err();
        assert_eq!(error.reason(), Reason::DaemonUnreachable);
    }

    #[test]
    fn a_client_can_cross_threads_and_panics() {
        fn assert_shareable<T: Send + Sync + std::panic::UnwindSafe>() {}
        assert_shareable::<Client>();
    }
}
