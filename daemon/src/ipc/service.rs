//! The `authd.v1` methods. Each unpacks its request and leaves the work to the agent.

use std::sync::Arc;

use authd_proto::Result;
use authd_proto::v1::authd_server::Authd;
use authd_proto::v1::{self, Empty, Name};
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use secrecy::SecretString;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use super::Caller;
use crate::agent::Agent;
use crate::policy::SocketKind;

/// Audit lines read ahead of a slow reader.
const AUDIT_READ_AHEAD: usize = 64;

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

/// The service as one connection sees it.
pub(super) struct Service {
    pub agent: Arc<Agent>,
    pub caller: Arc<Caller>,
}

impl Service {
    /// A stream that ends with an error if the daemon stops first.
    fn replies<T: Send + 'static>(
        &self,
        items: impl Stream<Item = Result<T>> + Send + 'static,
    ) -> Reply<Replies<T>> {
        let stopping = self.agent.stopping.clone();
        let items = items.take_until(stopping.clone().cancelled_owned());
        let last = stream::once(async move {
            stopping
                .is_cancelled()
                .then(|| Err(crate::broker::stopping()))
        });
        Ok(Response::new(
            items
                .chain(last.filter_map(std::future::ready))
                .map(|it| it.map_err(Status::from))
                .boxed(),
        ))
    }
}

fn reply<T>(result: Result<T>) -> Reply<T> {
    Ok(Response::new(result?))
}

fn done(result: Result<()>) -> Reply<Empty> {
    reply(result.map(|()| Empty {}))
}

fn passphrase(request: Request<v1::Passphrase>) -> Result<SecretString> {
    crate::secret::decode_password(&Zeroizing::new(request.into_inner().passphrase))
}

#[tonic::async_trait]
impl Authd for Service {
    type WatchTokenStream = Replies<v1::Token>;
    type LoginStream = Replies<v1::LoginEvent>;
    type LendSocketStream = Replies<v1::LentSocket>;
    type ReadAuditStream = Replies<v1::AuditLine>;

    async fn get_token(&self, request: Request<v1::GetTokenRequest>) -> Reply<v1::Token> {
        reply(self.agent.token(&self.caller, request.get_ref()).await)
    }

    async fn watch_token(
        &self,
        request: Request<v1::GetTokenRequest>,
    ) -> Reply<Self::WatchTokenStream> {
        let (agent, caller, (tokens, stream)) =
            (self.agent.clone(), self.caller.clone(), mpsc::channel(1));
        tokio::spawn(async move {
            tokio::select! {
                () = tokens.closed() => {}
                Err(error) = agent.watch(&caller, request.get_ref(), &tokens) => drop(tokens.send(Err(error)).await),
            }
        });
        self.replies(ReceiverStream::new(stream))
    }

    async fn get_host_credential(
        &self,
        request: Request<v1::GetHostCredentialRequest>,
    ) -> Reply<v1::HostCredential> {
        reply(
            self.agent
                .host_credential(&self.caller, request.into_inner())
                .await,
        )
    }

    async fn drop_host_token(&self, request: Request<v1::DropHostTokenRequest>) -> Reply<Empty> {
        let v1::DropHostTokenRequest { url, token } = request.into_inner();
        let token = Zeroizing::new(token);
        done(self.agent.drop_host_token(
            &self.caller,
            &url,
            Some(token.as_str()).filter(|it| !it.is_empty()),
        ))
    }

    async fn login(&self, request: Request<v1::LoginRequest>) -> Reply<Self::LoginStream> {
        let mut request = request.into_inner();
        let selected = self
            .agent
            .config
            .current()?
            .select(&request.selection.take().unwrap_or_default())?;
        self.replies(
            self.agent
                .login(self.caller.clone(), selected.provider, request),
        )
    }

    async fn complete_login(&self, request: Request<v1::CompleteLoginRequest>) -> Reply<Empty> {
        let v1::CompleteLoginRequest {
            provider,
            redirect_url,
        } = request.into_inner();
        done(
            self.agent
                .pending
                .complete(&provider, &Zeroizing::new(redirect_url))
                .await,
        )
    }

    async fn logout(&self, request: Request<v1::LogoutRequest>) -> Reply<v1::LogoutResponse> {
        reply(
            self.agent
                .logout(&self.caller, request.into_inner())
                .await
                .map(|logins| v1::LogoutResponse { logins }),
        )
    }

    async fn get_status(&self, _: Request<Empty>) -> Reply<v1::Status> {
        reply(self.agent.status(&self.caller).await)
    }

    async fn get_claims(&self, request: Request<v1::GetTokenRequest>) -> Reply<v1::Claims> {
        reply(self.agent.claims(&self.caller, request.get_ref()).await)
    }

    async fn list_orgs(&self, request: Request<v1::Selection>) -> Reply<v1::Listing> {
        reply(
            self.agent
                .list(&self.caller, request.into_inner(), false)
                .await,
        )
    }

