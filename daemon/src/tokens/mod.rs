//! Requests for tokens: authorise, fetch, audit, hand out.

mod aws;
mod hosts;
mod inspect;
mod message;
mod watch;

use std::sync::Arc;

use authd_proto::{Error, Reason, Result, v1};

pub(crate) use inspect::Inspector;

use crate::audit::{Action, Audit, Event};
use crate::broker::{Broker, Token};
use crate::caller::Caller;
use crate::config::{ConfigSource, NonBlank, Selection, Snapshot, Target};
use crate::policy::{Permit, Policy, Query, SocketAccess};

/// What a refused caller asked for is cut to this in the audit line.
const MAX_AUDITED_CHARS: usize = 256;

/// Serves the requests that hand out tokens.
pub(crate) struct Tokens {
    pub config: Arc<ConfigSource>,
    pub broker: Arc<Broker>,
    pub policy: Arc<Policy>,
    pub audit: Arc<Audit>,
}

impl Tokens {
    pub(crate) async fn get(
        &self,
        caller: &Arc<Caller>,
        request: &v1::GetTokenRequest,
    ) -> Result<v1::Token> {
        let query = self.parse(caller, request)?;
        self.answer(&self.config.snapshot(), caller, &query).await
    }

    fn parse(&self, caller: &Arc<Caller>, request: &v1::GetTokenRequest) -> Result<Query> {
        Query::parse(request).inspect_err(|error| self.audit_refusal(caller, None, error))
    }

    async fn answer(
        &self,
        snapshot: &Snapshot,
        caller: &Arc<Caller>,
        query: &Query,
    ) -> Result<v1::Token> {
        let mut permit = self.authorize(snapshot, caller, query).await?;
        let outcome = self.broker.token(permit.request()).await;
        self.hand_out(&mut permit, outcome, snapshot).await
    }

    async fn authorize(
        &self,
        snapshot: &Snapshot,
        caller: &Arc<Caller>,
        query: &Query,
    ) -> Result<Permit> {
        let permit = self.policy.authorize(snapshot, caller, query).await;
        permit.inspect_err(|error| self.audit_refusal(caller, Some(&query.selection), error))
    }

    /// Every token that leaves the daemon passes here, for the policy's last word and the audit.
    async fn release(
        &self,
        permit: &mut Permit,
        outcome: Result<Arc<Token>>,
    ) -> Result<Arc<Token>> {
        let outcome = match outcome {
            Ok(token) => self.policy.release(permit, token).await,
            Err(error) => Err(error),
        };

        let request = permit.request();
        let event = request.outcome_event(Action::Token, outcome.as_deref());
        self.audit
            .record(event.for_profile(permit.selected().profile.clone()));

        if request.is_from_restricted_socket() {
            return outcome.map_err(hide_other_orgs);
        }
        outcome
    }

    async fn hand_out(
        &self,
        permit: &mut Permit,
        outcome: Result<Arc<Token>>,
        snapshot: &Snapshot,
    ) -> Result<v1::Token> {
        let token = self.release(permit, outcome).await?;
        let workspace_id = self.workspace_id(permit).await;
        let mut message = message::describe(permit.selected(), &token, self.broker.now());

        let request = permit.request();
        if !request.is_from_restricted_socket() {
            message.warnings.extend(snapshot.warning());
            message
                .warnings
                .extend(self.broker.token_warning(&request.provider));
        }

        // The token is good without it.
        match workspace_id {
            Ok(id) => message.workspace_id = NonBlank::to_wire(id.as_ref()),
            Err(error) => message.warnings.push(error.with_remedy_inline()),
        }
        Ok(message)
    }

    /// Looks up the workspace's id, where the config says to.
    async fn workspace_id(&self, permit: &Permit) -> Result<Option<NonBlank>> {
        let selected = permit.selected();
        let (Some(org), Some(workspace)) = (&selected.target.org, &selected.workspace) else {
            return Ok(None);
        };
        if !selected.provider.workspaces.resolve_slugs {
            return Ok(None);
        }

        let id = Box::pin(self.broker.workspace_id(permit.request(), org, workspace)).await;
        id.map(Some)
            .map_err(|error| error.context("the workspace's id is not known"))
    }

    /// Audits a refusal, with what the request would have meant on the main socket.
    fn audit_refusal(&self, caller: &Arc<Caller>, selection: Option<&Selection>, error: &Error) {
        let event = Event::new(Action::Token, Some(caller.clone())).failed(Some(error.clone()));
        let Some(selection) = selection else {
            return self.audit.record(event);
        };

        let config = self.config.last();
        let selected = SocketAccess::new(&caller.socket, &config)
            .and_then(|access| access.select(selection))
            .or_else(|_| config.select(selection));

        self.audit.record(if let Ok(selected) = selected {
            event
                .at(&selected.provider)
                .for_profile(selected.profile)
                .for_target(selected.target)
        } else {
            let asked = &selection.flags;
            let target = Target {
                org: shorten(asked.target.org.as_ref()),
                audience: shorten(asked.target.audience.as_ref()),
                ..Target::default()
            };
            event
                .for_profile(shorten(asked.profile.as_ref()))
                .for_target(target)
        });
    }
}

/// Rewords an error for a restricted socket, since its cause names whatever the token was for.
fn hide_other_orgs(error: Error) -> Error {
    if error.reason() != Reason::InvalidToken {
        return error;
    }

    Error::new(
        Reason::InvalidToken,
        "the provider's token does not fit the profile",
    )
    .with_remedy("the socket's owner can see why with `auth-client audit`")
}

fn shorten(value: Option<&NonBlank>) -> Option<NonBlank> {
    let start: String = value?.chars().take(MAX_AUDITED_CHARS).collect();
    NonBlank::new(&start).ok()
}
