//! `setup kubectl` changes one context, as kubectl reads the file, or changes nothing.

use std::fs;

use authd_testkit::{Cmd, Home, Sandbox};
use serde_json::{Value, json};

use super::signed_in;

const KUBECONFIG: &str = ".kube/config";

const PLAIN: &str = "\
apiVersion: v1
kind: Config
current-context: dev
users:
- name: old
  user:
    token: stale
contexts:
- name: dev
  context:
    cluster: ours
    user: old
";

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn anchors_are_refused_with_the_lines_to_add_and_a_remedy_that_works() {
    let anchored = PLAIN.replace("  context:\n", "  context: &base\n");

    for partner in [" *base\n", "\n    <<: *base\n    cluster: theirs\n"] {
        for context in ["dev", "partner"] {
            let home = Home::new();
            let before = format!("{anchored}- name: partner\n  context:{partner}");
            let path = home.write(KUBECONFIG, &before);
            let setup = || home.client("setup kubectl").arg(context);

            let refusal = setup()
                .fails(2, "anchors")
                .prints(&format!("name: \"authd-{context}\""));
            assert_eq!(fs::read_to_string(path).unwrap(), before);

            follow_hint(&home, &refusal.stderr);
            setup().ok();
            let mut expected = json!({"dev": "old", "partner": "old"});
            expected[context] = format!("authd-{context}").into();
            assert_eq!(users(&home), expected);
        }
    }
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn the_remedy_for_a_json_file_works() {
    let home = Home::new();
    home.write(KUBECONFIG, PLAIN);
    home.write(
        KUBECONFIG,
        kubectl(&home, "config view --raw -o json").ok().stdout,
    );

    follow_hint(&home, &home.client("setup kubectl").fails(2, "JSON").stderr);
    home.client("setup kubectl").ok();
    assert_eq!(users(&home), json!({"dev": "authd-dev"}));
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn undo_works_after_a_context_is_renamed_or_deleted() {
    for (change, undo, expected) in [
        (
            "rename-context dev new",
            "kubectl new --undo",
            json!({"new": "old"}),
        ),
        (
            "rename-context dev new",
            "kubectl dev --undo",
            json!({"new": "old"}),
        ),
        (
            "rename-context dev new",
            "--undo --all",
            json!({"new": "old"}),
        ),
        ("delete-context dev", "kubectl dev --undo", json!({})),
    ] {
        let home = Home::new();
        let path = home.write(KUBECONFIG, PLAIN);
        home.client("setup kubectl").ok();
        kubectl(&home, "config").words(change).ok();

        home.client("setup").words(undo).ok();
        assert_eq!(users(&home), expected);
        assert!(!fs::read_to_string(path).unwrap().contains("authd"));
        assert_eq!(home.client("setup list --json").ok().json(), json!([]));
    }
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn a_new_context_never_takes_over_the_user_of_another() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    home.write(KUBECONFIG, PLAIN);
    home.client("setup kubectl dev --profile acme").ok();
    kubectl(&home, "config rename-context dev first").ok();
    kubectl(
        &home,
        "config set-context dev --cluster theirs --user other",
    )
    .ok();

    home.client("setup kubectl dev --undo")
        .ok()
        .says("not set up");
    home.client("setup kubectl dev --profile beta").ok();
    assert_eq!(
        users(&home),
        json!({"dev": "authd-dev-2", "first": "authd-dev"})
    );
    kubectl(&home, "config view")
        .ok()
        .prints("--profile=acme")
        .prints("--profile=beta");

    home.client("setup --undo --all").ok();
    assert_eq!(users(&home), json!({"dev": "other", "first": "old"}));
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn a_user_in_an_earlier_file_cannot_stand_in_for_ours() {
    let home = Home::new();
    home.write(
        "first",
        "users:\n- name: authd-dev\n  user:\n    token: theirs\n",
    );
    home.write("second", PLAIN);
    home.set_env("KUBECONFIG", "first:second");

    home.client("setup kubectl").ok();
    assert_eq!(users(&home), json!({"dev": "authd-dev-2"}));
}

#[test]
fn the_selection_is_checked_and_its_provider_is_pinned() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let path = home.write(KUBECONFIG, PLAIN);

    home.client("setup kubectl --profile prdo")
        .fails(2, "no profile `prdo`");
    home.client("setup kubectl --provider crop")
        .fails(2, "no provider `crop`");
    assert_eq!(fs::read_to_string(&path).unwrap(), PLAIN);

    home.client("setup kubectl --org acme")
        .ok()
        .says("dev gets the tokens of provider corp");
    let arguments = r#"args: ["--org=acme","--provider=corp"]"#;
    assert!(fs::read_to_string(&path).unwrap().contains(arguments));
}

#[test]
fn a_caller_that_names_no_version_gets_the_kubeconfigs() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let path = home.write(KUBECONFIG, PLAIN);

    for version in ["v1", "v1beta1"] {
        home.client("setup kubectl --api-version").arg(version).ok();
        let text = fs::read_to_string(&path).unwrap();
        let list = text.lines().find_map(|it| it.trim().strip_prefix("args: "));
        let arguments: Vec<String> = serde_json::from_str(list.unwrap()).unwrap();

        let reply = home
            .program("kubectl-credential-authd", "")
            .args(arguments)
            .ok();
        let expected = format!("client.authentication.k8s.io/{version}");
        assert_eq!(reply.json()["apiVersion"], expected);
    }
}

fn kubectl(home: &Home, words: &str) -> Cmd {
    home.command("kubectl").words(words)
}

/// Each context's user, as kubectl reads them.
fn users(home: &Home) -> Value {
    let config = kubectl(home, "config view -o json").ok().json();
    let contexts = config["contexts"].as_array().into_iter().flatten();

    contexts
        .map(|it| (it["name"].as_str().unwrap(), it["context"]["user"].clone()))
        .collect()
}

/// Runs the command that a refusal ends with.
fn follow_hint(home: &Home, stderr: &str) {
    let command = stderr.rsplit('`').nth(1).unwrap();
    home.sh(&command.replace("FILE", KUBECONFIG)).ok();
}
