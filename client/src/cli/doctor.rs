//! `doctor`: the checks that only a client can make, the daemon's, and one for each set-up.

use std::process::ExitCode;

use anstyle::Style;
use authd_proto::v1::{self, Check, Verdict};
use authd_proto::{Result, VERSION, printable};
use serde_json::{Value, json};

use super::daemon::RESTART_REMEDY;
use super::flags::JsonFlag;
use super::output::{or_null, print, print_json};
use super::style::{ADVICE, BAD, DOUBTFUL, GOOD, Palette};
use super::{check, setup};
use crate::{Client, environment};

pub(super) async fn run(args: JsonFlag, client: &Client) -> Result<ExitCode> {
    let mut checks = Vec::new();
    checks.extend(environment_check());
    checks.extend(daemon_checks(client).await);

    let is_ok = checks.iter().all(|it| it.verdict() != Verdict::Failed);
    if args.json {
        let checks: Value = checks.iter().map(to_json).collect();
        print_json(&json!({ "ok": is_ok, "checks": checks }))?;
    } else {
        print(&checks.iter().map(to_text).collect::<String>())?;
    }

    if !is_ok {
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// A warning, if a variable stands in for the daemon.
fn environment_check() -> Option<Check> {
    let variable = environment::credential()?.variable;
    let detail = format!("{variable} is set, and is used in place of any login");

    Some(check::warned(
        "environment",
        detail,
        "unset it to use your login",
    ))
}

/// The checks that need the daemon, up to the first failure that the rest depend on.
async fn daemon_checks(client: &Client) -> Vec<Check> {
    let (address, info) = match reach(client).await {
        Ok(reached) => reached,
        Err(error) => return vec![check::failed("socket", &error)],
    };
    let mut checks = vec![
        check::passed("socket", format!("{address} answers, and belongs to you")),
        version_check(&info.version),
    ];

    if info.restricted {
        let detail = "this socket is restricted, so the other checks cannot run";
        let remedy = "run `auth-client doctor` on the main socket";
        checks.push(check::warned("daemon", detail, remedy));
        return checks;
    }

    match daemons_report(client).await {
        Ok(report) => checks.extend(report.checks),
        Err(error) => checks.push(check::failed("daemon", &error)),
    }

    checks.extend(setup::checks(client).await);
    checks
}

/// The daemon's address, and what it says of itself.
async fn reach(client: &Client) -> Result<(String, v1::DaemonInfo)> {
    let mut rpc = client.rpc().await?;
    let info = rpc.get_daemon_info(v1::Empty {}).await?.into_inner();

    Ok((client.address()?.to_string(), info))
}

async fn daemons_report(client: &Client) -> Result<v1::DoctorReport> {
    let mut rpc = client.rpc().await?;
    Ok(rpc.doctor(v1::Empty {}).await?.into_inner())
}

fn version_check(daemon: &str) -> Check {
    const NAME: &str = "daemon version";

    if daemon == VERSION {
        return check::passed(NAME, format!("{VERSION}, the same as this client"));
    }

    let detail = format!("the daemon is {daemon}, and this client is {VERSION}");
    check::warned(NAME, detail, RESTART_REMEDY)
}

fn verdict_name(check: &Check) -> &'static str {
    match check.verdict() {
        Verdict::Ok => "ok",
        Verdict::Warning | Verdict::Unspecified => "warning",
        Verdict::Failed => "failed",
    }
}

fn verdict_style(check: &Check) -> Style {
    match check.verdict() {
        Verdict::Ok => GOOD,
        Verdict::Warning | Verdict::Unspecified => DOUBTFUL,
        Verdict::Failed => BAD,
    }
}

fn to_text(check: &Check) -> String {
    let palette = Palette::of_stdout();
    let verdict = palette.paint(verdict_style(check), &format!("{:8}", verdict_name(check)));
    let finding = printable(&format!("{}: {}", check.name, check.detail));

    if check.remedy.is_empty() {
        return format!("{verdict} {finding}\n");
    }

    let label = palette.paint(ADVICE, "hint:");
    let remedy = printable(&check.remedy);
    format!("{verdict} {finding}\n{:8} {label} {remedy}\n", "")
}

fn to_json(check: &Check) -> Value {
    json!({
        "name": check.name,
        "verdict": verdict_name(check),
        "detail": check.detail,
        "remedy": or_null(&check.remedy),
    })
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
