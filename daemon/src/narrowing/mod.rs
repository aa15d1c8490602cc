//! Decisions about org and audience tokens: what to ask for, and whether the result is what was asked.

mod check;

use authd_proto::{Error, Reason, Result};
pub(crate) use check::check;

use crate::config::{ExchangeKind, Provider, Target};
use crate::upstream::Params;

const ORG: &str = "{org}";
const AUDIENCE: &str = "{audience}";

/// What to send for `target`. Fails if some part of it can be neither asked for nor checked.
pub(crate) fn params(provider: &Provider, kind: ExchangeKind, target: &Target) -> Result<Params> {
    let exchange = &provider.exchange;
    let cannot_ask = |what: &str, key: &str| {
        Error::new(
            Reason::Config,
            format!("`{}` has no way to ask for {what}", provider.name),
        )
        .with_remedy(format!(
            "leave it out, or set `{key}` or `scope` under [provider.{}.exchange]",
            provider.name
        ))
    };
    if kind == ExchangeKind::OrgEndpoint {
        if target.org.is_empty() {
            return Err(Error::new(
                Reason::Usage,
                format!("`{}` gives scoped tokens only for an org", provider.name),
            )
            .with_remedy("add --org, or use a profile that has one"));
        }
        return Ok(vec![(exchange.org_field.clone(), target.org.clone())]);
    }

    let is_refresh = kind == ExchangeKind::Refresh;
    // Each such token would kill the last, and at GitLab narrow the login itself for good.
    if is_refresh && provider.refresh_kills_access_token {
        return Err(Error::new(
            Reason::Config,
            format!(
                "`{}` has one token at a time, and cannot narrow it to {target}",
                provider.name
            ),
        )
        .with_remedy("leave those out"));
    }
    let in_template = |placeholder: &str| in_template(provider, placeholder);
    let org_default = if is_refresh || in_template(ORG) {
        ""
    } else {
        "organization"
    };
    let audience_default = match () {
        () if in_template(AUDIENCE) => "",
        () if is_refresh => "resource",
        () => "audience",
    };
    let org_param = exchange.org_param.as_deref().unwrap_or(org_default);
    let audience_param = exchange
        .audience_param
        .as_deref()
        .unwrap_or(audience_default);
    if !target.org.is_empty() && org_param.is_empty() && !in_template(ORG) {
        return Err(cannot_ask("an org", "org_param"));
    }
    // An org's token may well be for the audience too, which `check` then insists on seeing.
    let names_api = !target.audience.is_empty() || !target.resource.is_empty();
    if names_api && target.org.is_empty() && !asks_for_audience(provider, kind) {
        return Err(cannot_ask("an audience", "audience_param"));
    }

    let scope = scopes(provider, kind, target)?.join(" ");
    let mut params: Params = [
        (org_param, &target.org),
        (audience_param, &target.audience),
        (
            if asks_for_audience(provider, kind) {
                "resource"
            } else {
                ""
            },
            &target.resource,
        ),
        ("scope", &scope),
    ]
    .into_iter()
    .filter(|(name, value)| !name.is_empty() && !value.is_empty())
    .map(|(name, value)| (name.to_owned(), value.clone()))
    .collect();
    params.dedup();
    Ok(params)
}

/// Whether the provider is told of the audience and resource at all.
fn asks_for_audience(provider: &Provider, kind: ExchangeKind) -> bool {
    kind != ExchangeKind::OrgEndpoint
        && (provider.exchange.audience_param.as_deref() != Some("")
            || in_template(provider, AUDIENCE))
}

fn in_template(provider: &Provider, placeholder: &str) -> bool {
    provider
        .exchange
        .scope
        .iter()
        .any(|template| template.contains(placeholder))
}

/// Whether a scope is about who the person is, and opens no API.
fn is_about_identity(scope: &str) -> bool {
    matches!(scope, "openid" | "profile" | "email" | "offline_access")
}

