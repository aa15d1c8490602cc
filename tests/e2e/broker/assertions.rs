//! The identity assertion grant: one company login opens other servers.

use authd_testkit::{Fault, Home, On, Reply, Sandbox, claims, unix_now};
use serde_json::json;

const ID_JAG: &str = "urn:ietf:params:oauth:token-type:id-jag";
const ASSERTION: &str = "the-assertion";
const API: &str = "https://wiki.test/mcp";

struct Company {
    idp: Sandbox,
    wiki: Sandbox,
    home: Home,
}

/// A login to `corp`, and a provider `wiki` that takes its word.
fn company() -> Company {
    let (idp, wiki) = (Sandbox::start(), Sandbox::start());
    idp.route(On::Exchange, |_, _| {
        Reply::json(
            200,
            json!({"access_token": ASSERTION, "issued_token_type": ID_JAG, "token_type": "N_A"}),
        )
    });
    wiki.route(On::JwtBearer, |wiki, request| {
        let token = wiki.mint(json!({"aud": request.param("resource"), "scope": request.param("scope"), "exp": unix_now() + 600}));
        Reply::json(200, json!({"access_token": token, "token_type": "Bearer", "expires_in": 600}))
    });

    let home = Home::signed_in(&idp, "");
    home.write("secret", "wiki-secret");
    home.add_config(&format!(
        "[provider.wiki]\nissuer = '{}'\nclient_id = 'wiki-client'\nclient_secret_file = '~/secret'\n\
         client_auth = 'post'\nresource = '{API}'\nscopes = 'read'\n\
         exchange = {{ kind = 'id-jag', provider = 'corp' }}\n",
        wiki.issuer()
    ));
    Company { idp, wiki, home }
}

#[test]
fn the_id_token_goes_to_the_company_and_only_the_assertion_to_the_server() {
    let Company { idp, wiki, home } = company();
    let token = home.token("--provider wiki");
    assert_eq!(claims(&token)["aud"], API);
    assert_eq!(home.token("--provider wiki"), token);

    let asked = idp.last(On::Exchange);
    assert_eq!(asked.param("requested_token_type").unwrap(), ID_JAG);
    assert_eq!(asked.param("audience").unwrap(), wiki.issuer());
    assert_eq!(asked.param("resource").unwrap(), API);
    assert_eq!(
        asked.param("subject_token").unwrap(),
        home.token("--provider corp --id-token")
    );
    assert!(!asked.body.contains("wiki-secret"));

    let redeemed = wiki.last(On::JwtBearer);
    assert_eq!(redeemed.param("assertion").unwrap(), ASSERTION);
    assert_eq!(redeemed.param("client_secret").unwrap(), "wiki-secret");
    assert!(
        idp.secrets()
            .iter()
            .all(|secret| !redeemed.body.contains(secret))
    );

    assert_eq!(
        claims(&home.token("--provider wiki --scope write"))["scope"],
        "write"
    );
    home.token("--provider wiki --force-refresh");
    assert_eq!((idp.count(On::Exchange), wiki.count(On::JwtBearer)), (3, 3));
    assert!(home.files_containing(ASSERTION).is_empty());
}

#[test]
fn the_server_follows_the_companys_login() {
    let Company {
        idp,
        home,
        wiki: _wiki,
    } = company();
    home.token("--provider wiki");
    home.client("status").ok().prints("wiki");

    for words in [
        "login wiki --scope write",
        "logout wiki",
        "orgs --provider wiki",
        "token --provider wiki --id-token",
    ] {
        home.client(words).fails(2, "name `corp` in its place");
    }
    home.client("token --provider wiki --org acme")
        .fails(2, "cannot ask for an org");

    home.client("logout corp").ok();
    home.client("token --provider wiki")
        .fails(3, "auth-client login corp");
    home.login(&idp, "wiki");
    home.token("--provider wiki");
}

#[test]
fn a_company_token_in_place_of_an_assertion_never_reaches_the_server() {
    let Company { idp, wiki, home } = company();
    idp.edit(On::Exchange, |reply| {
        reply["issued_token_type"] = json!("urn:ietf:params:oauth:token-type:access_token");
    });

    home.client("token --provider wiki")
        .fails(4, "other than an identity assertion");
    assert_eq!(wiki.count(On::Token), 0);
}

#[test]
fn the_servers_refusal_or_outage_leaves_the_company_login_alone() {
    let Company { idp, wiki, home } = company();
    wiki.once(On::JwtBearer, Fault::error(400, "invalid_grant"));
    home.client("token --provider wiki")
        .fails(4, "`wiki` refused");

    wiki.always(On::JwtBearer, Fault::status(429));
    home.client("token --provider wiki --scope write")
        .fails(5, "`wiki`");

    home.token("--provider corp --force-refresh");
    assert_eq!(idp.live_logins(), 1);
}
