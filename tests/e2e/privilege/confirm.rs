//! `confirm = true`.

use std::fs;

use authd_testkit::{Home, Idp, On, Sandbox, wait_until};

use super::{boxed, git_request, lending};
use crate::common::{ACME_ID, stardag};

/// Logs each question on one line, waits for the file `answer`, and exits with what that holds.
const ASKPASS: &str = r#"echo "$SSH_ASKPASS_PROMPT $1" | tr '\n' ' ' >>"$HOME/asked"; echo >>"$HOME/asked"
until [ -e "$HOME/answer" ] || [ ! -d "$HOME" ]; do sleep 0.05; done; exit "$(cat "$HOME/answer")""#;

const YES: &str = "0";
const NO: &str = "1";

/// A home in which the profile `prod` needs confirmation, with these further keys under `[confirm]`.
fn guarded(sandbox: &Sandbox, keys: &str) -> Home {
    let home = lending(sandbox, &format!("[confirm]\n{keys}"));
    home.set_config(
        home.config()
            .replace("[profile.prod]", "[profile.prod]\nconfirm = true"),
    );
    home.script("askpass", ASKPASS);
    home
}

fn questions(home: &Home) -> Vec<String> {
    fs::read_to_string(home.path("asked"))
        .unwrap_or_default()
        .lines()
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_question_names_the_caller_and_the_token_and_a_yes_is_remembered() {
    let sandbox = Sandbox::start();
    let home = guarded(&sandbox, "askpass = '~/askpass'");
    home.write("answer", YES);
    for _ in 0..2 {
        home.command("bash")
            .args(["-c", "auth-client token --profile prod; exit $?"])
            .ok();
    }
    let [question] = &questions(&home)[..] else {
        panic!("{:?}", questions(&home))
    };
    for part in [
        "confirm ",
        "org `acme`",
        "audience `api`",
        "/auth-client ",
        "/bash ",
        "`corp`",
    ] {
        assert!(question.contains(part), "{part} in {question}");
    }

    // A yes covers neither another program nor another token.
    home.write("answer", NO);
    home.program("git-credential-authd", "get")
        .stdin(git_request("git.example.com"))
        .run()
        .says("declined")
        .lacks("eyJ");
    home.client("token --profile prod --audience other")
        .fails(4, "declined");
    assert_eq!(questions(&home).len(), 3);
    home.token("--profile payroll");
}

#[test]
fn an_answer_is_forgotten_after_its_time() {
    let sandbox = Sandbox::start();
    let home = guarded(
        &sandbox,
        "askpass = '~/askpass'\nremember = 1\nremember_denial = 1",
    );
    for (answer, code) in [(YES, 0), (NO, 4), (YES, 0)] {
        home.write("answer", answer);
        wait_until("the new answer to count", || {
            home.client("token --profile prod").run().code() == Some(code)
        });
    }
    assert_eq!(questions(&home).len(), 3);
}

#[test]
fn a_burst_shares_one_prompt_and_other_callers_do_not_wait_for_it() {
    for (answer, code) in [(YES, 0), (NO, 4)] {
        let sandbox = Sandbox::start();
        let home = guarded(&sandbox, "askpass = '~/askpass'\nremember_denial = 60");
        let mut burst: Vec<_> = (0..20)
            .map(|_| home.client("token --profile prod").spawn())
            .collect();
        wait_until("the prompt", || !questions(&home).is_empty());
        assert_eq!(sandbox.count(On::Exchange), 0);
        home.token("--profile payroll");
        home.write("answer", answer);
        assert!(
            burst
                .iter_mut()
                .all(|caller| caller.wait().code() == Some(code))
        );
        assert_eq!(questions(&home).len(), 1);
    }
}

#[test]
fn no_other_way_of_naming_the_token_avoids_the_question() {
    let sandbox = Sandbox::start();
    let home = guarded(
        &sandbox,
        "askpass = '~/askpass'\n[profile.twin]\norg = 'acme'",
    );
    home.write("answer", NO);
    // The last two could be exchanged for the org's token.
    for flags in [
        "--provider corp --org acme",
        "--org ACME",
        "--profile twin",
        "--profile payroll --org acme",
        "",
        "--id-token",
    ] {
        home.client("token").words(flags).fails(4, "confirmation");
    }
    home.client("token")
        .env("AUTHD_ORG", "acme")
        .fails(4, "confirmation");
    home.client("exec --org acme -- true")
        .fails(4, "confirmation");
    home.client("watch --org acme --file token")
        .fails(4, "confirmation");
    home.client("exec --only prod -- auth-client token")
        .fails(4, "confirmation");
    boxed(&home, "auth-client", "token").fails(4, "confirmation");
    assert_eq!(sandbox.count(On::Exchange), 0);
}

#[test]
fn an_orgs_id_does_not_avoid_the_question_for_its_slug() {
    let sandbox = Sandbox::start();
    let api = stardag(&sandbox);
    let home = guarded(&sandbox, "askpass = 'false'");
    let table = sandbox.provider_table("corp");
    home.set_config(home.config().replace(
        &table,
        &format!("{table}preset = 'stardag'\napi_url = '{api}'\n"),
    ));
    home.client("token --org")
        .arg(ACME_ID)
        .fails(4, "confirmation");
    home.token("--org beta");
}

#[test]
fn a_socket_can_ask_for_what_the_main_one_gives_freely() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "confirm = true\n[confirm]\naskpass = '~/askpass'");
    home.script("askpass", ASKPASS);
    home.token("--profile prod");
    home.write("answer", YES);
    boxed(&home, "auth-client", "token").ok();
    assert!(matches!(&questions(&home)[..], [question] if question.contains("Socket: box")));
}

