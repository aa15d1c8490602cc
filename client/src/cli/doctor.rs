//! `doctor`: the checks that only a client can make, then the daemon's.

use std::process::ExitCode;

use authd_proto::v1::{self, Check, Verdict};
use authd_proto::{Error, Result, VERSION, printable};
use serde_json::{Value, json};

use super::args::JsonFlag;
use super::daemon::RESTART_REMEDY;
use super::output::{or_null, print, print_json};
use crate::{Client, environment};

pub(super) async fn run(args: JsonFlag, client: &Client) -> Result<ExitCode> {
    let mut checks = Vec::new();
    if let Some((name, _)) = environment::credential() {
        let detail = format!("{name} is set, and is used in place of any login");
        checks.push(check(
            "environment",
            Verdict::Warning,
            detail,
            "unset it to use your login",
        ));
    }
    if let Err((name, error)) = ask_daemon(client, &mut checks).await {
        let remedy = error
            .remedy()
            .unwrap_or("run `authd` in a terminal to see its log");
        checks.push(check(name, Verdict::Failed, error.to_string(), remedy));
    }
    let is_ok = checks
        .iter()
        .all(|check| check.verdict() != Verdict::Failed);
    if args.json {
        print_json(
            &json!({ "ok": is_ok, "checks": checks.iter().map(to_json).collect::<Value>() }),
        )?;
    } else {
        print(&checks.iter().map(to_text).collect::<String>())?;
    }
    Ok(if is_ok {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// Adds checks until one fails that the rest depend on, and gives that one's name.
async fn ask_daemon(client: &Client, checks: &mut Vec<Check>) -> Result<(), (&'static str, Error)> {
    let reach = async {
        let mut rpc = client.rpc().await?;
        let info = rpc.get_daemon_info(v1::Empty {}).await?.into_inner();
        Ok((rpc, info, client.address()?))
    };
    let (mut rpc, info, address) = reach.await.map_err(|error: Error| ("socket", error))?;
    checks.push(check(
        "socket",
        Verdict::Ok,
        format!("{address} answers, and belongs to you"),
        "",
    ));
    checks.push(version_check(&info.version));
    if info.restricted {
        let detail = "this socket is restricted, so the other checks cannot run".to_owned();
        checks.push(check(
            "daemon",
            Verdict::Warning,
            detail,
            "run `auth-client doctor` on the main socket",
        ));
        return Ok(());
    }
    let report = rpc
        .doctor(v1::Empty {})
        .await
        .map_err(|status| ("daemon", status.into()))?;
    checks.extend(report.into_inner().checks);
    Ok(())
}

fn version_check(daemon: &str) -> Check {
    if daemon == VERSION {
        return check(
            "daemon version",
            Verdict::Ok,
            format!("{VERSION}, the same as this client"),
            "",
        );
    }
    let detail = format!("the daemon is {daemon}, and this client is {VERSION}");
    check("daemon version", Verdict::Warning, detail, RESTART_REMEDY)
}

fn check(name: &str, verdict: Verdict, detail: String, remedy: &str) -> Check {
    Check {
        name: name.to_owned(),
        verdict: verdict.into(),
        detail,
        remedy: remedy.to_owned(),
    }
}

fn verdict_name(check: &Check) -> &'static str {
    match check.verdict() {
        Verdict::Ok => "ok",
        Verdict::Warning | Verdict::Unspecified => "warning",
        Verdict::Failed => "failed",
    }
}

fn to_text(check: &Check) -> String {
    let line = printable(&format!(
        "{:8} {}: {}",
        verdict_name(check),
        check.name,
        check.detail
    ));
    match check.remedy.as_str() {
        "" => format!("{line}\n"),
        remedy => format!("{line}\n{:8} hint: {}\n", "", printable(remedy)),
    }
}

fn to_json(check: &Check) -> Value {
    let (verdict, remedy) = (verdict_name(check), or_null(&check.remedy));
    json!({ "name": check.name, "verdict": verdict, "detail": check.detail, "remedy": remedy })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_version_says_what_to_run() {
        assert_eq!(version_check(VERSION).verdict(), Verdict::Ok);
        let old = version_check("0.0.1");
        assert!(old.verdict() == Verdict::Warning && old.remedy.contains("daemon stop"));
    }
}
