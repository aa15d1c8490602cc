//! The `authd.v1` methods. Each unpacks its request and leaves the work to a handler.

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

use super::router::add_warning;
use super::{Handlers, Sockets};
use crate::broker;
use crate::caller::Caller;
use crate::manage::check_config;

/// Audit lines read ahead of a slow reader.
const AUDIT_READ_AHEAD: usize = 64;

type RpcResult<T> = Result<Response<T>, Status>;
type RpcStream<T> = BoxStream<'static, Result<T, Status>>;

/// The service as one connection sees it.
pub(super) struct Service {
    pub handlers: Arc<Handlers>,
    pub sockets: Arc<Sockets>,
    pub caller: Arc<Caller>,
}

#[tonic::async_trait]
impl Authd for Service {
    type WatchTokenStream = RpcStream<v1::Token>;
    type LoginStream = RpcStream<v1::LoginEvent>;
    type LendSocketStream = RpcStream<v1::LentSocket>;
    type ReadAuditStream = RpcStream<v1::AuditLine>;

    async fn get_token(&self, request: Request<v1::GetTokenRequest>) -> RpcResult<v1::Token> {
        respond(
            self.handlers
                .tokens
                .get(&self.caller, request.get_ref())
                .await,
        )
    }

    async fn watch_token(
        &self,
        request: Request<v1::GetTokenRequest>,
    ) -> RpcResult<Self::WatchTokenStream> {
        let handlers = self.handlers.clone();
        let caller = self.caller.clone();
        let (output, tokens) = mpsc::channel(1);

        tokio::spawn(async move {
            let watch = handlers.tokens.watch(&caller, request.get_ref(), &output);
            tokio::select! {
                () = output.closed() => {}
                Err(error) = watch => drop(output.send(Err(error)).await),
            }
        });
        Ok(self.stream(once_begun(ReceiverStream::new(tokens)).await))
    }

    async fn get_host_credential(
        &self,
        request: Request<v1::GetHostCredentialRequest>,
    ) -> RpcResult<v1::HostCredential> {
        let tokens = &self.handlers.tokens;
        respond(
            tokens
                .host_credential(&self.caller, request.get_ref())
                .await,
        )
    }

    async fn get_aws_credentials(
        &self,
        request: Request<v1::GetAwsCredentialsRequest>,
    ) -> RpcResult<v1::AwsCredentials> {
        let tokens = &self.handlers.tokens;
        respond(Box::pin(tokens.aws_credentials(&self.caller, request.get_ref())).await)
    }

    async fn drop_host_token(
        &self,
        request: Request<v1::DropHostTokenRequest>,
    ) -> RpcResult<Empty> {
        let v1::DropHostTokenRequest { url, token } = request.into_inner();
        let token = Zeroizing::new(token);
        let only = Some(token.as_str()).filter(|token| !token.is_empty());

        done(
            self.handlers
                .tokens
                .drop_host_token(&self.caller, &url, only),
        )
    }

    async fn login(&self, request: Request<v1::LoginRequest>) -> RpcResult<Self::LoginStream> {
        let events = self
            .handlers
            .sign_ins
            .login(self.caller.clone(), request.into_inner())?;
        Ok(self.stream(once_begun(events).await))
    }

    async fn complete_login(&self, request: Request<v1::CompleteLoginRequest>) -> RpcResult<Empty> {
        let request = request.into_inner();
        let redirect_url = Zeroizing::new(request.redirect_url);

        let pending = &self.handlers.sign_ins.pending;
        done(pending.complete(&request.provider, &redirect_url).await)
    }

    async fn logout(&self, request: Request<v1::LogoutRequest>) -> RpcResult<v1::LogoutResponse> {
        let logins = self
            .handlers
            .logouts
            .logout(&self.caller, request.get_ref())
            .await?;
        Ok(Response::new(v1::LogoutResponse { logins }))
    }

    async fn get_status(&self, _: Request<Empty>) -> RpcResult<v1::Status> {
        respond(self.handlers.status.status(&self.caller).await)
    }

