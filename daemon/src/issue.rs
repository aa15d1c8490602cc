//! Requests for tokens: authorise, fetch, audit, hand out.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::v1::{
    self, GetHostCredentialRequest, GetTokenRequest, HostCredential, Selection, TokenKind,
};
use authd_proto::{Error, Reason, Result};
use secrecy::ExposeSecret;
use tokio::sync::mpsc;

use crate::agent::Agent;
use crate::audit::{Action, Event};
use crate::broker::{Token, TokenKey, TokenRequest};
use crate::config::{Snapshot, Target};
use crate::ipc::Caller;
use crate::policy::{self, Permit, SocketKind};

/// A watch looks at its token at least this often, as timers stand still during suspend.
const LONGEST_WATCH_PAUSE: Duration = Duration::from_secs(10);

/// While its token is overdue or failing, a watch asks this often. The broker's back-off spares the provider.
const SHORTEST_WATCH_PAUSE: Duration = Duration::from_millis(250);

/// What a refused caller asked for is cut to this in the audit line.
const MAX_AUDITED_CHARS: usize = 256;

impl Agent {
    pub(crate) async fn token(
        &self,
        caller: &Arc<Caller>,
        request: &GetTokenRequest,
    ) -> Result<v1::Token> {
        self.token_under(&self.config.snapshot(), caller, request)
            .await
    }

    pub(crate) async fn host_credential(
        &self,
        caller: &Arc<Caller>,
        request: GetHostCredentialRequest,
    ) -> Result<HostCredential> {
        let snapshot = self.config.snapshot();
        let rule = caller.socket.config(&snapshot).and_then(|config| {
            let (rule, selection) = caller.socket.scope(&config)?.host(&request.url)?;
            Ok((rule.username.clone(), selection))
        });
        let (username, selection) = rule.inspect_err(|error| self.refused(caller, None, error))?;
        if request.rule_only {
            return Ok(HostCredential {
                username,
                token: None,
            });
        }
        let token = self
            .token_under(&snapshot, caller, &asking_for(selection))
            .await?;
        Ok(HostCredential {
            username,
            token: Some(token),
        })
    }

    pub(crate) fn drop_host_token(
        &self,
        caller: &Arc<Caller>,
        url: &str,
        only: Option<&str>,
    ) -> Result<()> {
        let forget = || {
            let config = caller.socket.config(&self.config.snapshot())?;
            let scope = caller.socket.scope(&config)?;
            let (_, demand) = policy::interpret(&scope, &asking_for(scope.host(url)?.1))?;
            // Dropping a token forces its renewal.
            self.count_forced(caller)?;
            self.broker.forget(&demand, only);
            Ok(())
        };
        forget().inspect_err(|error: &Error| {
            self.audit
                .record(Event::new(Action::Call, Some(caller.clone())).failed(Some(error.clone())));
        })
    }

    /// Sends each new token until the caller leaves, or until an error that waiting will not cure.
    pub(crate) async fn watch(
        &self,
        caller: &Arc<Caller>,
        request: &GetTokenRequest,
        tokens: &mpsc::Sender<Result<v1::Token>>,
    ) -> Result<()> {
        let mut request = request.clone();
        let (mut changes, mut edits) = (self.broker.changes(), self.config.changes());
        let mut sent: Option<Arc<Token>> = None;
        loop {
            // One permit, and so one confirmation, lasts for as long as the config does.
            let snapshot = self.config.snapshot();
            edits.mark_unchanged();
            let permit = self.permit(&snapshot, caller, &request).await?;
            let mut demand = permit.demand().clone();
            request.force_refresh = false;
            while !edits.has_changed().unwrap_or(false) {
                let result = self.broker.token(&demand).await;
                changes.mark_unchanged();
                demand.force = false;
                let pause = result
                    .as_ref()
                    .map_or(Duration::ZERO, |token| self.time_to_renewal(token, &demand));
                match result {
                    Ok(token)
                        if sent.as_ref().is_some_and(|it| {
                            it.secret.expose_secret() == token.secret.expose_secret()
                        }) => {}
                    Err(error) if sent.is_some() && is_passing(&error) => {}
                    result => {
                        sent = result.clone().ok();
                        let _ = tokens
                            .send(Ok(self.hand_out(&permit, result, &snapshot)?))
                            .await;
                    }
                }
                let mut edited = edits.clone();
                tokio::select! {
                () = tokio::time::sleep(pause.clamp(SHORTEST_WATCH_PAUSE, LONGEST_WATCH_PAUSE)) => {}
                _ = changes.changed() => {}
                _ = edited.changed() => {} }
                self.count_if_forced(caller, &demand)
                    .inspect_err(|error| self.refused(caller, request.selection.as_ref(), error))?;
            }
        }
    }

    pub(crate) async fn claims(
        &self,
        caller: &Arc<Caller>,
        request: &GetTokenRequest,
    ) -> Result<v1::Claims> {
        let demand = self.own_demand(caller, request)?;
        let token = self.broker.token(&demand).await?;
        let json = |claims: authd_verify::Claims| serde_json::Value::Object(claims).to_string();
        let jwt = authd_verify::peek(token.secret.expose_secret()).filter(|_| !token.is_api_key);
        let (header_json, claims_json) = jwt
            .map(|jwt| (json(jwt.header), json(jwt.claims)))
            .unwrap_or_default();
        let kind = match demand.key {
            TokenKey::Login => "login",
            TokenKey::Id => "id",
            _ => "exchanged",
        };
        let expires_at = token.expires_at(self.upstream.now());
        Ok(v1::Claims {
            token: kind.into(),
            provider: demand.provider.name.clone(),
            header_json,
            claims_json,
            expires_at,
        })
    }

