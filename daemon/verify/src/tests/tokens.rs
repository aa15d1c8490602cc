//! Which tokens pass.

use authd_testkit::{Key, On, claims};
use aws_lc_rs::signature::{self as scheme, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, AlgorithmFamily, EncodingKey, Header};

use super::*;
use crate::{KeySet, unix_now, verify_with_client_secret};

fn key_set(keys: &Value) -> KeySet {
    KeySet::from_jwks(json!({"keys": keys}).as_object().unwrap()).unwrap()
}

fn key_pair(algorithm: Algorithm) -> (EncodingKey, Value) {
    let random = aws_lc_rs::rand::SystemRandom::new();
    let ecdsa = |name: &str, curve: &'static scheme::EcdsaSigningAlgorithm| {
        let der = EcdsaKeyPair::generate_pkcs8(curve, &random).unwrap();
        let pair = EcdsaKeyPair::from_pkcs8(curve, der.as_ref()).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let jwk = json!({"kty": "EC", "crv": name, "x": BASE64.encode(x), "y": BASE64.encode(y)});
        (EncodingKey::from_ec_der(der.as_ref()), jwk)
    };
    match algorithm {
        Algorithm::ES256 => ecdsa("P-256", &scheme::ECDSA_P256_SHA256_FIXED_SIGNING),
        Algorithm::ES384 => ecdsa("P-384", &scheme::ECDSA_P384_SHA384_FIXED_SIGNING),
        Algorithm::EdDSA => {
            let der = Ed25519KeyPair::generate_pkcs8(&random).unwrap();
            let x = BASE64.encode(
                Ed25519KeyPair::from_pkcs8(der.as_ref())
                    .unwrap()
                    .public_key(),
            );
            (
                EncodingKey::from_ed_der(der.as_ref()),
                json!({"kty": "OKP", "crv": "Ed25519", "x": x}),
            )
        }
        _ => {
            let mut jwk = Key::client().jwk();
            jwk.as_object_mut().unwrap().remove("alg");
            (
                EncodingKey::from_rsa_pem(Key::client().pem().as_bytes()).unwrap(),
                jwk,
            )
        }
    }
}

