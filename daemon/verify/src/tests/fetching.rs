//! When keys are fetched, from where, and what an outage does.

use authd_testkit::{Fault, Key, On, Reply, ca_pem, claims, wait_until};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::*;

fn signed_as(kid: &str, key: &Key, sandbox: &Sandbox) -> String {
    key.sign_with_header(
        &json!({"alg": "RS256", "kid": kid}),
        &claims(&sandbox.mint(json!({}))),
    )
}

#[test]
fn a_cold_burst_shares_one_fetch() {
    let sandbox = Sandbox::start();
    let verdicts =
        Bench::new(&sandbox, json!({})).verdicts((0..30).map(|_| sandbox.mint(json!({}))));
    assert_eq!(verdicts, ["ok"; 30]);
    assert_eq!(
        (
            sandbox.count(On::Discovery),
            sandbox.count(On::Jwks),
            sandbox.count(On::Any)
        ),
        (1, 1, 2)
    );
}

#[test]
fn each_rotation_costs_one_fetch_and_fails_nobody() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({}));
    let first = sandbox.mint(json!({}));
    assert_eq!(bench.verdict(&first), "ok");
    for fetches in [2, 3] {
        sandbox.rotate_key();
        assert_eq!(
            bench.verdicts((0..20).map(|_| sandbox.mint(json!({})))),
            ["ok"; 20]
        );
        assert_eq!(sandbox.count(On::Jwks), fetches);
    }
    assert_eq!(bench.verdict(&first), "ok");
}

#[test]
fn a_new_key_under_the_old_id_is_found() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({}));
    assert_eq!(bench.verdict(&sandbox.mint(json!({}))), "ok");
    sandbox.edit(On::Jwks, |jwks| {
        jwks["keys"][0]["n"] = Key::stranger().jwk()["n"].take();
    });
    assert_eq!(
        bench.verdict(&signed_as(sandbox.key().kid(), Key::stranger(), &sandbox)),
        "ok"
    );
}

#[test]
fn a_flood_of_bad_tokens_causes_two_fetches() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({}));
    assert_eq!(bench.verdict(&sandbox.mint(json!({}))), "ok");
    for _wave in 0..3 {
        let unknown = (0..40).map(|n| signed_as(&format!("k{n}"), Key::stranger(), &sandbox));
        assert_eq!(bench.verdicts(unknown), ["unknown_key"; 40]);
        let forged = (0..40).map(|_| signed_as(sandbox.key().kid(), Key::stranger(), &sandbox));
        assert_eq!(bench.verdicts(forged), ["bad_signature"; 40]);
    }
    assert_eq!(sandbox.count(On::Jwks), 1 + 2);
}

#[test]
fn a_rotation_during_a_flood_is_seen_after_the_pause() {
    let sandbox = Sandbox::start();
    let pace = Pace {
        after_miss: Duration::from_millis(200),
        ..STILL
    };
    let bench = Bench::paced(pace, [("corp", trust(&sandbox, json!({})))]);
    assert_eq!(
        [0; 2].map(|_| bench.verdict(&signed_as("x", Key::stranger(), &sandbox))),
        ["unknown_key"; 2]
    );
    sandbox.rotate_key();
    wait_until("the new key", || {
        bench.verdict(&sandbox.mint(json!({}))) == "ok"
    });
}

#[test]
fn callers_who_hang_up_do_not_restart_the_fetch() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({"jwks_url": sandbox.url("/jwks")}));
    let token = sandbox.mint(json!({}));
    let hold = sandbox.hold(On::Jwks);
    for _ in 0..5 {
        let impatient = async {
            tokio::time::timeout(Duration::ZERO, bench.verifier.verify(&token, None)).await
        };
        assert!(bench.runtime.block_on(impatient).is_err());
    }
    hold.release();
    assert_eq!((bench.verdict(&token), sandbox.count(On::Jwks)), ("ok", 1));
}

