//! `aws-credentials` and `setup aws`: with boto3 and moto, and with a sandbox for the faults.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use authd_testkit::{Cmd, Fault, Filter, Home, Moto, On, Reply, Sandbox, claims};

use super::signed_in;

const ROLE: &str = "arn:aws:iam::123456789012:role/deploy";

const WHO_AM_I: &str = "
import boto3
session = boto3.Session(profile_name='work')
print(session.client('sts').get_caller_identity()['Arn'], session.get_credentials().access_key)
";

fn sts() -> Filter {
    Filter::new(|request| request.path == "/sts")
}

/// Gives the sandbox a service whose credentials are numbered, and last `seconds`.
fn serve_sts(sandbox: &Sandbox, seconds: u64) {
    let issued = AtomicUsize::new(0);
    sandbox.route(sts(), move |_, _| {
        let number = issued.fetch_add(1, Ordering::SeqCst);
        let end =
            humantime::format_rfc3339_millis(SystemTime::now() + Duration::from_secs(seconds));
        let fields = format!(
            "<AccessKeyId>ASIA{number}</AccessKeyId><SecretAccessKey>role-secret</SecretAccessKey>\
             <SessionToken>\n  role-session\n</SessionToken><Expiration>{end}</Expiration>"
        );
        Reply::text(
            200,
            "text/xml",
            format!("<Result xmlns='urn:sts'><Credentials>{fields}</Credentials></Result>"),
        )
    });
}

fn sts_error(status: u16, code: &str, message: &str) -> Reply {
    let error = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    Reply::text(
        status,
        "text/xml",
        format!("<ErrorResponse>{error}</ErrorResponse>"),
    )
}

fn credentials(home: &Home, sandbox: &Sandbox, flags: &str) -> Cmd {
    home.client("aws-credentials --role-arn")
        .args([ROLE, "--sts-endpoint", &sandbox.url("/sts")])
        .words(flags)
}

#[test]
#[ignore = "needs moto and boto3; run tests/run"]
fn boto3_assumes_the_role_and_shares_its_credentials_between_processes() {
    let (sandbox, moto) = (Sandbox::start(), Moto::shared());
    let home = signed_in(&sandbox, "");
    let before = "[default]\nregion = eu-west-1\n";
    let config = home.write(".aws/config", before);
    home.client("setup aws work --profile acme --session-name alice --role-arn")
        .args([ROLE, "--sts-endpoint", moto.url()])
        .ok();

    let listed = home.client("setup list --json").ok().json();
    assert_eq!(listed[0]["profile"], "acme");

    let first = moto
        .boto3(&home, WHO_AM_I)
        .ok()
        .prints("assumed-role/deploy/alice");
    assert_eq!(moto.boto3(&home, WHO_AM_I).ok().stdout, first.stdout);
    home.client("doctor")
        .run()
        .prints("setup aws work: gets the role's credentials");

    home.client("logout").ok();
    moto.boto3(&home, WHO_AM_I)
        .fails(1, "auth-client login corp");

    home.client("setup aws work --undo").ok();
    assert_eq!(fs::read_to_string(config).unwrap(), before);
}