#[test]
fn every_algorithm_signs_and_verifies() {
    let families = [
        AlgorithmFamily::Rsa,
        AlgorithmFamily::Ec,
        AlgorithmFamily::Ed,
    ];
    for &algorithm in families.iter().flat_map(AlgorithmFamily::algorithms) {
        let (private, jwk) = key_pair(algorithm);
        let keys = key_set(&json!([jwk]));
        let token =
            jsonwebtoken::encode(&Header::new(algorithm), &json!({"sub": "a"}), &private).unwrap();
        assert_eq!(
            keys.verify_signature(&token).unwrap()["sub"],
            "a",
            "{algorithm:?}"
        );
        let altered = token.replace(
            &BASE64.encode(r#"{"sub":"a"}"#),
            &BASE64.encode(r#"{"sub":"b"}"#),
        );
        assert_eq!(
            keys.verify_signature(&altered),
            Err(Rejection::Signature),
            "{algorithm:?}"
        );
    }
}

#[test]
fn unusable_keys_are_skipped_and_spoil_no_others() {
    let key = Key::client();
    let token = key.sign(&json!({}));
    let changed = |name: &str, value: Value| {
        let mut jwk = key.jwk();
        jwk[name] = value;
        jwk
    };
    let mut keys = vec![
        changed("use", json!("enc")),
        changed("key_ops", json!(["encrypt"])),
        changed("alg", json!("RSA-OAEP")),
        changed("kty", json!("oct")),
        changed("kty", json!("AKP")),
        changed("n", json!(BASE64.encode([0xff; 128]))),
        json!("junk"),
    ];
    assert_eq!(
        key_set(&json!(keys))
            .verify_signature(&token)
            .unwrap_err()
            .code(),
        "unknown_key"
    );
    let modulus = BASE64.decode(key.jwk()["n"].as_str().unwrap()).unwrap();
    keys.push(changed(
        "n",
        json!(base64::prelude::BASE64_STANDARD.encode([vec![0], modulus].concat())),
    ));
    assert!(key_set(&json!(keys)).verify_signature(&token).is_ok());
}

#[test]
fn no_edit_of_a_token_passes_or_panics() {
    let keys = key_set(&json!([Key::client().jwk()]));
    let token = Key::client().sign(&json!({"sub": "alice", "exp": 1}));
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..2000 {
        let mut edited = token.clone();
        let start = random.usize(..=token.len());
        let end = token.len().min(start + random.usize(..3));
        edited.replace_range(
            start..end,
            random
                .choice(["", ".", "=", "A", "_", "é", " ", "\0", "e30"])
                .unwrap(),
        );
        assert_eq!(
            keys.verify_signature(&edited).is_ok(),
            edited == token,
            "{edited}"
        );
    }
}

#[test]
fn each_issuer_has_its_own_keys_and_audiences() {
    let corp = Sandbox::start();
    let partner = Sandbox::start();
    partner.rotate_key();
    partner.retire_old_keys();
    let trusts = [
        ("corp", trust(&corp, json!({}))),
        ("partner", trust(&partner, json!({"audiences": "b"}))),
    ];
    let bench = Bench::paced(STILL, trusts);
    assert_eq!(
        bench
            .verify(&partner.mint(json!({"aud": "b"})))
            .unwrap()
            .trust,
        "partner"
    );
    assert_eq!(
        bench.verdict(&corp.mint(json!({"aud": "b"}))),
        "wrong_audience"
    );
    assert_eq!(
        bench.verdict(&partner.key().sign(&claims(&corp.mint(json!({}))))),
        "unknown_key"
    );
}

#[test]
fn tables_for_one_issuer_are_told_apart_by_audience() {
    let sandbox = Sandbox::start();
    let table = |name: &'static str| (name, trust(&sandbox, json!({"audiences": name})));
    let bench = Bench::paced(STILL, [table("a"), table("b")]);
    assert_eq!(
        bench
            .verify(&sandbox.mint(json!({"aud": "b"})))
            .unwrap()
            .trust,
        "b"
    );
    assert_eq!(
        bench.verdict(&sandbox.mint(json!({"aud": "b", "exp": 1}))),
        "expired"
    );
}

#[test]
fn an_asked_audience_must_be_trusted_and_in_the_token() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({"audiences": ["a", "b"]}));
    let token = sandbox.mint(json!({"aud": ["a", "c"]}));
    let ask = |audience: &str| {
        bench
            .runtime
            .block_on(bench.verifier.verify(&token, Some(audience)))
    };
    assert!(ask("a").is_ok());
    assert!(matches!(ask("b"), Err(Rejection::Audience { .. })));
    assert!(matches!(ask("c"), Err(Rejection::UntrustedAudience(_))));
}

#[test]
fn the_account_audience_needs_the_opt_in() {
    let sandbox = Sandbox::start();
    let token = |aud: Value, client: &str| sandbox.mint(json!({"aud": aud, "azp": client}));
    assert_eq!(
        Bench::new(&sandbox, json!({})).verdict(&token(json!("account"), "cli")),
        "wrong_audience"
    );
    let bench = Bench::new(
        &sandbox,
        json!({"allow_account_audience": true, "clients": "cli"}),
    );
    assert_eq!(bench.verdict(&token(json!("account"), "cli")), "ok");
    assert_eq!(
        bench.verdict(&token(json!("account"), "wiki")),
        "untrusted_client"
    );
    assert_eq!(
        bench.verdict(&token(json!(null), "cli")),
        "missing_audience"
    );
}

#[test]
fn leeway_and_algorithms_can_be_narrowed() {
    let sandbox = Sandbox::start();
    let verdict = |keys: Value| {
        Bench::new(&sandbox, keys).verdict(&sandbox.mint(json!({"exp": unix_now() - 40})))
    };
    assert_eq!(verdict(json!({"algorithms": ["ES256"]})), "wrong_algorithm");
    assert_eq!(sandbox.count(On::Any), 0);
    assert_eq!(
        [verdict(json!({})), verdict(json!({"leeway": 300}))],
        ["expired", "ok"]
    );
}

