//! One table of bad tokens, through every door that checks them.

use authd_testkit::{Key, Sandbox, claims, unix_now};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use super::service::*;

struct Bad {
    token: String,
    reason: &'static str,
    words: &'static str,
}

/// Every way to spoil `good`, which `key` signed.
#[expect(clippy::too_many_lines, reason = "it is one table of cases")]
fn spoil(good: &str, key: &Key) -> Vec<Bad> {
    let [header, payload, signature] = good.split('.').collect::<Vec<_>>()[..] else {
        panic!("not a JWT")
    };
    let changed = |part: &str, name: &str, value: Value| {
        let mut fields: Value = serde_json::from_slice(&BASE64.decode(part).unwrap()).unwrap();
        fields[name] = value;
        fields
            .as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        fields
    };
    let own_header = changed(header, "typ", json!("JWT"));
    let with_claim = |name: &str, value: Value| {
        key.sign_with_header(&own_header, &changed(payload, name, value))
    };
    let with_header = |name: &str, value: Value| {
        key.sign_with_header(&changed(header, name, value), &claims(good))
    };
    let message = |alg: &str| {
        format!(
            "{}.{payload}",
            BASE64.encode(changed(header, "alg", json!(alg)).to_string())
        )
    };
    let public_key = aws_lc_rs::hmac::Key::new(
        aws_lc_rs::hmac::HMAC_SHA256,
        key.jwk().to_string().as_bytes(),
    );
    let mac = BASE64.encode(aws_lc_rs::hmac::sign(
        &public_key,
        message("HS256").as_bytes(),
    ));
    let other_payload = BASE64.encode(changed(payload, "sub", json!("root")).to_string());
    [
        (
            with_claim("exp", json!(unix_now() - 120)),
            "expired",
            "the token expired",
        ),
        (
            with_claim("nbf", json!(unix_now() + 3600)),
            "not_yet_valid",
            "not valid yet",
        ),
        (
            with_claim("exp", json!(null)),
            "missing_claim",
            "no `exp` claim",
        ),
        (
            with_claim("exp", json!("never")),
            "invalid_claim",
            "`exp` claim has the wrong type",
        ),
        (
            format!("{header}.{other_payload}.{signature}"),
            "bad_signature",
            "signature is not valid",
        ),
        (
            format!("{header}.{payload}."),
            "bad_signature",
            "signature is not valid",
        ),
        (
            Key::stranger().sign_with_header(&own_header, &claims(good)),
            "bad_signature",
            "signature is not valid",
        ),
        (
            Key::stranger().sign(&claims(good)),
            "unknown_key",
            "unknown key",
        ),
        (
            with_claim("iss", json!("https://other.example/\"é\r\n")),
            "untrusted_issuer",
            "is not",
        ),
        (
            with_claim("aud", json!(null)),
            "missing_audience",
            "no audience",
        ),
        (
            with_claim("aud", json!("account")),
            "wrong_audience",
            "audience is \"account\"",
        ),
        (
            format!("{}.", message("none")),
            "wrong_algorithm",
            "algorithm \"none\"",
        ),
        (
            format!("{}.{mac}", message("HS256")),
            "wrong_algorithm",
            "algorithm \"HS256\"",
        ),
        (
            with_header("alg", json!("ES256")),
            "wrong_algorithm",
            "its key is not for",
        ),
        (
            with_header("alg", json!("PS256")),
            "wrong_algorithm",
            "its key is not for",
        ),
        (with_header("crit", json!(["b64"])), "malformed", "`crit`"),
        (
            with_claim("padding", json!("a".repeat(25_000))),
            "too_large",
            "too large",
        ),
        ("opaque-token".to_owned(), "malformed", "opaque"),
        ("a.b.c.d.e".to_owned(), "malformed", "encrypted"),
    ]
    .map(|(token, reason, words)| Bad {
        token,
        reason,
        words,
    })
    .into()
}

/// The table, and the genuine tokens of a provider that are no credential.
fn from_provider(sandbox: &Sandbox) -> Vec<Bad> {
    let unfit = [
        (json!({"sub": null}), "missing_claim", "no `sub` claim"),
        (json!({"cnf": {"jkt": "x"}}), "not_bearer", "bound to a key"),
        (json!({"events": {}}), "not_bearer", "logout"),
        (json!({"typ": "Refresh"}), "not_bearer", "refresh token"),
    ];
    let unfit = unfit.map(|(extra, reason, words)| Bad {
        token: sandbox.mint(extra),
        reason,
        words,
    });
    spoil(&alice(sandbox), sandbox.key())
        .into_iter()
        .chain(unfit)
        .collect()
}

#[test]
fn the_exchange_refuses_each_with_its_reason() {
    let sandbox = Sandbox::start();
    let mut service = Service::start(&sandbox);
    for Bad {
        token,
        reason,
        words,
    } in from_provider(&sandbox)
    {
        for page in [
            service.exchange(&token, "acme"),
            service.get("/me/orgs", &token),
        ] {
            refused(&page, 401, reason);
            assert!(
                page.json()["error_description"]
                    .as_str()
                    .unwrap()
                    .contains(words),
                "{page:?}"
            );
            assert_eq!(service.audit()["reason"], reason);
        }
    }
    passes(&service.exchange(&alice(&sandbox), "acme"));
}

#[test]
fn forward_auth_refuses_each_with_its_reason() {
    let sandbox = Sandbox::start();
    let service = Service::start(&sandbox);
    service.edit("audience = 'api'", "audience = 'api'\nkeys = 'known'");
    service.home.write("known/key.pem", Key::client().pem());
    let good = service.org_token(&alice(&sandbox), "acme");
    for Bad { token, reason, .. } in spoil(&good, Key::client()) {
        refused(&service.check("org=acme", &token), 401, reason);
        refused(&service.get("/orgs/acme/workspaces", &token), 401, reason);
    }
    passes(&service.check("org=acme", &good));
}

#[test]
fn auth_client_verify_exits_4_on_each_with_its_reason() {
    let sandbox = Sandbox::start();
    let home = verifying_home(sandbox.issuer(), "sandbox");
    for Bad { token, words, .. } in from_provider(&sandbox) {
        let output = home
            .client("verify")
            .stdin(&token)
            .fails(4, words)
            .lacks(&token);
        assert_eq!(output.stdout, "");
    }
    home.client("verify").stdin(alice(&sandbox)).ok();
}