    async fn get_claims(&self, request: Request<v1::GetTokenRequest>) -> RpcResult<v1::Claims> {
        respond(
            self.handlers
                .inspector
                .claims(&self.caller, request.get_ref())
                .await,
        )
    }

    async fn list_orgs(&self, request: Request<v1::Selection>) -> RpcResult<v1::Listing> {
        respond(
            self.handlers
                .inspector
                .orgs(&self.caller, request.get_ref())
                .await,
        )
    }

    async fn list_workspaces(&self, request: Request<v1::Selection>) -> RpcResult<v1::Listing> {
        respond(
            self.handlers
                .inspector
                .workspaces(&self.caller, request.get_ref())
                .await,
        )
    }

    async fn add_provider(
        &self,
        request: Request<v1::AddProviderRequest>,
    ) -> RpcResult<v1::AddProviderResponse> {
        respond(self.handlers.providers.add(request.into_inner()).await)
    }

    async fn list_providers(&self, _: Request<Empty>) -> RpcResult<v1::ProviderList> {
        let providers = self.handlers.providers.list()?;
        Ok(Response::new(v1::ProviderList { providers }))
    }

    async fn set_provider(
        &self,
        request: Request<v1::SetKeysRequest>,
    ) -> RpcResult<v1::SetKeysResponse> {
        respond(self.handlers.providers.set(request.get_ref()))
    }

    async fn remove_provider(&self, request: Request<Name>) -> RpcResult<Empty> {
        done(
            self.handlers
                .providers
                .remove(&self.caller, &request.get_ref().name)
                .await,
        )
    }

    async fn add_profile(&self, request: Request<v1::AddProfileRequest>) -> RpcResult<Empty> {
        let profile = request.into_inner().profile.unwrap_or_default();
        done(self.handlers.profiles.add(&profile))
    }

    async fn list_profiles(&self, _: Request<Empty>) -> RpcResult<v1::ProfileList> {
        let profiles = self.handlers.profiles.list(&self.caller)?;
        Ok(Response::new(v1::ProfileList { profiles }))
    }

    async fn set_profile(
        &self,
        request: Request<v1::SetKeysRequest>,
    ) -> RpcResult<v1::SetKeysResponse> {
        respond(self.handlers.profiles.set(request.get_ref()))
    }

    async fn remove_profile(&self, request: Request<Name>) -> RpcResult<Empty> {
        done(self.handlers.profiles.remove(&request.get_ref().name))
    }

    async fn use_profile(&self, request: Request<Name>) -> RpcResult<Empty> {
        done(self.handlers.profiles.make_default(&request.get_ref().name))
    }

    async fn set_host(
        &self,
        request: Request<v1::EditHostRequest>,
    ) -> RpcResult<v1::EditHostResponse> {
        respond(self.handlers.hosts.set(request.into_inner()))
    }

    async fn find_host(&self, request: Request<v1::FindHostRequest>) -> RpcResult<v1::FoundHost> {
        respond(self.handlers.hosts.find(&request.get_ref().url))
    }

    async fn resolve_selection(&self, request: Request<v1::Selection>) -> RpcResult<v1::Resolved> {
        respond(
            self.handlers
                .profiles
                .resolve(&self.caller, request.get_ref()),
        )
    }

    async fn list_hosts(&self, _: Request<Empty>) -> RpcResult<v1::HostList> {
        let hosts = self.handlers.hosts.list(&self.caller)?;
        Ok(Response::new(v1::HostList { hosts }))
    }

    async fn remove_host(
        &self,
        request: Request<v1::EditHostRequest>,
    ) -> RpcResult<v1::EditHostResponse> {
        respond(self.handlers.hosts.remove(request.into_inner()))
    }

    async fn check_config(
        &self,
        request: Request<v1::CheckConfigRequest>,
    ) -> RpcResult<v1::CheckedConfig> {
        respond(check_config(&self.handlers.config, &request.get_ref().path))
    }

