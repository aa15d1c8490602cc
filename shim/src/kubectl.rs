//! `kubectl-credential-authd [selection] [--id-token]`, a client-go credential plugin.

use std::process::ExitCode;

use authd_client::cli::{RequestArgs, block_on, print, report, warn};
use authd_client::{Client, Error, ExposeSecret, Reason, Result};
use clap::{CommandFactory, Parser};
use serde_json::{Value, json};

use crate::bad_input;

const PREFIX: &str = "kubectl-credential-authd: ";

const V1: &str = "client.authentication.k8s.io/v1";
const V1BETA1: &str = "client.authentication.k8s.io/v1beta1";

/// Gives kubectl the tokens of authd. Run `auth-client setup kubectl` to use it
#[derive(Parser)]
#[command(name = "kubectl-credential-authd", version)]
struct Args {
    #[command(flatten)]
    request: RequestArgs,
}

/// Runs the helper with this process's arguments and environment.
pub fn main() -> ExitCode {
    run(Args::parse()).map_or_else(|error| report(PREFIX, &error), |()| ExitCode::SUCCESS)
}

/// The command line, for its man page.
pub fn command() -> clap::Command {
    Args::command()
}

/// Gives the API version that `KUBERNETES_EXEC_INFO` asks for.
pub fn parse(exec_info: &[u8]) -> Result<&'static str> {
    let info: Value = serde_json::from_slice(exec_info)
        .map_err(|_| bad_input("in KUBERNETES_EXEC_INFO is not JSON"))?;
    [V1, V1BETA1]
        .into_iter()
        .find(|version| info["apiVersion"] == *version)
        .ok_or_else(|| {
            Error::new(
                Reason::Config,
                format!("the API version {} is not supported", info["apiVersion"]),
            )
            .with_remedy(format!("set apiVersion to {V1} in the kubeconfig"))
        })
}

fn run(args: Args) -> Result<()> {
    let version = authd_proto::env_var("KUBERNETES_EXEC_INFO")
        .map_or(Ok(V1), |info| parse(info.as_bytes()))?;
    let token = block_on(Client::from_env().token(args.request.into()))?;
    warn(PREFIX, &token.warnings);
    let mut status = json!({ "token": token.secret.expose_secret() });
    if let Some(expiry) = token.expires_at {
        status["expirationTimestamp"] =
            humantime::format_rfc3339_seconds(expiry).to_string().into();
    }
    print(&format!(
        "{}\n",
        json!({ "apiVersion": version, "kind": "ExecCredential", "status": status })
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_two_known_versions_pass() {
        let info = |version: &str| {
            json!({ "apiVersion": version, "spec": { "interactive": false } }).to_string()
        };
        assert_eq!(
            [V1, V1BETA1].map(|version| parse(info(version).as_bytes())),
            [Ok(V1), Ok(V1BETA1)]
        );
        for bad in [&info("client.authentication.k8s.io/v1alpha1"), "[]", "{"] {
            assert_eq!(parse(bad.as_bytes()).unwrap_err().reason().exit_code(), 2);
        }
    }
}