#[test]
fn a_withdrawn_key_ends_when_the_copy_is_old() {
    let sandbox = Sandbox::start();
    let bench = Bench::paced(
        Pace {
            max_age: Duration::ZERO,
            ..STILL
        },
        [("corp", trust(&sandbox, json!({})))],
    );
    let token = sandbox.mint(json!({}));
    assert_eq!(bench.verdict(&token), "ok");
    sandbox.rotate_key();
    sandbox.retire_old_keys();
    assert_eq!(bench.verdict(&token), "unknown_key");
}

#[test]
fn known_keys_outlast_every_kind_of_outage() {
    let sandbox = Sandbox::start();
    let pace = Pace {
        max_age: Duration::ZERO,
        after_failure: Duration::ZERO,
        ..STILL
    };
    let token = sandbox.mint(json!({}));
    let not_keys = [
        Reply::html(200, "<p>maintenance"),
        Reply::json(200, json!({"error": "down"})),
    ];
    let faults = [
        Fault::status(503),
        Fault::status(404),
        Fault::Disconnect,
        Fault::EndlessBody,
    ];
    for fault in faults.into_iter().chain(not_keys.map(Fault::Reply)) {
        let bench = Bench::paced(pace, [("corp", trust(&sandbox, json!({})))]);
        assert_eq!(bench.verdict(&token), "ok");
        sandbox.always(On::Any, fault);
        assert_eq!([bench.verdict(&token), bench.verdict(&token)], ["ok"; 2]);
        assert!(
            bench
                .verify(&signed_as("new", Key::stranger(), &sandbox))
                .unwrap_err()
                .is_temporary()
        );
        assert_eq!(
            bench.verdict(&signed_as(sandbox.key().kid(), Key::stranger(), &sandbox)),
            "bad_signature"
        );
        sandbox.heal();
    }
}

#[test]
fn a_hanging_provider_does_not_hold_up_a_known_key() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({}));
    let token = sandbox.mint(json!({}));
    assert_eq!(bench.verdict(&token), "ok");
    let hold = sandbox.hold(On::Jwks);
    sandbox.rotate_key();
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| bench.verdict(&sandbox.mint(json!({}))));
        hold.wait_for_request();
        assert_eq!(bench.verdict(&token), "ok");
        hold.release();
        assert_eq!(waiting.join().unwrap(), "ok");
    });
}

#[test]
fn a_provider_that_is_down_is_not_hammered_and_is_tried_again() {
    let sandbox = Sandbox::start();
    let token = sandbox.mint(json!({}));
    sandbox.always(On::Jwks, Fault::status(500));
    let verdicts = Bench::new(&sandbox, json!({})).verdicts((0..20).map(|_| token.clone()));
    assert_eq!(
        (verdicts, sandbox.count(On::Jwks)),
        (vec!["keys_unavailable"; 20], 1)
    );

    sandbox.heal();
    sandbox.go_offline();
    let bench = Bench::paced(Pace::default(), [("corp", trust(&sandbox, json!({})))]);
    assert!(
        bench
            .verify(&token)
            .unwrap_err()
            .to_string()
            .ends_with("connection refused")
    );
    sandbox.go_online();
    wait_until("the provider to be tried again", || {
        bench.verdict(&token) == "ok"
    });
}

#[test]
fn a_new_config_keeps_the_keys_of_unchanged_tables() {
    let sandbox = Sandbox::start();
    let mut bench = Bench::new(&sandbox, json!({}));
    let token = sandbox.mint(json!({}));
    assert_eq!(bench.verdict(&token), "ok");
    sandbox.go_offline();
    bench.verifier = bench
        .verifier
        .reconfigured([("renamed".into(), trust(&sandbox, json!({})))].into());
    assert_eq!(bench.verify(&token).unwrap().trust, "renamed");
}