    async fn verify(&self, request: Request<v1::VerifyRequest>) -> RpcResult<v1::Verified> {
        respond(
            self.handlers
                .verification
                .verify(request.into_inner())
                .await,
        )
    }

    async fn lend_socket(
        &self,
        request: Request<v1::LendSocketRequest>,
    ) -> RpcResult<Self::LendSocketStream> {
        let loan = self.sockets.lend(request.into_inner().profiles)?;
        let address = v1::LentSocket {
            address: loan.address().to_string(),
        };

        // The stream owns the socket, so the socket goes when the call does, however that ends.
        let hold = stream::once(async move {
            let _loan = loan;
            std::future::pending().await
        });
        Ok(self.stream(stream::iter([Ok(address)]).chain(hold)))
    }

    async fn lock(&self, request: Request<v1::Passphrase>) -> RpcResult<Empty> {
        let warnings = self
            .handlers
            .locking
            .lock(&self.caller, passphrase(request)?)
            .await?;
        Ok(done_with_warnings(&warnings))
    }

    async fn unlock(&self, request: Request<v1::Passphrase>) -> RpcResult<Empty> {
        done(
            self.handlers
                .locking
                .unlock(&self.caller, passphrase(request)?)
                .await,
        )
    }

    async fn read_audit(
        &self,
        request: Request<v1::ReadAuditRequest>,
    ) -> RpcResult<Self::ReadAuditStream> {
        let v1::ReadAuditRequest { since, follow } = request.into_inner();
        let (output, lines) = mpsc::channel(AUDIT_READ_AHEAD);

        tokio::spawn(self.handlers.audit.clone().read(since, follow, output));
        Ok(self.stream(ReceiverStream::new(lines).map(|json| Ok(v1::AuditLine { json }))))
    }

    async fn doctor(&self, _: Request<Empty>) -> RpcResult<v1::DoctorReport> {
        let checks = self.handlers.doctor.examine(&self.caller).await;
        Ok(Response::new(v1::DoctorReport { checks }))
    }

    async fn get_daemon_info(&self, _: Request<Empty>) -> RpcResult<v1::DaemonInfo> {
        respond(self.handlers.lifecycle.info(&self.caller))
    }

    async fn shutdown(&self, _: Request<Empty>) -> RpcResult<Empty> {
        let warnings = self.handlers.lifecycle.shut_down().await;
        Ok(done_with_warnings(&warnings))
    }
}

impl Service {
    /// A stream that ends with an error if the daemon stops first.
    fn stream<T: Send + 'static>(
        &self,
        items: impl Stream<Item = Result<T>> + Send + 'static,
    ) -> Response<RpcStream<T>> {
        let stopping = self.handlers.lifecycle.stopping.clone();
        let items = items.take_until(stopping.clone().cancelled_owned());
        let goodbye =
            stream::once(async move { stopping.is_cancelled().then(|| Err(broker::stopping())) });

        let all = items.chain(goodbye.filter_map(std::future::ready));
        Response::new(all.map(|item| item.map_err(Status::from)).boxed())
    }
}

/// Waits for a stream's first item. Until then the call has no reply, so that its client can tell
/// that it is slow, and ask why.
async fn once_begun<T>(items: impl Stream<Item = T>) -> impl Stream<Item = T> {
    let mut items = Box::pin(items.fuse());
    let first = items.next().await;
    stream::iter(first).chain(items)
}

fn respond<T>(result: Result<T>) -> RpcResult<T> {
    Ok(Response::new(result?))
}

fn done(result: Result<()>) -> RpcResult<Empty> {
    respond(result.map(|()| Empty {}))
}

fn done_with_warnings(warnings: &[String]) -> Response<Empty> {
    let mut response = Response::new(Empty {});
    for warning in warnings {
        add_warning(response.metadata_mut(), warning);
    }
    response
}

fn passphrase(request: Request<v1::Passphrase>) -> Result<SecretString> {
    crate::secret::decode_password(&Zeroizing::new(request.into_inner().passphrase))
}
