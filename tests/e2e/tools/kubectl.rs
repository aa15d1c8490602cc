//! The kubectl helper, alone and under kubectl.

use std::fs;

use authd_testkit::{Home, Reply, Sandbox, ca_pem, claims};
use serde_json::json;

use super::signed_in;

/// The first kubectl that has `client.authentication.k8s.io/v1`.
const FIRST_MINOR_WITH_V1: u32 = 22;

#[test]
fn the_reply_has_the_version_that_was_asked_for_and_the_expiry() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");
    let token = home.client("token --org beta --format json").ok().json();
    let helper = |version: &str| {
        let info = json!({"apiVersion": version, "kind": "ExecCredential", "spec": {"interactive": false}});
        home.program("kubectl-credential-authd", "--org beta")
            .env("KUBERNETES_EXEC_INFO", info.to_string())
    };
    for version in [
        "client.authentication.k8s.io/v1",
        "client.authentication.k8s.io/v1beta1",
    ] {
        let reply = helper(version).ok().json();
        assert_eq!(
            (&reply["apiVersion"], &reply["kind"]),
            (&json!(version), &json!("ExecCredential"))
        );
        assert_eq!(reply["status"]["token"], token["token"]);
        let expiry =
            humantime::parse_rfc3339(reply["status"]["expirationTimestamp"].as_str().unwrap())
                .unwrap();
        let expiry = expiry
            .duration_since(std::time::UNIX_EPOCH)
            .unwrap()
            .as_secs();
        assert!(expiry.abs_diff(token["expires_at"].as_u64().unwrap()) <= 1);
    }
    assert_eq!(
        helper("client.authentication.k8s.io/v1alpha1")
            .fails(2, "not supported")
            .stdout,
        ""
    );
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn kubectl_sends_the_access_token_or_the_id_token() {
    let sandbox = Sandbox::start_tls();
    sandbox.route("/echo", |_, request| {
        Reply::text(200, "text/plain", request.bearer().unwrap_or_default())
    });
    let home = signed_in(&sandbox, "");
    let before = kubeconfig(&home, &sandbox);
    let get = |path: &str| home.command("kubectl").words("get --raw").arg(path);
    get("/api/orgs/acme").fails(1, "logged in");

    for version in api_versions(&home) {
        home.client(&format!(
            "setup kubectl --profile acme --api-version {version}"
        ))
        .ok();
        assert_eq!(get("/api/orgs/acme").ok().json()["org_id"], "acme");
        assert!(!get("/api/orgs/beta").run().status.success());

        home.client(&format!(
            "setup kubectl dev --id-token --api-version {version}"
        ))
        .ok();
        let sent = get("/echo").ok().line();
        assert_eq!(
            (&sent, &claims(&sent)["aud"]),
            (&home.token("--id-token"), &json!("cli"))
        );
    }

    home.client("logout").ok();
    get("/echo").fails(1, "auth-client login");
    home.client("setup kubectl --undo").ok();
    assert_eq!(
        fs::read_to_string(home.path(".kube/config")).unwrap(),
        before
    );
}

#[test]
#[ignore = "needs kubectl; run tests/run"]
fn undo_works_after_kubectl_has_rewritten_the_file() {
    let sandbox = Sandbox::start_tls();
    let home = Home::new();
    kubeconfig(&home, &sandbox);
    let kubectl = |words: &str| home.command("kubectl").words(words).ok();
    home.client("setup kubectl --org acme").ok();
    kubectl("config set-context --current --namespace mine");

    home.client("setup kubectl --undo").ok();
    let config = kubectl("config view --output json")
        .lacks("authd-dev")
        .json();
    assert_eq!(
        config["contexts"][0]["context"],
        json!({"cluster": "sandbox", "user": "old", "namespace": "mine"})
    );
}

fn kubeconfig(home: &Home, sandbox: &Sandbox) -> String {
    let (server, ca) = (sandbox.issuer(), home.write("ca.pem", ca_pem()));
    let text = format!(
        "# My clusters.
apiVersion: v1
kind: Config
current-context: dev
clusters:
- name: sandbox
  cluster:
    server: {server}
    certificate-authority: {}
contexts:
- name: dev
  context:
    cluster: sandbox
    user: old
users:
- name: old
  user:
    token: stale
",
        ca.display()
    );
    home.write(".kube/config", &text);
    text
}

fn api_versions(home: &Home) -> &'static [&'static str] {
    let version = home
        .command("kubectl")
        .words("version --client --output json")
        .ok()
        .json();
    let minor = version["clientVersion"]["minor"]
        .as_str()
        .unwrap()
        .trim_end_matches('+');
    if minor.parse::<u32>().unwrap() < FIRST_MINOR_WITH_V1 {
        &["v1beta1"]
    } else {
        &["v1", "v1beta1"]
    }
}
