//! A `login` at a terminal with nothing configured: from a URL to a first token.

use authd_proto::{Error, Result, v1};

use crate::cli::errors::usage;
use crate::cli::input::{self, Lines};
use crate::cli::naming::owner_of;
use crate::cli::output::{report, say, warning};
use crate::{Client, TokenRequest};

/// Labels that begin many hosts' names, and say nothing about whose host it is.
const COMMON_LABELS: [&str; 9] = [
    "accounts", "api", "auth", "id", "idp", "keycloak", "login", "sso", "www",
];

/// For a host that is only an address.
const FALLBACK_NAME: &str = "main";

/// Whether there is no provider, and a person to ask for one.
pub(super) async fn is_needed(client: &Client) -> Result<bool> {
    if !input::is_interactive() {
        return Ok(false);
    }

    // Whatever keeps the list from coming, the login itself will report.
    let list = client.rpc().await?.list_providers(v1::Empty {}).await;
    Ok(list.is_ok_and(|list| list.get_ref().providers.is_empty()))
}

/// Asks for a URL until a provider can be added from it, and returns that provider's name.
///
/// `given` is the command's argument: what to call the provider, or already its URL.
pub(super) async fn add_provider(
    given: Option<&str>,
    client: &Client,
    lines: &mut Lines,
) -> Result<String> {
    let (mut url, name) = match given {
        Some(url) if url.contains("://") => (Some(url.to_owned()), None),
        name => (None, name),
    };
    if url.is_none() {
        say("no provider is set up yet; give its issuer's URL, or that of an API behind it");
    }

    loop {
        let url = match url.take() {
            Some(url) => url,
            None => lines.answer("URL: ").await.ok_or_else(given_up)?,
        };
        let name = name.map_or_else(|| name_for(&url), str::to_owned);

        let request = v1::AddProviderRequest {
            name: name.clone(),
            url,
            can_ask_for_client: true,
            ..v1::AddProviderRequest::default()
        };
        match add_asking_for_client(request, client, lines).await {
            Ok(Added::Yes) => return Ok(name),
            Ok(Added::GivenUp) => return Err(given_up()),
            Err(error) => {
                report("", &error);
                say(
                    "try again, or press Enter and use `auth-client provider add`, which takes flags",
                );
            }
        }
    }
}

/// Gets a token as `auth-client token` would, to show that it works. The token is not shown.
pub(super) async fn try_token(client: &Client) {
    match client.token(TokenRequest::new()).await {
        Ok(token) => {
            let purpose = token.org.map(|org| format!(" for {org}"));
            say(format!(
                "your first token{} is ready; `auth-client token` prints it",
                purpose.unwrap_or_default()
            ));
        }
        Err(error) => warning(format!(
            "there is no token yet: {}",
            error.with_remedy_inline()
        )),
    }
}

enum Added {
    Yes,
    GivenUp,
}

async fn add_asking_for_client(
    mut request: v1::AddProviderRequest,
    client: &Client,
    lines: &mut Lines,
) -> Result<Added> {
    let name = request.name.clone();
    let mut rpc = client.rpc().await?;
    let mut added = rpc.add_provider(request.clone()).await?.into_inner();

    while let Some(needed) = added.client_needed {
        say(&needed.cause);
        say(format!(
            "give the id of a client there that allows the redirect URI {}",
            needed.redirect_uri
        ));

        let Some(client_id) = lines.answer("client id: ").await else {
            return Ok(Added::GivenUp);
        };
        request.client_id = client_id;
        added = rpc.add_provider(request.clone()).await?.into_inner();
    }

    added.notes.iter().for_each(say);
    say(format!("added provider {name}"));
    Ok(Added::Yes)
}

fn given_up() -> Error {
    usage(
        "no provider was added",
        "run `auth-client login` again, or see `auth-client provider add --help`",
    )
}

/// A name for the provider at a URL: whose host it is.
fn name_for(url: &str) -> String {
    owner_of(url, &COMMON_LABELS).unwrap_or_else(|| FALLBACK_NAME.to_owned())
}
