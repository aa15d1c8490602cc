//! A hint that names a key gives the command that sets it, and that command is the cure.

use authd_testkit::{Fault, Home, On, Output, Sandbox, ca_pem, claims};

/// The first quoted command or flag of the hint that starts so.
fn quoted(output: &Output, start: &str) -> String {
    let found = output.stderr.split('`').find(|it| it.starts_with(start));
    found.unwrap_or_else(|| panic!("{output:?}")).to_owned()
}

fn follow(home: &Home, output: &Output, placeholder: &str, value: &str) {
    let command = quoted(output, "auth-client pro");
    home.sh(&command.replace(placeholder, value)).ok();
}

#[test]
fn a_provider_with_no_token_exchange_is_told_to_narrow_at_a_refresh() {
    let sandbox = Sandbox::start();
    sandbox.always(On::Exchange, Fault::error(400, "unsupported_grant_type"));
    let home = Home::signed_in(
        &sandbox,
        "exchange.scope = 'organization:{org}'\nexchange.kind = 'token-exchange'",
    );

    let refused = home
        .client("token --org acme")
        .fails(2, "no token exchange");
    home.sh(&quoted(&refused, "auth-client provider set")).ok();
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
}

#[test]
fn a_missing_parameter_is_named() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "exchange.org_param = ''");

    let refused = home.client("token --org acme").fails(2, "no way to ask");
    follow(&home, &refused, "NAME", "organization");
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
}

#[test]
fn a_check_that_refuses_a_token_can_be_switched_off() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "exchange.check_audience = 'required'");
    sandbox.edit_access_claims(|claims| claims["aud"] = "alias".into());

    let refused = home.client("token --audience api").fails(4, "alias");
    home.sh(&quoted(&refused, "auth-client provider set")).ok();
    home.token("--audience api");
}

#[test]
fn a_blank_value_in_a_profile_is_filled_in() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[profile.a]\norg = ''");

    let refused = home.client("token --profile a").fails(2, "`org`");
    follow(&home, &refused, "VALUE", "acme");
    home.token("--profile a");
}

#[test]
fn an_unknown_authority_is_named_in_the_way_that_suits_the_command() {
    let (sandbox, home) = (Sandbox::start_tls(), Home::new());
    home.write("ca.pem", ca_pem());
    let add = || {
        home.client("provider add corp --client-id cli")
            .arg(sandbox.issuer())
    };

    let refused = add().fails(5, "certificate").lacks("provider set");
    let flag = quoted(&refused, "--set").replace("FILE", "~/ca.pem");
    add().words(&flag).ok();

    home.client("provider set corp --unset ca_file").ok();
    home.client("daemon stop").ok();
    let refused = home.client("login --no-browser").fails(5, "certificate");
    follow(&home, &refused, "FILE", "ca.pem");
    home.login(&sandbox, "");
}

#[test]
fn a_name_that_is_taken_leads_to_set_and_not_to_a_sign_out() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");

    let add = home.client("provider add corp").arg(sandbox.issuer());
    let refused = add.fails(2, "already exists").lacks("remove");
    follow(&home, &refused, "KEY=VALUE", "timeout=20");
    home.token("--force-refresh");
}
