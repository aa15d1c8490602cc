//! The names of profiles and providers, for the shell's completion. The daemon is asked for them.

use std::time::Duration;

use authd_proto::{Result, v1};
use clap_complete::{ArgValueCandidates, CompletionCandidate};
use tokio::time::timeout;

use super::runtime::block_on;
use crate::Client;

/// The shell is frozen until the names come, so after this it gets none.
const NAMES_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) fn profiles() -> ArgValueCandidates {
    ArgValueCandidates::new(|| candidates(profile_names(&Client::from_env())))
}

pub(super) fn providers() -> ArgValueCandidates {
    ArgValueCandidates::new(|| candidates(provider_names(&Client::from_env())))
}

/// A failure gives no names and no message, which would land in the line that is being typed.
fn candidates(names: impl Future<Output = Result<Vec<String>>>) -> Vec<CompletionCandidate> {
    let in_time = async {
        timeout(NAMES_TIMEOUT, names)
            .await
            .unwrap_or(Ok(Vec::new()))
    };
    let names = block_on(in_time).unwrap_or_default();

    names.into_iter().map(CompletionCandidate::new).collect()
}

async fn profile_names(client: &Client) -> Result<Vec<String>> {
    let list = client.rpc().await?.list_profiles(v1::Empty {}).await?;
    let profiles = list.into_inner().profiles;

    Ok(profiles.into_iter().map(|it| it.name).collect())
}

async fn provider_names(client: &Client) -> Result<Vec<String>> {
    let list = client.rpc().await?.list_providers(v1::Empty {}).await?;
    let providers = list.into_inner().providers;

    Ok(providers.into_iter().map(|it| it.name).collect())
}