fn scopes(provider: &Provider, kind: ExchangeKind, target: &Target) -> Result<Vec<String>> {
    let filled = filled_templates(provider, target);
    let usage =
        |message: &str, remedy: &str| Err(Error::new(Reason::Usage, message).with_remedy(remedy));
    if filled
        .iter()
        .any(|scope| scope.contains(char::is_whitespace))
        || (!filled.is_empty() && target.org == "*")
    {
        return usage(
            "the org or audience cannot be part of a scope",
            "name one, with no spaces",
        );
    }
    // Otherwise a scope would name an org that neither the cache key nor any policy sees.
    if target
        .scopes
        .iter()
        .any(|scope| names_an_org(provider, scope))
    {
        return usage("a scope cannot name an org", "use --org");
    }
    let mut scopes = target.scopes.clone();
    // A refresh's scope replaces the login's, so the login's other scopes must be asked for again.
    if scopes.is_empty() && kind == ExchangeKind::Refresh && !filled.is_empty() {
        let of_login = provider.scopes.as_deref().unwrap_or_default().iter();
        let is_kept = |scope: &&String| {
            if target.audience.is_empty() {
                !names_an_org(provider, scope)
            } else {
                is_about_identity(scope)
            }
        };
        scopes.extend(of_login.filter(is_kept).cloned());
    }
    scopes.extend(filled);
    Ok(scopes)
}

/// The scope templates for which `target` has every placeholder.
fn filled_templates(provider: &Provider, target: &Target) -> Vec<String> {
    let lacks = |template: &str, placeholder: &str, value: &str| {
        template.contains(placeholder) && value.is_empty()
    };
    (provider.exchange.scope.iter())
        .filter(|template| {
            !lacks(template, ORG, &target.org) && !lacks(template, AUDIENCE, &target.audience)
        })
        .map(|template| {
            template
                .replace(AUDIENCE, &target.audience)
                .replace(ORG, &target.org)
        })
        .collect()
}

/// Whether `scope` is of an org template's family, as `organization` and `organization:*` are.
fn names_an_org(provider: &Provider, scope: &str) -> bool {
    provider
        .exchange
        .scope
        .iter()
        .filter_map(|template| template.split_once(ORG))
        .any(|(before, after)| {
            (scope.starts_with(before) && scope.ends_with(after))
                || scope == before.trim_end_matches([':', '/', '.'])
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    pub fn provider(exchange: &str) -> Provider {
        let table =
            "issuer = 'https://a.test'\nclient_id = 'c'\nscopes = 'openid write organization:*'";
        let config = crate::config::parse(&format!(
            "[provider.p]\n{table}\nexchange = {{ {exchange} }}"
        ))
        .unwrap();
        (*config.providers["p"]).clone()
    }

    pub fn target(org: &str, audience: &str) -> Target {
        Target {
            org: org.into(),
            audience: audience.into(),
            ..Target::default()
        }
    }

    fn asked(exchange: &str, target: &Target) -> Result<String, Reason> {
        let provider = provider(exchange);
        let params =
            params(&provider, provider.exchange.kind, target).map_err(|error| error.reason())?;
        Ok(params
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("&"))
    }

    #[test]
    fn each_kind_asks_in_its_own_way() {
        let by_scope = "kind = 'refresh', scope = 'organization:{org}'";
        let endpoint = "kind = 'org-endpoint', url = 'https://b.test/x'";
        let smuggled = Target {
            scopes: vec!["organization:acme".into()],
            ..target("beta", "")
        };
        for (exchange, target, expected) in [
            (
                "",
                target("acme", "api"),
                Ok("organization=acme&audience=api"),
            ),
            (
                "org_param = 'tenant'",
                target("acme", ""),
                Ok("tenant=acme"),
            ),
            (endpoint, target("acme", "api"), Ok("org_id=acme")),
            (endpoint, target("", "api"), Err(Reason::Usage)),
            (
                "kind = 'refresh'",
                target("", "https://api"),
                Ok("resource=https://api"),
            ),
            ("kind = 'refresh'", target("acme", ""), Err(Reason::Config)),
            (
                "kind = 'refresh', scope = '{audience}/.default'",
                target("", "x"),
                Ok("scope=openid x/.default"),
            ),
            (
                by_scope,
                target("acme", ""),
                Ok("scope=openid write organization:acme"),
            ),
            (
                "audience_param = ''",
                target("acme", "api"),
                Ok("organization=acme"),
            ),
            (
                "audience_param = ''",
                target("", "api"),
                Err(Reason::Config),
            ),
            (
                "audience_param = ''",
                Target {
                    resource: "api".into(),
                    ..target("", "")
                },
                Err(Reason::Config),
            ),
            (by_scope, target("*", ""), Err(Reason::Usage)),
            (by_scope, target("a admin", ""), Err(Reason::Usage)),
            (by_scope, smuggled, Err(Reason::Usage)),
        ] {
            assert_eq!(
                asked(exchange, &target),
                expected.map(str::to_owned),
                "{exchange} {target}"
            );
        }
    }
}