#[test]
fn no_prompter_or_no_answer_means_no() {
    let sandbox = Sandbox::start();
    guarded(&sandbox, "askpass = '~/missing'")
        .client("token --profile prod")
        .fails(4, "could not ask");
    guarded(&sandbox, "pinentry = 'true'")
        .client("token --profile prod")
        .fails(4, "could not ask");
    guarded(&sandbox, "askpass = '~/askpass'\ntimeout = 1")
        .client("token --profile prod")
        .fails(4, "in time");
}

#[test]
fn nobody_is_asked_about_a_token_that_cannot_be_had() {
    let sandbox = Sandbox::start();
    let home = guarded(&sandbox, "askpass = '~/askpass'");
    home.client("logout").ok();
    home.client("token --profile prod").fails(3, "login");
    assert!(questions(&home).is_empty());
}

#[test]
#[ignore = "needs pinentry-tty; run tests/run"]
fn a_real_pinentry_shows_the_question_and_its_buttons_decide() {
    for (key, code) in [("a", 0), ("d", 4)] {
        let sandbox = Sandbox::start();
        let home = guarded(&sandbox, "");
        let mut terminal = home
            .command("script")
            .args(["-qfc", "tty; sleep 60", "/dev/null"])
            .spawn();
        home.add_config(&format!(
            "pinentry = ['pinentry-tty', '--ttyname', '{}']",
            terminal.stdout_line("/dev/").trim()
        ));
        let mut caller = home
            .client("token --profile prod --audience 100%0A")
            .spawn();
        terminal.stdout_line("org `acme`, audience `100%0A`");
        terminal.stdout_line("eny");
        wait_until("pinentry to take the key", || {
            terminal.send_line(key);
            !caller.is_running()
        });
        assert_eq!(caller.wait().code(), Some(code));
    }
}

#[test]
fn an_org_does_not_avoid_the_question_for_a_profile_that_has_none() {
    let sandbox = Sandbox::start();
    let home = lending(
        &sandbox,
        "[profile.admin]\naudience = 'admin-api'\nconfirm = true\n[confirm]\naskpass = 'false'",
    );
    for flags in [
        "--org beta --audience admin-api",
        "--org beta --resource admin-api/",
        "--org beta",
    ] {
        home.client("token").words(flags).fails(4, "confirmation");
    }
    home.token("--profile prod");
}

#[test]
fn a_no_stands_for_a_whole_restricted_socket_and_no_other() {
    let sandbox = Sandbox::start();
    let home = guarded(&sandbox, "askpass = '~/askpass'\nremember_denial = 60");
    home.write("answer", NO);
    boxed(&home, "auth-client", "token").fails(4, "declined");
    home.write("answer", YES);
    boxed(&home, "kubectl-credential-authd", "").fails(4, "declined");
    home.token("--profile prod");
    assert_eq!(questions(&home).len(), 2);
}

/// A home whose socket `box` asks before it gives either of two profiles.
fn asking_box(sandbox: &Sandbox) -> Home {
    let more = "confirm = true\n[confirm]\naskpass = '~/askpass'\nremember_denial = 0";
    let home = lending(sandbox, more);
    home.set_config(home.config().replace("['prod']", "['prod', 'payroll']"));
    home.script("askpass", ASKPASS);
    home
}

#[test]
fn a_no_on_a_restricted_socket_cancels_the_prompts_queued_behind_it() {
    let sandbox = Sandbox::start();
    let home = asking_box(&sandbox);

    // Five different questions, of which four may wait: when one is turned away, the rest are queued.
    let mut callers: Vec<_> = (0..5)
        .map(|number| {
            let shell = home.path(format!("shell-{number}"));
            home.command("cp").arg("/bin/sh").arg(&shell).ok();
            let caller = home
                .command(shell)
                .args(["-c", "auth-client token --profile prod; exit $?"]);
            caller
                .env("AUTHD_SOCK", home.path("box/authd.sock"))
                .spawn()
        })
        .collect();
    wait_until("a full queue", || {
        callers
            .iter()
            .any(|caller| caller.stderr().contains("already waiting"))
    });

    home.write("answer", NO);
    for caller in &mut callers {
        caller.wait().fails(4, "confirmation");
    }
    assert_eq!(questions(&home).len(), 1);
}

#[test]
fn a_no_on_a_restricted_socket_takes_back_its_earlier_yeses_for_good() {
    let sandbox = Sandbox::start();
    let home = asking_box(&sandbox);
    home.write("answer", YES);
    boxed(&home, "auth-client", "token --profile prod").ok();

    home.write("answer", NO);
    boxed(&home, "auth-client", "token --profile prod").ok();
    boxed(&home, "auth-client", "token --profile payroll").fails(4, "declined");

    // The no has run out already, so the person is asked again.
    boxed(&home, "auth-client", "token --profile prod").fails(4, "declined");
    assert_eq!(questions(&home).len(), 3);
}
