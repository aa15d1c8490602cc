//! `aws-credentials`: the `credential_process` of AWS's libraries and command line.

use std::time::{Duration, SystemTime};

use authd_proto::{Result, v1};
use serde_json::json;

use super::errors::usage;
use super::flags::{RequestArgs, parse_non_blank, parse_span};
use super::output::print_json;
use crate::Client;
use crate::token::system_time;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    role: RoleArgs,
    #[command(flatten)]
    request: RequestArgs,
}

// Which role is meant, and where.
#[derive(clap::Args)]
pub(super) struct RoleArgs {
    /// The role to assume
    #[arg(long, value_name = "ARN", value_parser = parse_non_blank)]
    role_arn: Option<String>,
    /// The security token service, as for a region, MinIO or Ceph [default: AWS's global one]
    #[arg(long, value_name = "URL", value_parser = parse_non_blank)]
    sts_endpoint: Option<String>,
    /// The session's name in AWS's logs [default: authd]
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank)]
    session_name: Option<String>,
    /// How long the credentials last, from 15m to 12h [default: the service's own, 1h at AWS]
    #[arg(long, value_name = "SPAN", value_parser = parse_span)]
    duration: Option<Duration>,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let credentials = fetch(args, client).await?;
    let end = system_time(credentials.expires_at).unwrap_or(SystemTime::UNIX_EPOCH);

    print_json(&json!({
        "Version": 1,
        "AccessKeyId": credentials.access_key_id,
        "SecretAccessKey": credentials.secret_access_key,
        "SessionToken": credentials.session_token,
        "Expiration": humantime::format_rfc3339_seconds(end).to_string(),
    }))
}

pub(super) async fn fetch(args: Args, client: &Client) -> Result<v1::AwsCredentials> {
    let token = client.wire_request(args.request.into())?;
    if client.token_from_environment(&token)?.is_some() {
        // Going on with the daemon's login would act as someone other than the caller meant.
        return Err(usage(
            "a credential in the environment cannot be traded for a role",
            "unset AUTHD_TOKEN and AUTHD_API_KEY",
        ));
    }

    let role = args.role;
    let request = v1::GetAwsCredentialsRequest {
        token: Some(token),
        role_arn: role.arn()?.to_owned(),
        sts_endpoint: role.sts_endpoint.unwrap_or_default(),
        session_name: role.session_name.unwrap_or_default(),
        duration_seconds: role.duration.map_or(0, |it| {
            u32::try_from(it.as_secs().max(1)).unwrap_or(u32::MAX)
        }),
    };
    client
        .retrying(request, |mut rpc, request| async move {
            rpc.get_aws_credentials(request).await
        })
        .await
}

impl RoleArgs {
    /// The same role as arguments of `aws-credentials`.
    pub(super) fn to_words(&self) -> Result<Vec<String>> {
        let duration = self.duration.map(|it| it.as_secs().to_string());
        let flags = [
            ("role-arn", Some(self.arn()?)),
            ("sts-endpoint", self.sts_endpoint.as_deref()),
            ("session-name", self.session_name.as_deref()),
            ("duration", duration.as_deref()),
        ];

        let words = flags
            .iter()
            .filter_map(|(flag, value)| Some(format!("--{flag}={}", (*value)?)));
        Ok(words.collect())
    }

    /// The role. Only `setup aws --undo` does without one.
    fn arn(&self) -> Result<&str> {
        let missing = || {
            usage(
                "no role is named",
                "add --role-arn arn:aws:iam::ACCOUNT:role/NAME",
            )
        };
        self.role_arn.as_deref().ok_or_else(missing)
    }
}

impl Args {
    /// The profile that the arguments name, if any.
    pub(super) fn profile(&self) -> Option<&str> {
        self.request.profile()
    }
}
