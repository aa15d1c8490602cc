//! The mistakes that a well-formed config file can still hold.

use authd_files::{ConfigError, ConfigText};
use authd_verify::Trust;
use authd_verify::http::is_secure;
use url::Url;

use super::browser::MAX_SESSION_LIFETIME;
use super::{Browser, Client, Config, MAX_TOKEN_LIFETIME, Member, Org, Subject};
use crate::text::{check_name, choices};

/// The key at fault, and the cause.
type Mistake = (&'static str, String);

pub(super) fn validate(config: &Config, text: &ConfigText) -> Result<(), ConfigError> {
    check_service(config).map_err(|(key, cause)| text.error_at(&[key], cause))?;

    for (name, trust) in &config.trust {
        in_table(text, &["trust", name], check_trust(config, trust))?;
    }
    for (id, org) in &config.org {
        in_table(text, &["org", id], check_org(config, id, org))?;
    }
    if let Some(client) = &config.client {
        in_table(text, &["client"], check_client(config, client))?;
    }
    if let Some(browser) = &config.browser {
        in_table(text, &["browser"], check_browser(config, browser))?;
    }
    Ok(())
}

/// Gives a mistake its table and its line.
fn in_table(
    text: &ConfigText,
    table: &[&str],
    outcome: Result<(), Mistake>,
) -> Result<(), ConfigError> {
    outcome.map_err(|(key, cause)| {
        let keys = [table, &[key]].concat();
        text.error_at(&keys, format!("[{}]: {cause}", table.join(".")))
    })
}

fn check_service(config: &Config) -> Result<(), Mistake> {
    let is_plain = config
        .issuer
        .chars()
        .all(|c| c.is_ascii_graphic() && !"\"\\?#".contains(c));
    require(
        is_plain && Url::parse(&config.issuer).is_ok_and(|url| is_secure(&url)),
        "issuer",
        "`issuer` must be the https:// URL (or http:// on loopback) at which clients reach this \
         service, in ASCII and with no query",
    )?;

    require(
        !config.audience.is_empty(),
        "audience",
        "`audience` is required: give the `aud` that your API expects",
    )?;

    require(
        (1..=MAX_TOKEN_LIFETIME).contains(&config.token_lifetime),
        "token_lifetime",
        &format!("`token_lifetime` must be from 1 to {MAX_TOKEN_LIFETIME} seconds"),
    )?;

    for (key, path) in [("keys", &config.keys), ("api_keys", &config.api_keys)] {
        require(
            !path.as_os_str().is_empty(),
            key,
            &format!("`{key}` is empty; name a directory"),
        )?;
    }
    Ok(())
}

fn check_trust(config: &Config, trust: &Trust) -> Result<(), Mistake> {
    trust.validate()?;

    require(
        trust.issuer.trim_end_matches('/') != config.url(""),
        "issuer",
        "this is the service's own issuer, whose tokens cannot be exchanged; \
         name your identity provider",
    )?;

    if trust.ca_file.is_some() {
        let client = trust.client_options().build();
        client.map_err(|cause| ("ca_file", cause.to_string()))?;
    }
    Ok(())
}

fn check_org(config: &Config, id: &str, org: &Org) -> Result<(), Mistake> {
    check_name("org", id).map_err(|cause| ("", cause))?;

    for (index, workspace) in org.workspaces.iter().enumerate() {
        check_name("workspace", workspace).map_err(|cause| ("workspaces", cause))?;
        require(
            !org.workspaces[..index].contains(workspace),
            "workspaces",
            &format!("the workspace {workspace:?} is listed twice"),
        )?;
    }

    for (index, member) in org.members.iter().enumerate() {
        check_member(config, org, member)
            .map_err(|cause| ("members", format!("member {}: {cause}", index + 1)))?;
    }
    Ok(())
}

fn check_member(config: &Config, org: &Org, member: &Member) -> Result<(), String> {
    let trust = find_trust(config, &member.trust)?;

    let selectors = [
        !member.subject.is_empty(),
        !member.group.is_empty(),
        !member.org.is_empty(),
        member.admin,
    ];
    if selectors.into_iter().filter(|is_given| *is_given).count() != 1 {
        return Err("give exactly one of `subject`, `group`, `org` and `admin`".into());
    }

    if member.admin && trust.admin_group.is_empty() {
        return Err(format!(
            "`admin` can never match; set `admin_group` in [trust.{}]",
            member.trust
        ));
    }
    for group in member.group.iter() {
        trust.check_group(group)?;
    }
    for role in member.roles.iter() {
        check_name("role", role)?;
    }

    match &member.workspaces {
        Some(names) if names.is_empty() => {
            Err("`workspaces` is empty; name some, or remove it to allow all".into())
        }
        Some(names) => org
            .check_workspaces(names)
            .map_err(|cause| format!("the org has {cause}")),
        None => Ok(()),
    }
}

fn check_client(config: &Config, client: &Client) -> Result<(), Mistake> {
    require(
        !client.client_id.is_empty(),
        "client_id",
        "`client_id` is empty; give the provider's public client",
    )?;
    sign_in_trust(config, client.trust.as_deref())?;

    match (client.subject, &client.resource) {
        (Some(Subject::Resource), None) => Err((
            "subject",
            "`subject = \"resource\"` needs `resource`".into(),
        )),
        (Some(Subject::AccessToken | Subject::IdToken), Some(_)) => Err((
            "resource",
            "`resource` goes only with `subject = \"resource\"`; remove one".into(),
        )),
        (_, Some(uri)) => require(
            Url::parse(uri).is_ok(),
            "resource",
            "`resource` must be an absolute URI",
        ),
        (_, None) => Ok(()),
    }
}

fn check_browser(config: &Config, browser: &Browser) -> Result<(), Mistake> {
    require(
        !browser.client_id.is_empty(),
        "client_id",
        "`client_id` is required: give the provider's client for your web app",
    )?;

    require(
        !browser.origins.is_empty(),
        "origins",
        "`origins` is required: list your web apps, such as \"https://app.example.com\"",
    )?;

    require(
        sign_in_trust(config, browser.trust.as_deref())?.has_metadata(),
        "trust",
        "nobody can sign in at an `issuer` that is no URL; name another trust",
    )?;

    require(
        (1..=MAX_SESSION_LIFETIME).contains(&browser.lifetime),
        "lifetime",
        "`lifetime` must be from 1 second to 7 days",
    )?;

    let secret = browser.client_secret();
    secret
        .map(drop)
        .map_err(|cause| ("client_secret_file", cause))
}

/// The trust table that people sign in at.
fn sign_in_trust<'a>(config: &'a Config, name: Option<&str>) -> Result<&'a Trust, Mistake> {
    if let Some(name) = name {
        return find_trust(config, name).map_err(|cause| ("trust", cause));
    }

    let (_, trust) = config.chosen_trust(None).ok_or_else(|| {
        let known = choices(config.trust.keys());
        (
            "trust",
            format!("set `trust` to the provider that people sign in at; {known}"),
        )
    })?;
    Ok(trust)
}