    pub(crate) async fn list(
        &self,
        caller: &Arc<Caller>,
        selection: Selection,
        of_workspaces: bool,
    ) -> Result<v1::Listing> {
        let demand = self.own_demand(caller, &asking_for(selection))?;
        let org = Some(demand.key.target().org).filter(|_| of_workspaces);
        if org.as_ref().is_some_and(String::is_empty) {
            return Err(Error::new(
                Reason::Usage,
                "workspaces belong to an org, and none is selected",
            )
            .with_remedy("add --org, or use a profile that has one"));
        }
        Ok(v1::Listing {
            provider: demand.provider.name.clone(),
            entries: self.broker.list(&demand, org.as_deref()).await?,
        })
    }

    /// For a token that the daemon uses itself and does not hand out.
    fn own_demand(&self, caller: &Arc<Caller>, request: &GetTokenRequest) -> Result<TokenRequest> {
        let config = self.config.current()?;
        let (_, demand) = policy::interpret(&caller.socket.scope(&config)?, request)?;
        Ok(TokenRequest {
            caller: Some(caller.clone()),
            ..demand
        })
    }

    async fn token_under(
        &self,
        snapshot: &Snapshot,
        caller: &Arc<Caller>,
        request: &GetTokenRequest,
    ) -> Result<v1::Token> {
        let permit = self.permit(snapshot, caller, request).await?;
        self.hand_out(&permit, self.broker.token(permit.demand()).await, snapshot)
    }

    async fn permit(
        &self,
        snapshot: &Snapshot,
        caller: &Arc<Caller>,
        request: &GetTokenRequest,
    ) -> Result<Permit> {
        let permit = async {
            self.authorize(caller, &*caller.socket.config(snapshot)?, request)
                .await
        };
        permit
            .await
            .inspect_err(|error| self.refused(caller, request.selection.as_ref(), error))
    }

    /// The only place where a token leaves the daemon.
    fn hand_out(
        &self,
        permit: &Permit,
        result: Result<Arc<Token>>,
        snapshot: &Snapshot,
    ) -> Result<v1::Token> {
        let (selected, demand) = (permit.selected(), permit.demand());
        let mut event = Event::of_demand(Action::Token, demand).yielding(result.as_deref());
        event.profile.clone_from(&selected.profile);
        self.audit.record(event);
        let is_owner = demand
            .caller
            .as_ref()
            .is_some_and(|caller| caller.socket == SocketKind::Main);
        let token = result.map_err(|error| match error.reason() {
            // The cause names whatever other orgs the token was for.
            Reason::InvalidToken if !is_owner => Error::new(
                Reason::InvalidToken,
                "the provider's token does not fit the profile",
            )
            .with_remedy("the socket's owner can see why with `auth-client audit`"),
            _ => error,
        })?;
        let Target {
            org,
            audience,
            resource,
            scopes,
        } = selected.target.clone();
        Ok(v1::Token {
            token: token.secret.expose_secret().to_owned(),
            kind: if token.is_api_key {
                TokenKind::ApiKey
            } else {
                TokenKind::Bearer
            }
            .into(),
            expires_at: token.expires_at(self.upstream.now()),
            provider: selected.provider.name.clone(),
            profile: selected.profile.clone(),
            org,
            workspace: selected.workspace.clone(),
            audience,
            resource,
            scopes,
            warnings: snapshot
                .warning()
                .filter(|_| is_owner)
                .into_iter()
                .collect(),
        })
    }

    /// Audits a refusal, with what the request would have meant on the main socket.
    fn refused(&self, caller: &Arc<Caller>, selection: Option<&Selection>, error: &Error) {
        let (config, unset) = (self.config.last(), Selection::default());
        let cut = |text: &str| text.chars().take(MAX_AUDITED_CHARS).collect::<String>();
        let mut event = Event::new(Action::Token, Some(caller.clone())).failed(Some(error.clone()));
        let scoped = |it: &Selection| {
            caller
                .socket
                .scope(&config)
                .and_then(|scope| scope.select(it))
        };
        if let Some(selected) =
            selection.and_then(|it| scoped(it).or_else(|_| config.select(it)).ok())
        {
            event = event.at(&selected.provider);
            (event.profile, event.target) = (selected.profile, selected.target);
        } else {
            let Selection {
                profile,
                org,
                audience,
                ..
            } = selection.unwrap_or(&unset);
            (event.profile, event.target.org, event.target.audience) =
                (cut(profile), cut(org), cut(audience));
        }
        self.audit.record(event);
    }

    fn time_to_renewal(&self, token: &Token, demand: &TokenRequest) -> Duration {
        let now = self.upstream.now().moment;
        let until_too_short =
            |end: crate::clock::Moment| end.since(now).saturating_sub(demand.min_ttl);
        token.life.map_or(Duration::MAX, |life| {
            life.renew_at
                .since(now)
                .min(until_too_short(life.expires_at))
        })
    }
}

fn asking_for(selection: Selection) -> GetTokenRequest {
    GetTokenRequest {
        selection: Some(selection),
        ..GetTokenRequest::default()
    }
}

fn is_passing(error: &Error) -> bool {
    use Reason::{
        KeyringLocked, LimitExceeded, ProviderUnavailable, RefreshOutcomeUnknown, StoreUnavailable,
    };
    matches!(
        error.reason(),
        ProviderUnavailable
            | RefreshOutcomeUnknown
            | KeyringLocked
            | StoreUnavailable
            | LimitExceeded
    )
}
