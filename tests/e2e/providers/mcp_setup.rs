//! Setting up from an MCP server's URL alone.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use authd_testkit::{Filter, Home, On, Reply, Sandbox, Signal, repository};
use serde_json::{Value, json};

use super::plain_server;

const OWN_PLACE: &str = "/.well-known/oauth-protected-resource/team/mcp";

/// A server at `/team/mcp` that answers only POST. Its metadata is at `place`.
fn server(issuer: &Sandbox, place: &str, challenge: &str, more: &Value) -> Sandbox {
    let server = plain_server();
    let mut document =
        json!({"resource": server.url("/team/mcp"), "authorization_servers": [issuer.issuer()]});
    for (field, value) in more.as_object().unwrap() {
        let value = value.to_string().replace("SERVER", server.issuer());
        document[field] = serde_json::from_str(&value).unwrap();
    }
    server.route(place, move |_, _| Reply::json(200, document.clone()));

    let challenge = challenge.replace("SERVER", server.issuer());
    server.route("/team/mcp", move |_, request| {
        match request.method.as_str() {
            "POST" => Reply::status(401).header("www-authenticate", &challenge),
            _ => Reply::status(405),
        }
    });
    server
}

fn add(home: &Home, server: &Sandbox, flags: &str) -> authd_testkit::Cmd {
    home.client("provider add corp")
        .arg(server.url("/team/mcp"))
        .words(flags)
}

/// Has the sandbox register clients, each with a new id and secret.
fn open_registration(sandbox: &Sandbox) {
    let endpoint = sandbox.url("/register");
    sandbox.edit(On::Discovery, move |it| {
        it["registration_endpoint"] = json!(endpoint);
    });

    let count = Arc::new(AtomicU32::new(0));
    sandbox.route("/register", move |provider, _| {
        let id = format!("made-{}", count.fetch_add(1, Ordering::SeqCst));
        let secret = format!("{id}-secret");
        let reply = json!({"client_id": id, "client_secret": secret});
        provider.set(|settings| drop(settings.clients.insert(id, Some(secret))));
        Reply::json(201, reply)
    });
}

#[test]
fn the_challenge_to_a_post_names_the_metadata_and_the_scope() {
    let issuer = Sandbox::start();
    let challenge = r#"Bearer scope="files:read", resource_metadata="SERVER/meta.json""#;
    let published = json!({"scopes_supported": ["files:read", "files:write"]});
    let server = server(&issuer, "/meta.json", challenge, &published);

    let home = Home::new();
    add(&home, &server, "--client-id cli").ok();
    home.login(&issuer, "");
    let asked = issuer.last(On::Authorize);
    assert_eq!(asked.param("scope").unwrap(), "files:read offline_access");
    assert_eq!(asked.param("resource").unwrap(), server.url("/team/mcp"));

    home.login(&issuer, "--scope files:write");
    let stepped_up = issuer.last(On::Authorize).param("scope").unwrap();
    assert_eq!(stepped_up, "files:read files:write offline_access");
}

#[test]
fn no_scope_is_invented() {
    let issuer = Sandbox::with(|settings| settings.oidc_discovery = false);
    issuer.edit(On::Discovery, |it| it["scopes_supported"] = Value::Null);

    for (more, expected) in [
        (json!({}), None),
        (json!({"scopes_supported": ["read"]}), Some("read")),
    ] {
        let home = Home::new();
        add(
            &home,
            &server(&issuer, OWN_PLACE, "Bearer", &more),
            "--client-id cli",
        )
        .ok();
        home.login(&issuer, "");
        assert_eq!(
            issuer.last(On::Authorize).param("scope").as_deref(),
            expected
        );
    }
}

#[test]
fn the_resource_must_be_the_url_in_one_of_the_shapes_that_servers_send() {
    let issuer = Sandbox::start();
    for (resource, adopted) in [
        (json!("SERVER/team/mcp/"), Some("/team/mcp/")),
        (json!("SERVER"), Some("")),
        (
            json!(["SERVER/other/mcp", "SERVER/", "SERVER/team/mcp"]),
            Some("/team/mcp"),
        ),
        (json!("SERVER/other/mcp"), None),
        (json!("SERVER/team/mcp-2"), None),
    ] {
        let server = server(&issuer, OWN_PLACE, "Bearer", &json!({"resource": resource}));
        let home = Home::new();
        let added = add(&home, &server, "--client-id cli").run();

        if let Some(path) = adopted {
            added.ok();
            let line = format!("resource = \"{}\"", server.url(path));
            assert!(home.config().contains(&line), "{}", home.config());
        } else {
            added.fails(2, "another resource");
        }
    }
}