#[test]
fn nothing_is_fetched_from_where_a_token_points() {
    let sandbox = Sandbox::start();
    let elsewhere = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({}));
    assert_eq!(
        bench.verdict(&elsewhere.mint(json!({}))),
        "untrusted_issuer"
    );
    assert_eq!(sandbox.count(On::Any), 0);
    let url = elsewhere.url("/jwks");
    let key = Key::stranger();
    let header = json!({"alg": "RS256", "kid": url, "jku": url, "x5u": url, "jwk": key.jwk()});
    assert_eq!(
        bench.verdict(&key.sign_with_header(&header, &claims(&sandbox.mint(json!({}))))),
        "unknown_key"
    );

    sandbox.always(On::Jwks, Fault::Reply(Reply::redirect(&url)));
    assert_eq!(
        Bench::new(&sandbox, json!({})).verdict(&sandbox.mint(json!({}))),
        "keys_unavailable"
    );
    assert_eq!(elsewhere.count(On::Any), 0);
}

#[test]
fn the_override_reaches_an_internal_host_with_no_discovery() {
    let public = Sandbox::start();
    let internal = Sandbox::start();
    let bench = Bench::new(&public, json!({"jwks_url": internal.url("/jwks")}));
    assert_eq!(bench.verdict(&public.mint(json!({}))), "ok");
    assert_eq!((public.count(On::Any), internal.count(On::Any)), (0, 1));
}

#[test]
fn metadata_may_be_rfc_8414_but_must_be_the_issuers_own() {
    let sandbox = Sandbox::with(|settings| settings.oidc_discovery = false);
    let verify = || Bench::new(&sandbox, json!({})).verify(&sandbox.mint(json!({})));
    assert!(verify().is_ok());
    sandbox.set(|settings| settings.oidc_discovery = true);
    let with_password = sandbox.url("/jwks").replace("://", "://me:pw@");
    sandbox.edit(On::Discovery, move |metadata| {
        metadata["jwks_uri"] = json!(with_password);
    });
    assert!(verify().unwrap_err().to_string().contains("only https"));
    sandbox.edit(On::Discovery, |metadata| {
        metadata["issuer"] = json!("https://other.example");
    });
    assert!(
        verify()
            .unwrap_err()
            .to_string()
            .contains("it is for the issuer")
    );
}

#[test]
fn a_private_authority_is_trusted_only_through_ca_file() {
    let sandbox = Sandbox::start_tls();
    let token = sandbox.mint(json!({}));
    assert!(
        Bench::new(&sandbox, json!({}))
            .verify(&token)
            .unwrap_err()
            .to_string()
            .contains("`ca_file`")
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    let verify = |content: &[u8]| {
        std::fs::write(&file, content).unwrap();
        Bench::new(&sandbox, json!({"ca_file": file.path()})).verify(&token)
    };
    let from_windows = format!("\u{feff}{}", ca_pem().replace('\n', "\r\n"));
    assert!(verify(ca_pem().as_bytes()).is_ok());
    assert!(verify(&CertificateDer::from_pem_slice(ca_pem().as_bytes()).unwrap()).is_ok());
    assert!(
        verify(
            &from_windows
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<u8>>()
        )
        .is_ok()
    );
    assert!(
        verify(b"not a certificate")
            .unwrap_err()
            .to_string()
            .contains("must hold certificates")
    );
}

#[test]
fn only_https_goes_through_the_proxy() {
    let plain = Sandbox::start();
    let secure = Sandbox::start_tls();
    let proxy = Sandbox::start();
    proxy.always(On::Any, Fault::status(407));
    let ca_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&ca_file, ca_pem()).unwrap();
    let verify = |sandbox: &Sandbox, no_proxy: &str| {
        let keys =
            json!({"proxy": proxy.issuer(), "no_proxy": no_proxy, "ca_file": ca_file.path()});
        Bench::new(sandbox, keys).verify(&sandbox.mint(json!({})))
    };
    assert!(verify(&plain, "other.example").is_ok() && verify(&secure, "127.0.0.0/8").is_ok());
    assert_eq!(proxy.count(On::Any), 0);
    let refusal = verify(&secure, "other.example").unwrap_err().to_string();
    assert!(refusal.contains("the proxy failed"), "{refusal}");
    assert_eq!(proxy.last(On::Any).method, "CONNECT");
}