fn find_trust<'a>(config: &'a Config, name: &str) -> Result<&'a Trust, String> {
    config.trust.get(name).ok_or_else(|| {
        format!(
            "there is no trust {name:?}; {}",
            choices(config.trust.keys())
        )
    })
}

fn require(holds: bool, key: &'static str, cause: &str) -> Result<(), Mistake> {
    if holds {
        Ok(())
    } else {
        Err((key, cause.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const GOOD: &str = r#"issuer = "https://auth.example.com"
audience = "api"
[trust.corp]
issuer = "https://sso.example.com"
audiences = "exchange"
[org.acme]
workspaces = ["dev"]
members = [{ trust = "corp", group = "/eng/" }]
[client]
client_id = "cli"
"#;

    fn parse(text: &str) -> Result<Config, ConfigError> {
        Config::parse(&ConfigText::new(Path::new("etc/x.toml"), text.to_owned()))
    }

    #[test]
    fn defaults_are_loopback_ten_minutes_and_beside_the_file() {
        let config = parse(GOOD).unwrap();
        assert_eq!(config.listen.to_string(), "127.0.0.1:8080");
        assert_eq!(config.token_lifetime, 600);
        assert_eq!(
            (&*config.keys, &*config.api_keys),
            (Path::new("etc/keys"), Path::new("etc/api-keys"))
        );
        assert_eq!(
            config.trust["corp"].userinfo,
            Some(true),
            "a member is picked by group"
        );
    }

    #[test]
    fn times_and_lists_may_be_strings_and_a_group_stays_whole() {
        let text = GOOD
            .replace("\"api\"", "\"api\"\ntoken_lifetime = '5m'")
            .replace("[\"dev\"]", "'dev, live'")
            .replace("\"/eng/\"", "'Domain Users, EU', roles = 'a b'")
            .replace("\"cli\"", "'cli'\nscopes = 'openid email'");
        let config = parse(&text).unwrap();

        let org = &config.org["acme"];
        assert_eq!(config.token_lifetime, 300);
        assert_eq!(*org.workspaces, ["dev", "live"]);
        assert_eq!(*org.members[0].group, ["Domain Users, EU"]);
        assert_eq!(*org.members[0].roles, ["a", "b"]);
        assert_eq!(*config.client.unwrap().scopes.unwrap(), ["openid", "email"]);
    }

    #[test]
    fn mistakes_in_browser_and_in_a_members_workspaces_are_named() {
        let good = format!("{GOOD}[browser]\nclient_id = 'web'\norigins = 'https://a.example'\n");
        assert!(parse(&good).is_ok());

        for (old, new, line, cause) in [
            ("'web'", "''", 12, "`client_id` is required"),
            ("'https://a.example'", "[]", 13, "`origins` is required"),
            (
                "https://a.example",
                "http://a.example",
                13,
                "is not an origin",
            ),
            (
                "https://a.example",
                "https://a.example/app",
                13,
                "is not an origin",
            ),
            ("'web'", "'web'\ntrust = 'crop'", 13, "use one of: corp"),
            ("'web'", "'web'\nlifetime = '8d'", 13, "to 7 days"),
            (
                "'web'",
                "'web'\nclient_secret_file = 'absent'",
                13,
                "cannot read",
            ),
            (
                "\"/eng/\"",
                "'a', workspaces = []",
                8,
                "`workspaces` is empty",
            ),
            (
                "\"/eng/\"",
                "'a', workspaces = 'live'",
                8,
                "use one of: dev",
            ),
        ] {
            let error = parse(&good.replace(old, new)).unwrap_err();
            assert!(
                error.line == Some(line) && error.cause.contains(cause),
                "{new}: {error}"
            );
        }
    }

    #[test]
    fn each_mistake_is_named_with_its_line() {
        for (good, bad, line, cause) in [
            ("https://auth", "http://auth", 1, "must be the https:// URL"),
            ("\"api\"", "\"\"", 2, "`audience` is required"),
            (
                "\"api\"",
                "\"api\"\ntoken_lifetime = 901",
                3,
                "from 1 to 900",
            ),
            (
                "\"api\"",
                "\"api\"\nlisten = 8080",
                3,
                "an IP address and a port",
            ),
            (
                "\"api\"",
                "\"api\"\nlimits.person_per_minute = 0",
                3,
                "nonzero",
            ),
            ("sso.example.com", "auth.example.com/", 4, "own issuer"),
            ("https://sso", "http://sso", 4, "https://"),
            ("audiences", "audience", 5, "did you mean `audiences`?"),
            ("\"exchange\"", "[]", 5, "`audiences` is required"),
            ("\"exchange\"", "\"account\"", 5, "allow_account_audience"),
            (
                "\"exchange\"",
                "\"x\"\nalgorithms = \"HS256\"",
                6,
                "not supported",
            ),
            ("\"exchange\"", "\"x\"\nleeway = 301", 6, "at most 300"),
            (
                "\"exchange\"",
                "\"x\"\njwks_url = \"http://sso/keys\"",
                6,
                "https://",
            ),
            (
                "\"exchange\"",
                "\"x\"\nca_file = \"absent.pem\"",
                6,
                "cannot use ca_file",
            ),
            (
                "\"exchange\"",
                "\"x\"\nproxy = \"ftp://p\"",
                6,
                "proxy address",
            ),
            (
                "\"exchange\"",
                "\"x\"\nallowed_groups = \"/ops/\"",
                9,
                "can never match",
            ),
            ("org.acme", "org.\"a/b\"", 6, "not a usable name"),
            ("[\"dev\"]", "[\"dev\", \"dev\"]", 7, "listed twice"),
            (
                "trust = \"corp\"",
                "trust = \"crop\"",
                8,
                "use one of: corp",
            ),
            (", group = \"/eng/\"", "", 8, "exactly one of"),
            (
                "\"/eng/\"",
                "\"/eng/\", subject = \"1\"",
                8,
                "exactly one of",
            ),
            ("\"/eng/\"", "\"\"", 8, "an entry is empty"),
            (
                "\"/eng/\"",
                "\"/eng/\", roles = \"a/b\"",
                8,
                "not a usable name",
            ),
            ("group = \"/eng/\"", "admin = true", 8, "set `admin_group`"),
            (
                "\"cli\"",
                "\"cli\"\nsubject = \"resource\"",
                11,
                "needs `resource`",
            ),
        ] {
            let error = parse(&GOOD.replace(good, bad)).unwrap_err();
            assert!(
                error.line == Some(line) && error.cause.contains(cause),
                "{bad}: {error}"
            );
        }
    }
}
