//! oras, which finds the docker helper through docker's own config file.

use std::sync::Arc;

use authd_testkit::{Sandbox, repository};

use super::docker::{registry, relay};
use super::gate::Gate;
use super::signed_in;

#[test]
#[ignore = "needs oras and docker-registry; run tests/run"]
fn oras_pushes_and_pulls_after_setup_docker() {
    let sandbox = Arc::new(Sandbox::start());
    let home = signed_in(&sandbox, "");
    let (_registry, port) = registry(&home);
    let gate = Gate::start(&sandbox, move |request| drop(relay(request, port)));

    let oras = |verb: &str, org: &str| {
        home.command(repository().join("target/test-tools/go/oras"))
            .args([verb, "--plain-http"])
            .arg(format!("{}/{org}/notes:1", gate.host))
    };
    let push = |org: &str| oras("push", org).arg("notes.txt");
    home.write("notes.txt", "hello");
    push("acme").fails(1, "credential");

    home.client(&format!("setup docker {} --profile acme", gate.host))
        .ok();
    push("acme").ok();
    push("beta").fails(1, "401");

    oras("pull", "acme").words("--output pulled").ok();
    assert_eq!(home.sh("cat pulled/notes.txt").ok().stdout, "hello");
    assert_eq!(gate.take_admitted(), ["Basic oauth2"]);

    home.client("logout").ok();
    oras("pull", "acme").fails(1, "auth-client login");
}
