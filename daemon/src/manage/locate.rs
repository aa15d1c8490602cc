//! Finding the issuer from a URL that may be its own, or that of an API it protects.

use authd_proto::{Error, Reason, Result};

use super::api::Api;
use super::new_provider::NewProvider;
use super::resource::ProtectedResource;
use crate::config::{Provider, Setup};
use crate::json::text;
use crate::upstream::{Discovered, Http, Metadata, required};

/// What a URL that answers turned out to be.
enum Verdict {
    Issuer(Box<Metadata>),
    NoIssuer(Error),
}

/// Fills in the table from the URL that it has as its issuer.
pub(super) async fn locate(http: &Http, new: &mut NewProvider<'_>) -> Result<()> {
    let given = new.provider()?;
    let api = Api::new(http, &given)?;

    let not_an_issuer = match adopt_issuer(http, new).await? {
        Verdict::NoIssuer(error) => error,
        // A small server may be its own issuer, and still want to be named as the resource.
        Verdict::Issuer(_) if new.may_detect => {
            return match api.own_metadata().await {
                Some(resource) => adopt_resource(&api, &resource, new).await,
                None => Ok(()),
            };
        }
        Verdict::Issuer(_) => return Ok(()),
    };

    let challenge = api.probe().await;
    if let Some(resource) = api.metadata(&challenge).await? {
        return adopt_resource(&api, &resource, new).await;
    }
    if let Some(issuer) = read_api_config(&api, new).await? {
        return follow(&api, &issuer, new).await.map(drop);
    }

    // Before RFC 9728, an API that asked for a token had its issuer at its own origin.
    if challenge.asks_for_token && api.url.path() != "/" {
        let mut at_origin = new.clone();
        let resource = ProtectedResource::at_own_origin(&api, &challenge);
        if adopt_resource(&api, &resource, &mut at_origin)
            .await
            .is_ok()
        {
            *new = at_origin;
            return Ok(());
        }
    }
    Err(not_an_issuer)
}

/// Checks the table's issuer. If it is one, the table gets its exact name and its preset.
async fn adopt_issuer(http: &Http, new: &mut NewProvider<'_>) -> Result<Verdict> {
    let mut candidate = new.clone();
    let mut found = discover(http, &mut candidate).await?;

    if let Some(present_issuer) = present_service(&*candidate.provider()?, &found) {
        let note = format!("that URL is an older service's, so the issuer is {present_issuer}");
        candidate.notes.push(note);
        candidate.set("issuer", present_issuer);
        found = discover(http, &mut candidate).await?;
    }

    let provider = candidate.provider()?;
    let metadata = match usable_metadata(&provider, &found) {
        Ok(metadata) => metadata,
        Err(error) => return Ok(Verdict::NoIssuer(error)),
    };

    let advertised = &metadata.issuer;
    let differs_by_a_slash = *advertised != provider.issuer
        && advertised.trim_end_matches('/') == provider.issuer.trim_end_matches('/');
    if differs_by_a_slash {
        candidate.set("issuer", advertised);
    }

    *new = candidate;
    Ok(Verdict::Issuer(Box::new(metadata)))
}

/// Fetches the issuer's metadata, and applies the preset that it shows.
async fn discover(http: &Http, new: &mut NewProvider<'_>) -> Result<Discovered> {
    let provider = new.provider()?;
    let fetched = Discovered::fetch(http, &provider).await;
    let mut found =
        fetched.map_err(|failure| failure.explain(&provider, "the discovery request"))?;
    found.supplement(http, &provider).await;

    new.recognise(found.document().and_then(|it| Setup::detect(&it.fields)));
    Ok(found)
}

/// The issuer to use in place of one that the preset knows to be outdated.
fn present_service(provider: &Provider, found: &Discovered) -> Option<String> {
    let outdated = Setup::of(provider.preset.as_deref()).outdated.as_ref()?;
    let issuer = provider.issuer.trim_end_matches('/');
    if issuer.ends_with(&outdated.issuer_suffix) {
        return None;
    }

    let is_outdated =
        outdated.describes(&found.document()?.fields) || found.metadata(provider).is_err();
    is_outdated.then(|| format!("{issuer}{}", outdated.issuer_suffix))
}

fn usable_metadata(provider: &Provider, found: &Discovered) -> Result<Metadata> {
    if matches!(found, Discovered::Nothing) && provider.endpoints.token.is_none() {
        let issuer = &provider.issuer;
        let message = format!("{issuer} has no OpenID Connect, RFC 8414 or RFC 9728 metadata");
        return Err(Error::new(Reason::Config, message).with_remedy(
            "give the issuer's URL, or name the endpoints with --set endpoints.token=URL and so on",
        ));
    }

    // A service that only publishes keys, as auth-exchange does, is no place to sign in.
    let metadata = found.metadata(provider)?;
    required(provider, "token", metadata.token.as_ref())?;
    Ok(metadata)
}

async fn adopt_resource(
    api: &Api<'_>,
    resource: &ProtectedResource,
    new: &mut NewProvider<'_>,
) -> Result<()> {
    resource.describe_api(api, new)?;
    let metadata = follow(api, &resource.issuer, new).await?;
    resource.describe_login(&metadata, new)
}

/// Moves the table on to the issuer that the API names.
async fn follow(api: &Api<'_>, issuer: &str, new: &mut NewProvider<'_>) -> Result<Metadata> {
    api.check_named(issuer)?;
    new.set("issuer", issuer);

    match adopt_issuer(api.http, new).await? {
        Verdict::Issuer(metadata) => {
            let note = format!("{} leads to the issuer {}", api.url, metadata.issuer);
            new.notes.push(note);
            Ok(*metadata)
        }
        Verdict::NoIssuer(error) => Err(error),
    }
}

/// Looks for each document in which a preset's API names its issuer, and returns that issuer.
async fn read_api_config(api: &Api<'_>, new: &mut NewProvider<'_>) -> Result<Option<String>> {
    for (preset, setup) in Setup::all() {
        let Some(config) = &setup.api_config else {
            continue;
        };
        let base = setup.api_base(api.written());
        let document = api.get(&format!("{base}{}", config.path)).await;
        let Some(document) = document.filter(|it| it.contains_key(&config.issuer_field)) else {
            continue;
        };

        let issuer = text(&document, &config.issuer_field).ok_or_else(|| {
            api.unusable("it has no OIDC issuer")
                .with_remedy("add it with --set method=api-key, and sign in with a key")
        })?;
        new.recognise(Some(preset));
        new.set("api_url", base);
        new.offer(
            "client_id",
            text(&document, &config.client_id_field).unwrap_or_default(),
        );
        return Ok(Some(issuer));
    }
    Ok(None)
}