#[test]
fn the_selected_token_is_traded_once_and_audited_without_a_secret() {
    let sandbox = Sandbox::start();
    serve_sts(&sandbox, 3600);
    let home = signed_in(&sandbox, "");

    let flags = "--profile acme --audience sts --duration 2h";
    let callers: Vec<_> = (0..8)
        .map(|_| credentials(&home, &sandbox, flags).spawn())
        .collect();
    for mut caller in callers {
        let printed = caller.wait().ok().json();
        assert_eq!(printed["Version"], 1);
        assert_eq!(printed["AccessKeyId"], "ASIA0");
        assert_eq!(printed["SessionToken"], "role-session");
    }

    let request = sandbox.last(sts());
    let shown = claims(&request.param("WebIdentityToken").unwrap());
    assert_eq!(
        (&shown["org_id"], &shown["aud"]),
        (&"acme".into(), &"sts".into())
    );
    assert_eq!(request.param("DurationSeconds").unwrap(), "7200");

    credentials(&home, &sandbox, "--id-token").ok();
    let id_token = sandbox.last(sts()).param("WebIdentityToken").unwrap();
    assert_eq!(id_token, home.token("--id-token"));

    home.client("audit --json")
        .ok()
        .prints(&format!(r#""role":"{ROLE}""#));
    assert!(home.files_containing("role-secret").is_empty());
    assert!(home.files_containing("role-session").is_empty());
}

#[test]
fn an_expired_token_is_replaced_and_a_refusal_hides_the_token() {
    let sandbox = Sandbox::start();
    serve_sts(&sandbox, 3600);
    let home = signed_in(&sandbox, "");

    sandbox.once(
        sts(),
        Fault::Reply(sts_error(400, "ExpiredTokenException", "old")),
    );
    credentials(&home, &sandbox, "").ok();
    assert_eq!((sandbox.count(On::Refresh), sandbox.count(sts())), (1, 2));

    let token = home.token("");
    sandbox.always(
        sts(),
        Fault::Reply(sts_error(403, "AccessDenied", &format!("not {token}"))),
    );
    credentials(&home, &sandbox, "--force-refresh")
        .fails(4, "trust policy")
        .says("AccessDenied")
        .lacks(&token);
    home.token("--org beta");
}

#[test]
fn a_blip_is_ridden_out_and_a_reply_with_no_credentials_is_an_outage() {
    let sandbox = Sandbox::start();
    serve_sts(&sandbox, 3600);
    let home = signed_in(&sandbox, "");

    sandbox.once(
        sts(),
        Fault::Reply(sts_error(400, "IDPCommunicationError", "")),
    );
    credentials(&home, &sandbox, "").ok();

    sandbox.always(
        sts(),
        Fault::Reply(Reply::text(200, "text/xml", "<a>".repeat(50_000))),
    );
    credentials(&home, &sandbox, "--session-name other").fails(5, "holds no credentials");
}

#[test]
fn mistakes_are_refused_before_anything_is_sent() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, "");

    credentials(&home, &sandbox, "--duration 5m").fails(2, "15 minutes to 12 hours");
    credentials(&home, &sandbox, "--session-name a/b").fails(2, "session name");
    credentials(&home, &sandbox, "")
        .env("AUTHD_TOKEN", "x")
        .fails(2, "unset AUTHD_TOKEN");
    home.client("aws-credentials --role-arn deploy --sts-endpoint")
        .arg(sandbox.url("/sts"))
        .fails(2, "arn:aws:iam");
    assert_eq!(sandbox.count(sts()), 0);

    home.write(".aws/credentials", "[work]\naws_access_key_id = AKIA\n");
    home.client("setup aws work --role-arn")
        .arg(ROLE)
        .fails(2, "it has keys for work");
    assert!(!home.path(".aws/config").exists());
}

#[test]
fn policy_applies_as_it_does_to_the_token() {
    let sandbox = Sandbox::start();
    serve_sts(&sandbox, 3600);
    let guarded = "[profile.prod]\norg = 'beta'\nconfirm = true\n[confirm]\naskpass = 'false'\n";
    let home = Home::signed_in(
        &sandbox,
        &format!("[profile.acme]\norg = 'acme'\n{guarded}"),
    );
    credentials(&home, &sandbox, "--org beta").fails(4, "");

    let confined = |flags: &str| {
        home.client("exec --only acme -- auth-client aws-credentials --role-arn")
            .args([ROLE, "--sts-endpoint", &sandbox.url("/sts")])
            .words(flags)
    };
    confined("").fails(4, "needs a host rule");
    assert_eq!(sandbox.count(sts()), 0);

    home.add_config(&format!(
        "[host.'{}']\nprofile = 'acme'\n",
        sandbox.url("/sts")
    ));
    confined("").ok();
    confined("--id-token").fails(4, "restricted");
}