#[test]
fn a_server_with_no_resource_metadata_has_its_issuer_at_its_origin() {
    let sandbox = Sandbox::start();
    let home = Home::new();
    add(&home, &sandbox, "--client-id cli").fails(2, "no OpenID Connect");

    sandbox.route("/team/mcp", |_, _| Reply::status(401));
    add(&home, &sandbox, "--client-id cli").ok();
    home.login(&sandbox, "");
}

#[test]
fn a_server_that_is_its_own_issuer_is_still_named_as_the_resource() {
    let sandbox = Sandbox::start();
    let document =
        json!({"resource": sandbox.issuer(), "authorization_servers": [sandbox.issuer()]});
    sandbox.route("/.well-known/oauth-protected-resource", move |_, _| {
        Reply::json(200, document.clone())
    });

    let home = Home::new();
    home.client("provider add corp --client-id cli")
        .arg(sandbox.issuer())
        .ok();
    home.login(&sandbox, "");
    assert_eq!(
        sandbox.last(On::Code).param("resource").unwrap(),
        sandbox.issuer()
    );
}

#[test]
fn entra_behind_a_server_is_sent_neither_resource_nor_prompt() {
    let issuer = Sandbox::start();
    issuer.edit(On::Discovery, |it| {
        it["cloud_instance_name"] = json!("cloud.test");
    });
    let server = server(
        &issuer,
        OWN_PLACE,
        "Bearer",
        &json!({"scopes_supported": ["api://app/use"]}),
    );

    let home = Home::new();
    add(&home, &server, "--client-id cli").ok().says("`entra`");
    home.login(&issuer, "");
    let asked = issuer.last(On::Authorize);
    assert_eq!(
        asked.param("scope").unwrap(),
        "api://app/use offline_access"
    );
    assert_eq!(
        (asked.param("resource"), asked.param("prompt")),
        (None, None)
    );
}

#[test]
fn a_metadata_documents_url_is_the_client_id_where_the_issuer_takes_one() {
    let template = std::fs::read(repository().join("docs/client-metadata.json")).unwrap();
    let template: Value = serde_json::from_slice(&template).unwrap();
    let url = template["client_id"].as_str().unwrap();

    for takes_urls in [true, false] {
        let issuer = Sandbox::with(|settings| drop(settings.clients.insert(url.into(), None)));
        open_registration(&issuer);
        issuer.edit(On::Discovery, move |it| {
            it["client_id_metadata_document_supported"] = json!(takes_urls);
        });

        let home = Home::new();
        let server = server(&issuer, OWN_PLACE, "Bearer", &json!({}));
        add(&home, &server, &format!("--set client_metadata_url={url}")).ok();
        home.login(&issuer, "");

        let expected = if takes_urls { url } else { "made-0" };
        assert_eq!(
            issuer.last(On::Authorize).param("client_id").unwrap(),
            expected
        );
    }
}

#[test]
fn a_client_that_the_server_has_forgotten_is_registered_again() {
    let issuer = Sandbox::start();
    open_registration(&issuer);
    let home = Home::new();
    home.client("provider add corp").arg(issuer.issuer()).ok();

    home.login(&issuer, "");
    home.login(&issuer, "");
    assert_eq!(issuer.count("/register"), 1);

    issuer.set(|settings| settings.clients.clear());
    home.stop_daemon(Signal::KILL);
    let failed = home.client("token").run();
    assert!(!failed.status.success());
    failed.says("auth-client login corp");

    home.login(&issuer, "");
    home.stop_daemon(Signal::KILL);
    assert!(issuer.accepts(&home.token("")).is_some());
    assert!(home.config().contains("made-1"));

    // An outage says nothing of the client.
    let check = Filter::from(On::Refresh);
    issuer.once(check, authd_testkit::Fault::status(503));
    home.login(&issuer, "");
    assert_eq!(issuer.count("/register"), 2);
}

#[test]
fn a_new_scope_gets_a_new_client_which_replaces_the_old_only_on_success() {
    let issuer = Sandbox::start();
    open_registration(&issuer);
    let home = Home::new();
    home.client("provider add corp").arg(issuer.issuer()).ok();
    home.login(&issuer, "");

    issuer.once(On::Code, authd_testkit::Fault::error(400, "access_denied"));
    assert!(!home.try_login(&issuer, "--scope extra").status.success());
    assert!(home.config().contains("made-0"));
    home.token("--force-refresh");

    home.login(&issuer, "--scope extra");
    let registered = issuer.last("/register").json();
    assert!(registered["scope"].as_str().unwrap().contains("extra"));
    home.stop_daemon(Signal::KILL);
    assert!(issuer.accepts(&home.token("")).is_some());

    home.login(&issuer, "--scope extra");
    assert_eq!(issuer.count("/register"), 3);
}
