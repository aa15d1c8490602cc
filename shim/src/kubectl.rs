//! `kubectl-credential-authd [selection] [--id-token]`, a client-go credential plugin.

use std::process::ExitCode;

use authd_client::cli::{RequestArgs, block_on, print};
use authd_client::{Error, ExposeSecret, Reason, Result, Token};
use clap::{CommandFactory, Parser};
use serde_json::{Value, json};

use crate::helper::Helper;
use crate::input::bad_input;

const HELPER: Helper = Helper("kubectl-credential-authd: ");

const API_GROUP: &str = "client.authentication.k8s.io";
const V1: &str = "client.authentication.k8s.io/v1";
const V1BETA1: &str = "client.authentication.k8s.io/v1beta1";

/// Gives kubectl the tokens of authd. Run `auth-client setup kubectl` to use it
#[derive(Parser)]
#[command(name = "kubectl-credential-authd", version)]
struct Args {
    /// The version of the credential API to answer in, for a caller that does not say
    #[arg(long, value_name = "VERSION", default_value = "v1", value_parser = ["v1", "v1beta1"])]
    api_version: String,
    #[command(flatten)]
    request: RequestArgs,
}

/// Runs the helper with this process's arguments and environment.
pub fn main() -> ExitCode {
    HELPER.exit(run(Args::parse()))
}

/// The command line, for its man page.
pub fn command() -> clap::Command {
    Args::command()
}

/// Gives the API version that `KUBERNETES_EXEC_INFO` asks for.
pub fn parse(exec_info: &[u8]) -> Result<&'static str> {
    let info: Value = serde_json::from_slice(exec_info)
        .map_err(|_| bad_input("in KUBERNETES_EXEC_INFO is not JSON"))?;

    let asked = &info["apiVersion"];
    if let Some(known) = [V1, V1BETA1].into_iter().find(|known| asked == known) {
        return Ok(known);
    }

    let message = format!("the API version {asked} is not supported");
    let remedy = format!("set apiVersion to {V1} in the kubeconfig");
    Err(Error::new(Reason::Config, message).with_remedy(remedy))
}

fn run(args: Args) -> Result<()> {
    let api_version = match authd_proto::env_var("KUBERNETES_EXEC_INFO") {
        Some(info) => parse(info.as_bytes())?.to_owned(),
        None => format!("{API_GROUP}/{}", args.api_version),
    };

    let token = block_on(HELPER.client().token(args.request.into()))?;
    HELPER.warn(&token.warnings);

    print(&format!("{}\n", exec_credential(&api_version, &token)))
}

fn exec_credential(api_version: &str, token: &Token) -> Value {
    let mut status = json!({ "token": token.secret.expose_secret() });
    if let Some(expiry) = token.expires_at {
        let timestamp = humantime::format_rfc3339_seconds(expiry).to_string();
        status["expirationTimestamp"] = timestamp.into();
    }

    json!({ "apiVersion": api_version, "kind": "ExecCredential", "status": status })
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
