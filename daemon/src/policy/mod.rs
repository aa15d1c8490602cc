//! Who may have which token, and when the person must be asked.

mod access;
mod confirm;
pub(crate) mod hook;
mod lock;
mod prompter;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use access::{MAIN_SOCKET, SocketAccess, SocketKind};
use authd_proto::v1::{GetTokenRequest, Selection};
use authd_proto::{Error, Reason, Result};
pub(crate) use confirm::Confirmations;
pub(crate) use lock::AgentLock;
use parking_lot::Mutex;

use crate::agent::Agent;
use crate::broker::{TokenKey, TokenRequest};
use crate::clock::Moment;
use crate::config::{Config, Profile, Selected, Target};
use crate::ipc::Caller;

/// Through one restricted socket, at most this many forced renewals in [`FORCED_WINDOW`].
const MAX_FORCED: usize = 5;
const FORCED_WINDOW: Duration = Duration::from_secs(60);

/// The methods that a restricted socket serves. Any other, a new one included, is refused there.
const RESTRICTED_METHODS: [&str; 8] = [
    "GetToken",
    "WatchToken",
    "GetHostCredential",
    "DropHostToken",
    "GetStatus",
    "ListProfiles",
    "ListHosts",
    "GetDaemonInfo",
];

/// The methods that a locked agent serves. Those that hand out tokens refuse by themselves, with an audit line.
const LOCKED_METHODS: [&str; 8] = [
    "Unlock",
    "GetStatus",
    "GetDaemonInfo",
    "Doctor",
    "Shutdown",
    "GetToken",
    "WatchToken",
    "GetHostCredential",
];

/// Proof that a caller may have a token. Only [`Agent::authorize`] makes one, and issuing takes one.
pub(crate) struct Permit {
    selected: Selected,
    demand: TokenRequest,
}

impl Permit {
    pub(crate) fn selected(&self) -> &Selected {
        &self.selected
    }

    pub(crate) fn demand(&self) -> &TokenRequest {
        &self.demand
    }
}

/// When each restricted socket last forced a renewal.
#[derive(Default)]
pub(crate) struct ForcedRenewals(Mutex<HashMap<String, VecDeque<Moment>>>);

impl Agent {
    /// Decides whether a method may be called at all.
    pub(crate) fn admit(&self, caller: &Caller, method: &str) -> Result<()> {
        if caller.socket != SocketKind::Main && !RESTRICTED_METHODS.contains(&method) {
            let method: String = method.chars().take(64).collect();
            return Err(access::denied(&format!("`{method}` is not served")));
        }
        if LOCKED_METHODS.contains(&method) {
            Ok(())
        } else {
            self.broker.check_unlocked()
        }
    }

    /// Decides about a request for a token, asking the person if the config says to.
    pub(crate) async fn authorize(
        &self,
        caller: &Arc<Caller>,
        config: &Config,
        request: &GetTokenRequest,
    ) -> Result<Permit> {
        self.broker.check_unlocked()?;
        let scope = caller.socket.scope(config)?;
        let (selected, mut demand) = interpret(&scope, request)?;
        demand.caller = Some(caller.clone());
        self.count_if_forced(caller, &demand)?;
        if scope.asks_person() || self.is_guarded(config, &selected, &demand).await? {
            // Nobody is asked about a token that cannot be had.
            self.broker.check_signed_in(&selected.provider).await?;
            Box::pin(self.confirmations.ask(&config.confirm, caller, &demand)).await?;
        }
        Ok(Permit { selected, demand })
    }

    /// A high enough `min_ttl` forces a renewal as surely as asking for one.
    pub(crate) fn count_if_forced(&self, caller: &Caller, demand: &TokenRequest) -> Result<()> {
        let is_forced =
            caller.socket != SocketKind::Main && (demand.force || self.broker.falls_short(demand));
        if is_forced {
            self.count_forced(caller)
        } else {
            Ok(())
        }
    }

    /// Counts a forced renewal against the caller's socket.
    pub(crate) fn count_forced(&self, caller: &Caller) -> Result<()> {
        if caller.socket == SocketKind::Main {
            return Ok(());
        }
        let (now, mut sockets) = (self.upstream.now().moment, self.forced.0.lock());
        sockets
            .values_mut()
            .for_each(|times| times.retain(|when| now.since(*when) < FORCED_WINDOW));
        sockets.retain(|_, times| !times.is_empty());
        let times = sockets.entry(caller.socket.name().to_owned()).or_default();
        if times.len() >= MAX_FORCED {
            let message = format!(
                "a restricted socket may force {MAX_FORCED} renewals a minute, and has done so"
            );
            return Err(Error::new(Reason::Denied, message)
                .with_remedy("use the cached token, or try again later"));
        }
        times.push_back(now);
        Ok(())
    }

    /// Whether a profile with `confirm` covers this token, however the request named it.
    async fn is_guarded(
        &self,
        config: &Config,
        selected: &Selected,
        demand: &TokenRequest,
    ) -> Result<bool> {
        let (provider, target) = (&selected.provider, &selected.target);
        for (name, profile) in config
            .profiles
            .iter()
            .filter(|(_, it)| it.confirm && it.provider == provider.name)
        {
            if *name == selected.profile || covers(profile, target) {
                return Ok(true);
            }
            if provider.orgs.resolve_slugs
                && !profile.org.is_empty()
                && self
                    .broker
                    .is_same_org(demand, &target.org, &profile.org)
                    .await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A token for no org is covered by every profile, since it could be exchanged for theirs. A profile with no
/// org covers its audience in every org, since a provider may ignore the org that it is sent.
fn covers(profile: &Profile, target: &Target) -> bool {
    if !profile.org.is_empty() {
        return target.org.is_empty() || target.org.eq_ignore_ascii_case(&profile.org);
    }
    let apis = |audience: &str, resource: &str| -> Vec<String> {
        let named = [audience, resource]
            .into_iter()
            .filter(|api| !api.is_empty());
        named
            .map(|api| api.trim_end_matches('/').to_lowercase())
            .collect()
    };
    let (guarded, asked) = (
        apis(&profile.audience, &profile.resource),
        apis(&target.audience, &target.resource),
    );
    target.org.is_empty()
        || guarded.is_empty()
        || asked.is_empty()
        || asked.iter().any(|api| guarded.contains(api))
}

/// What a request means to a caller with this scope.
pub(crate) fn interpret(
    scope: &SocketAccess<'_>,
    request: &GetTokenRequest,
) -> Result<(Selected, TokenRequest)> {
    let unset = Selection::default();
    let selection = request.selection.as_ref().unwrap_or(&unset);
    let mut selected = scope.select(selection)?;
    let mut demand = TokenRequest::new(selected.provider.clone(), selected.target.clone());
    if request.id_token {
        if scope.is_restricted() {
            return Err(access::denied("ID tokens are not served"));
        }
        let Selection {
            org,
            audience,
            resource,
            scopes,
            ..
        } = selection;
        if !(org.is_empty() && audience.is_empty() && resource.is_empty() && scopes.is_empty()) {
            return Err(Error::new(
                Reason::Usage,
                "an ID token cannot be for an org, audience, resource or scope",
            )
            .with_remedy("leave those out, or drop --id-token"));
        }
        (selected.target, demand.key) = (Target::default(), TokenKey::Id);
        selected.workspace.clear();
    }
    demand.min_ttl = Duration::from_secs(request.min_ttl_seconds.into());
    demand.force = request.force_refresh;
    Ok((selected, demand))
}
