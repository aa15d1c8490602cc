//! Many callers at once.

use std::collections::BTreeSet;

use authd_testkit::{Home, OidcProvider, On, Process, Sandbox, claims, wait_until};

use super::{ON_DEMAND, expired_login};

const PROCESSES: usize = 300;
const AUDIENCES: usize = 10;

#[test]
fn three_hundred_processes_cause_one_refresh_and_ten_exchanges() {
    let sandbox = Sandbox::start();
    let home = expired_login(&sandbox, "");
    stampede(&home);
    assert_eq!(
        (
            sandbox.count(On::Refresh),
            sandbox.count(On::Exchange),
            sandbox.reuses()
        ),
        (1, AUDIENCES, 0)
    );
}

#[test]
#[ignore = "needs oidc-provider; run tests/run"]
fn three_hundred_processes_do_the_same_at_oidc_provider() {
    let provider = OidcProvider::start();
    provider.set_access_ttl(2);
    let home = Home::signed_in(&provider, ON_DEMAND);
    provider.set_access_ttl(600);
    let expiry = authd_testkit::unix_now() + 2;
    wait_until("the token to expire", || authd_testkit::unix_now() > expiry);

    stampede(&home);
    assert_eq!(
        (
            provider.grants("refresh_token"),
            provider.grants("token-exchange")
        ),
        (1, AUDIENCES as u64)
    );
    assert_eq!((provider.errors(), provider.revocations()), (vec![], 0));
}

#[test]
fn narrowed_refreshes_take_turns() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[provider.corp.exchange]\nkind = \"refresh\"");
    let hold = sandbox.hold_after(On::Refresh);
    let resource = |index: usize| format!("https://api-{}.example", index % AUDIENCES);
    let ask = |index| home.client("token --resource").arg(resource(index)).spawn();
    let mut callers: Vec<Process> = (0..4 * AUDIENCES).map(ask).collect();
    hold.wait_for_request();
    home.token("");
    assert_eq!(sandbox.count(On::Refresh), 1);

    hold.release();
    for (index, caller) in callers.iter_mut().enumerate() {
        assert_eq!(claims(&caller.wait().ok().line())["aud"], resource(index));
    }
    assert_eq!(
        (sandbox.count(On::Refresh), sandbox.reuses()),
        (AUDIENCES, 0)
    );
}

#[test]
fn cached_tokens_are_served_while_the_provider_hangs() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "timeout = 600");
    let cached = ["", "--audience cached"].map(|flags| (flags, home.token(flags)));

    let hold = sandbox.hold(On::Token);
    let mut stuck =
        ["token --audience slow", "token --force-refresh"].map(|words| home.client(words).spawn());
    wait_until("both requests to hang", || hold.arrived() == 2);
    for (flags, token) in &cached {
        assert_eq!(home.token(flags), *token);
    }
    home.client("status").ok();

    assert!(stuck.iter_mut().all(Process::is_running));
    hold.release();
    for caller in &mut stuck {
        caller.wait().ok();
    }
}

#[test]
fn one_slow_exchange_does_not_hold_up_another() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "timeout = 600");
    let hold = sandbox.hold(On::Exchange.with("audience", "slow"));
    let mut slow = home.client("token --audience slow").spawn();
    hold.wait_for_request();
    assert_eq!(claims(&home.token("--audience quick"))["aud"], "quick");
    hold.release();
    slow.wait().ok();
}

/// Starts every process, releases them together, and checks what each one gets.
fn stampede(home: &Home) {
    let audience = |index: usize| format!("https://api-{}.example", index % AUDIENCES);
    let start = |index| {
        home.sh(r#"read -r go; exec auth-client token --audience "$0""#)
            .arg(audience(index))
    };
    let mut callers: Vec<Process> = (0..PROCESSES).map(|index| start(index).spawn()).collect();
    callers.iter_mut().for_each(Process::close_stdin);

    let mut tokens = BTreeSet::new();
    for (index, caller) in callers.iter_mut().enumerate() {
        let token = caller.wait().ok().line();
        assert_eq!(claims(&token)["aud"], audience(index));
        tokens.insert(token);
    }
    assert_eq!(tokens.len(), AUDIENCES);
}
