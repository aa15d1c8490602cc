//! Where groups come from, and what follows from them.

use authd_testkit::{Fault, Key, On, claims};

use super::*;

#[test]
fn groups_come_from_a_nested_claim_in_any_shape() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({"groups_claim": "realm_access.roles"}));
    for roles in [json!(["ops"]), json!("ops"), json!("[\"ops\"]")] {
        let token = sandbox.mint(json!({"realm_access": {"roles": roles}}));
        assert_eq!(bench.verify(&token).unwrap().groups, ["ops"]);
    }
    assert!(
        bench
            .verify(&sandbox.mint(json!({"realm_access": {"roles": []}})))
            .unwrap()
            .groups
            .is_empty()
    );
    assert_eq!(sandbox.count(On::Userinfo), 0);
}

#[test]
fn a_nested_id_token_counts_only_if_it_verifies() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({"userinfo": true}));
    let groups_with = |id_token: String| {
        bench
            .verify(&sandbox.mint(json!({"groups": null, "azp": "cli", "id_token": id_token})))
            .unwrap()
            .groups
    };
    let genuine = sandbox.mint(json!({"aud": "cli", "groups": ["nested"]}));
    assert_eq!(groups_with(genuine.clone()), ["nested"]);

    let header = json!({"alg": "RS256", "kid": sandbox.key().kid()});
    let forged = Key::stranger().sign_with_header(&header, &claims(&genuine));
    let misfits = [
        ("sub", json!("bob")),
        ("aud", json!("other")),
        ("exp", json!(1)),
        ("iss", json!("x")),
    ];
    let misfits = misfits.map(|(name, value)| {
        let mut claims = claims(&genuine);
        claims[name] = value;
        sandbox.key().sign(&claims)
    });
    for bad in misfits.into_iter().chain([forged, "junk".into()]) {
        assert_eq!(
            groups_with(bad),
            ["/eng/platform"],
            "userinfo is next in line"
        );
    }
}

#[test]
fn userinfo_is_asked_only_where_groups_matter() {
    let sandbox = Sandbox::start();
    let token = sandbox.mint(json!({"groups": null}));
    let groups = |keys: Value| Bench::new(&sandbox, keys).verify(&token).unwrap().groups;
    assert!(
        groups(json!({})).is_empty()
            && groups(json!({"admin_group": "a", "userinfo": false})).is_empty()
    );
    assert_eq!(sandbox.count(On::Userinfo), 0);
    assert_eq!(groups(json!({"admin_group": "a"})), ["/eng/platform"]);
    assert_eq!(sandbox.last(On::Userinfo).bearer(), Some(token.as_str()));
}

#[test]
fn userinfo_that_refuses_gives_no_groups_and_one_that_fails_gives_no_verdict() {
    let sandbox = Sandbox::start();
    let bench = Bench::new(&sandbox, json!({"userinfo": true}));
    let token = sandbox.mint(json!({"groups": null}));
    sandbox.once(On::Userinfo, Fault::status(401));
    assert!(bench.verify(&token).unwrap().groups.is_empty());
    for fault in [
        Fault::status(503),
        Fault::status(429),
        Fault::StalledBody,
        Fault::EndlessBody,
    ] {
        sandbox.once(On::Userinfo, fault);
        assert_eq!(bench.verdict(&token), "userinfo_unavailable");
    }
    sandbox.edit(On::Userinfo, |userinfo| userinfo["sub"] = json!("bob"));
    assert!(
        bench.verify(&token).unwrap().groups.is_empty(),
        "they are someone else's"
    );
}

#[test]
fn orgs_and_admin_follow_from_the_allowed_groups() {
    let sandbox = Sandbox::start();
    let keys = json!({
        "allowed_groups": ["/eng/", "/ops/a"], "admin_group": "/ops/", "orgs_claim": "organization",
        "org_groups": {"acme": "/eng/", "infra": ["/ops/"]},
    });
    let bench = Bench::new(&sandbox, keys);
    let groups = ["/eng/a", "/engineering", "/ops/b"];
    let identity = bench
        .verify(&sandbox.mint(json!({"groups": groups, "organization": {"beta": {}}})))
        .unwrap();
    assert_eq!(
        json!([identity.groups, identity.orgs, identity.admin]),
        json!([["/eng/a"], ["beta", "acme"], false])
    );
    let identity = bench
        .verify(&sandbox.mint(json!({"groups": "/ops/a", "org_id": "ignored"})))
        .unwrap();
    assert_eq!(
        json!([identity.orgs, identity.admin]),
        json!([["infra"], true])
    );
}

#[test]
fn only_the_fixed_profile_claims_are_passed_on() {
    let sandbox = Sandbox::start();
    let token = sandbox
        .mint(json!({"name": "Alice", "email_verified": true, "phone_number": "1", "admin": true}));
    let identity = Bench::new(&sandbox, json!({})).verify(&token).unwrap();
    let expected = json!({"email": "alice@example.com", "email_verified": "true", "name": "Alice"});
    assert_eq!((json!(identity.profile), identity.admin), (expected, false));
}

#[test]
fn userinfos_groups_join_the_tokens_only_by_opt_in() {
    let sandbox = Sandbox::start();
    let token = sandbox.mint(json!({"groups": ["/ops"]}));
    let plain = Bench::new(&sandbox, json!({"userinfo": true}));
    assert_eq!(plain.verify(&token).unwrap().groups, ["/ops"]);

    let bench = Bench::new(&sandbox, json!({"merge_userinfo_groups": true}));
    assert_eq!(
        bench.verify(&token).unwrap().groups,
        ["/ops", "/eng/platform"]
    );

    sandbox.once(On::Userinfo, Fault::status(401));
    assert_eq!(bench.verify(&token).unwrap().groups, ["/ops"]);
    sandbox.once(On::Userinfo, Fault::status(503));
    assert_eq!(bench.verdict(&token), "userinfo_unavailable");
}

#[test]
fn loose_names_ignore_case_and_the_leading_slash_and_nothing_more() {
    let sandbox = Sandbox::start();
    let groups = [
        "ENG/a",
        "/Kube",
        "/engineering",
        "eng",
        "/\u{212a}ube",
        "//kube",
    ];
    let token = sandbox.mint(json!({"groups": groups}));
    let identity = |is_loose: bool| {
        let keys = json!({
            "allowed_groups": ["/eng/", "kube"], "admin_group": "kube", "loose_group_names": is_loose,
        });
        Bench::new(&sandbox, keys).verify(&token).unwrap()
    };

    assert!(identity(false).groups.is_empty());
    assert_eq!(identity(true).groups, ["ENG/a", "/Kube"]);
    assert!(identity(true).admin);
}
