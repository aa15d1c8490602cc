//! A blank value never means "unset", which would give a broader token than was asked for.

use authd_client::{Address, Client, Reason, TokenRequest};
use authd_testkit::{Home, Sandbox};

use super::signed_in;
use crate::common::runtime;

const BLANKS: [&str; 2] = ["", " \t"];

const SELECTION: &str = "--profile --provider --org --workspace --audience --resource --scope";

/// Each command, with its flags that select or check something.
const COMMANDS: [(&str, &str); 15] = [
    ("token", SELECTION),
    ("watch --file token", SELECTION),
    ("info", SELECTION),
    ("orgs", SELECTION),
    ("workspaces", SELECTION),
    ("setup kubectl", SELECTION),
    ("exec", SELECTION),
    ("exec", "--only"),
    ("login", "--profile --"),
    ("logout", "--profile --"),
    ("dev-login --username alice", "--profile --"),
    ("verify", "--audience --org"),
    ("provider add other", "--scope"),
    (
        "profile add prod",
        "--provider --org --workspace --audience --resource --scope --directory",
    ),
    ("setup git git.example.com", "--profile"),
];

#[test]
fn every_selecting_flag_refuses_a_blank_value_before_a_daemon_starts() {
    let home = Home::new();

    for (command, flags) in COMMANDS {
        for flag in flags.split(' ') {
            for blank in BLANKS {
                let run = home.client(command).args([flag, blank]);
                assert_eq!(run.fails(2, "invalid value").stdout, "");
            }
        }
    }
    for flag in SELECTION.split(' ') {
        let helper = home.program("kubectl-credential-authd", flag);
        helper.arg(" ").fails(2, "invalid value");
    }
    for command in ["token", "profile add prod", "provider add other"] {
        home.client(command)
            .args(["--scope", ", ,"])
            .fails(2, "names no scope");
    }

    assert_eq!(home.daemon_pid(), None);
}

#[test]
fn the_library_refuses_an_empty_value_that_the_wire_would_take_for_unset() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let client = Client::at(Address::new(home.socket()).unwrap());
    let request = TokenRequest::new().org("");

    runtime().block_on(async {
        assert!(client.token(TokenRequest::new()).await.is_ok());

        let error = client.token(request.clone()).await.unwrap_err();
        assert_eq!(error.reason(), Reason::Usage);

        let error = client.watch(request).next().await.unwrap_err();
        assert_eq!(error.to_string(), "the org is blank");
    });
}