    async fn list_workspaces(&self, request: Request<v1::Selection>) -> Reply<v1::Listing> {
        reply(
            self.agent
                .list(&self.caller, request.into_inner(), true)
                .await,
        )
    }

    async fn add_provider(
        &self,
        request: Request<v1::AddProviderRequest>,
    ) -> Reply<v1::AddProviderResponse> {
        reply(self.agent.add_provider(request.into_inner()).await)
    }

    async fn list_providers(&self, _: Request<Empty>) -> Reply<v1::ProviderList> {
        reply(
            self.agent
                .list_providers()
                .map(|providers| v1::ProviderList { providers }),
        )
    }

    async fn remove_provider(&self, request: Request<Name>) -> Reply<Empty> {
        done(
            self.agent
                .remove_provider(&self.caller, &request.get_ref().name)
                .await,
        )
    }

    async fn add_profile(&self, request: Request<v1::AddProfileRequest>) -> Reply<Empty> {
        done(
            self.agent
                .add_profile(&request.into_inner().profile.unwrap_or_default()),
        )
    }

    async fn list_profiles(&self, _: Request<Empty>) -> Reply<v1::ProfileList> {
        reply(
            self.agent
                .list_profiles(&self.caller)
                .map(|profiles| v1::ProfileList { profiles }),
        )
    }

    async fn remove_profile(&self, request: Request<Name>) -> Reply<Empty> {
        done(self.agent.remove_profile(&request.get_ref().name))
    }

    async fn use_profile(&self, request: Request<Name>) -> Reply<Empty> {
        done(self.agent.use_profile(&request.get_ref().name))
    }

    async fn set_host(&self, request: Request<v1::EditHostRequest>) -> Reply<v1::EditHostResponse> {
        reply(self.agent.edit_host(request.into_inner(), true))
    }

    async fn list_hosts(&self, _: Request<Empty>) -> Reply<v1::HostList> {
        reply(
            self.agent
                .list_hosts(&self.caller)
                .map(|hosts| v1::HostList { hosts }),
        )
    }

    async fn remove_host(
        &self,
        request: Request<v1::EditHostRequest>,
    ) -> Reply<v1::EditHostResponse> {
        reply(self.agent.edit_host(request.into_inner(), false))
    }

    async fn verify(&self, request: Request<v1::VerifyRequest>) -> Reply<v1::Verified> {
        reply(self.agent.verify(request.into_inner()).await)
    }

    async fn lend_socket(
        &self,
        request: Request<v1::LendSocketRequest>,
    ) -> Reply<Self::LendSocketStream> {
        let loan = self
            .agent
            .sockets
            .lend(&self.agent, request.into_inner().profiles)?;
        let address = v1::LentSocket {
            address: loan.socket.address.to_string(),
        };
        // The stream owns the socket, so the socket goes when the call does, however that ends.
        let hold = stream::once(async move {
            let _loan = loan;
            std::future::pending().await
        });
        self.replies(stream::iter([Ok(address)]).chain(hold))
    }

    async fn lock(&self, request: Request<v1::Passphrase>) -> Reply<Empty> {
        done(
            self.agent
                .lock(self.caller.clone(), passphrase(request)?)
                .await,
        )
    }

    async fn unlock(&self, request: Request<v1::Passphrase>) -> Reply<Empty> {
        done(
            self.agent
                .unlock(self.caller.clone(), passphrase(request)?)
                .await,
        )
    }

    async fn read_audit(
        &self,
        request: Request<v1::ReadAuditRequest>,
    ) -> Reply<Self::ReadAuditStream> {
        let (v1::ReadAuditRequest { since, follow }, (lines, stream)) =
            (request.into_inner(), mpsc::channel(AUDIT_READ_AHEAD));
        tokio::spawn(self.agent.audit.clone().read(since, follow, lines));
        self.replies(ReceiverStream::new(stream).map(|json| Ok(v1::AuditLine { json })))
    }

    async fn doctor(&self, _: Request<Empty>) -> Reply<v1::DoctorReport> {
        reply(Ok(v1::DoctorReport {
            checks: self.agent.doctor().await,
        }))
    }

    async fn get_daemon_info(&self, _: Request<Empty>) -> Reply<v1::DaemonInfo> {
        let mut info = v1::DaemonInfo {
            version: authd_proto::VERSION.into(),
            restricted: true,
            ..Default::default()
        };
        if self.caller.socket == SocketKind::Main {
            (info.restricted, info.pid) = (false, std::process::id());
            info.address = self.agent.home.address()?.to_string();
            info.config_path = self.agent.config.path().display().to_string();
        }
        reply(Ok(info))
    }

    async fn shutdown(&self, _: Request<Empty>) -> Reply<Empty> {
        self.agent.stopping.cancel();
        done(Ok(()))
    }
}