#[test]
fn es512_verifies_with_a_p521_key() {
    let pair = EcdsaKeyPair::generate(&scheme::ECDSA_P521_SHA512_FIXED_SIGNING).unwrap();
    let (x, y) = pair.public_key().as_ref()[1..].split_at(66);
    let jwk = json!({"kty": "EC", "crv": "P-521", "x": BASE64.encode(x), "y": BASE64.encode(y)});
    let verify = |algorithm: &str| {
        let header = BASE64.encode(json!({"alg": algorithm}).to_string());
        let message = format!("{header}.e30");
        let random = aws_lc_rs::rand::SystemRandom::new();
        let signature = BASE64.encode(pair.sign(&random, message.as_bytes()).unwrap());
        key_set(&json!([jwk])).verify_signature(&format!("{message}.{signature}"))
    };

    assert!(verify("ES512").is_ok());
    assert_eq!(verify("ES256").unwrap_err().code(), "wrong_algorithm");
}

#[test]
fn a_client_secret_checks_its_own_hmac_and_nothing_else() {
    let sign = |algorithm: Algorithm, secret: &[u8]| {
        let key = EncodingKey::from_secret(secret).unwrap();
        jsonwebtoken::encode(&Header::new(algorithm), &json!({"sub": "a"}), &key).unwrap()
    };

    for algorithm in [Algorithm::HS256, Algorithm::HS384, Algorithm::HS512] {
        let token = sign(algorithm, b"secret");
        assert_eq!(
            verify_with_client_secret(&token, b"secret").unwrap()["sub"],
            "a"
        );
        assert_eq!(
            verify_with_client_secret(&token, b"other"),
            Err(Rejection::Signature)
        );
    }

    let by_key = Key::client().sign(&json!({}));
    let refusal = verify_with_client_secret(&by_key, b"secret").unwrap_err();
    assert_eq!(refusal.code(), "wrong_algorithm");
}

#[test]
fn client_id_stands_in_for_a_missing_audience_only_by_opt_in() {
    let sandbox = Sandbox::start();
    let token = |aud: Value, client: &str| sandbox.mint(json!({"aud": aud, "client_id": client}));
    let strict = Bench::new(&sandbox, json!({"audiences": "app"}));
    assert_eq!(
        strict.verdict(&token(Value::Null, "app")),
        "missing_audience"
    );

    let bench = Bench::new(
        &sandbox,
        json!({"audiences": "app", "client_id_as_audience": true}),
    );
    assert_eq!(bench.verdict(&token(Value::Null, "app")), "ok");
    assert_eq!(bench.verdict(&token(Value::Null, "wiki")), "wrong_audience");
    assert_eq!(
        bench.verdict(&token(json!("other"), "app")),
        "wrong_audience"
    );
}

#[test]
fn an_issuer_may_be_a_bare_name_if_its_keys_are_named() {
    let sandbox = Sandbox::start();
    let keys =
        json!({"issuer": "orders-api", "jwks_url": sandbox.url("/jwks"), "admin_group": "a"});
    let bench = Bench::new(&sandbox, keys);

    assert_eq!(
        bench.verdict(&sandbox.mint(json!({"iss": "orders-api", "groups": null}))),
        "ok"
    );
    assert_eq!(bench.verdict(&sandbox.mint(json!({}))), "untrusted_issuer");
    assert_eq!(sandbox.count(On::Any), 1);

    for (table, cause) in [
        (json!({"issuer": "orders-api"}), "set `jwks_url`"),
        (
            json!({"issuer": "a#b", "jwks_url": "https://a.example"}),
            "no `#`",
        ),
        (
            json!({"issuer": "a", "audiences": "a", "jwks_url": "https://a.example", "userinfo": true}),
            "set `userinfo_url`",
        ),
    ] {
        let (_, found) = serde_json::from_value::<Trust>(table)
            .unwrap()
            .validate()
            .unwrap_err();
        assert!(found.contains(cause), "{found}");
    }
}

#[test]
fn times_and_lists_are_read_as_in_other_tables_and_groups_stay_whole() {
    let table = json!({
        "leeway": "1m", "algorithms": "RS256, ES256", "audiences": "api, My App",
        "admin_group": "Domain Admins, EU",
    });
    let trust: Trust = serde_json::from_value(table).unwrap();

    assert_eq!(trust.leeway, Some(60));
    assert_eq!(*trust.algorithms, ["RS256", "ES256"]);
    assert_eq!(*trust.audiences, ["api", "My App"]);
    assert_eq!(*trust.admin_group, ["Domain Admins, EU"]);
}
