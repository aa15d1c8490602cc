//! Requests that use a token and do not hand it out: its claims, and lists of orgs and workspaces.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result, v1};
use secrecy::ExposeSecret;
use serde_json::Value;

use crate::broker::{Broker, TokenKey, TokenRequest};
use crate::caller::Caller;
use crate::config::{ConfigSource, Selection};
use crate::policy::Query;
use crate::upstream::List;

pub(crate) struct Inspector {
    pub config: Arc<ConfigSource>,
    pub broker: Arc<Broker>,
}

impl Inspector {
    pub(crate) async fn claims(
        &self,
        caller: &Arc<Caller>,
        request: &v1::GetTokenRequest,
    ) -> Result<v1::Claims> {
        let request = self.resolve(caller, &Query::parse(request)?)?;
        let token = self.broker.token(&request).await?;

        let kind = match request.key {
            TokenKey::Login => "login",
            TokenKey::Id => "id",
            _ => "exchanged",
        };
        let mut claims = v1::Claims {
            token: kind.into(),
            provider: request.provider.name.clone(),
            expires_at: token.expires_at(self.broker.now()),
            ..v1::Claims::default()
        };

        if !token.is_api_key
            && let Some(jwt) = authd_verify::peek(token.secret.expose_secret())
        {
            claims.header_json = Value::Object(jwt.header).to_string();
            claims.claims_json = Value::Object(jwt.claims).to_string();
        }
        Ok(claims)
    }

    pub(crate) async fn orgs(
        &self,
        caller: &Arc<Caller>,
        selection: &v1::Selection,
    ) -> Result<v1::Listing> {
        let request = self.resolve(caller, &Query::of(Selection::parse(Some(selection))?))?;
        self.list(&request, &List::Orgs).await
    }

    pub(crate) async fn workspaces(
        &self,
        caller: &Arc<Caller>,
        selection: &v1::Selection,
    ) -> Result<v1::Listing> {
        let request = self.resolve(caller, &Query::of(Selection::parse(Some(selection))?))?;
        let Some(org) = request.key.target().org else {
            return Err(Error::new(
                Reason::Usage,
                "workspaces belong to an org, and none is selected",
            )
            .with_remedy("add --org, or use a profile that has one"));
        };
        self.list(&request, &List::WorkspacesOf(org)).await
    }

    async fn list(&self, request: &TokenRequest, list: &List) -> Result<v1::Listing> {
        Ok(v1::Listing {
            provider: request.provider.name.clone(),
            entries: self.broker.list(request, list).await?,
        })
    }

    fn resolve(&self, caller: &Arc<Caller>, query: &Query) -> Result<TokenRequest> {
        let (_, request) = query.resolve(&*self.config.current()?, caller)?;
        Ok(request)
    }
}
