//! `login` and `dev-login`.

mod first_run;
mod offer;
mod steps;

use std::path::PathBuf;

use authd_proto::v1::{self, LoginMethod};
use authd_proto::{Reason, Result};

use super::browser;
use super::flags::{LoginTarget, parse_non_blank, parse_scope};
use super::input::{self, Lines, Secret};
use super::output::{say, warn, warning};
use super::status::as_person;
use crate::{Client, environment};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    target: LoginTarget,
    /// Ask for this scope too, now and at every later login; may be repeated
    #[arg(long = "scope", value_name = "SCOPE", value_parser = parse_scope)]
    scopes: Vec<String>,
    /// Ask for what tokens for this audience will need, as --profile does for a profile
    #[arg(long, value_parser = parse_non_blank)]
    audience: Option<String>,
    /// Sign in on another device, with a code
    #[arg(long, group = "method")]
    device: bool,
    /// Print the URL, and wait for the callback or for the redirect URL to be pasted
    #[arg(long, group = "method")]
    no_browser: bool,
    /// Store an API key, read from standard input
    #[arg(long, groups = ["method", "source"])]
    api_key_stdin: bool,
    /// Store a bearer token, read from standard input
    #[arg(long, groups = ["method", "source"])]
    token_stdin: bool,
    /// Read the provider's client secret, private key or namespace key from standard input
    #[arg(long, group = "source")]
    secret_stdin: bool,
    /// Read that secret from a file
    #[arg(long, value_name = "FILE", group = "source")]
    secret_file: Option<PathBuf>,
    /// The upstream identity provider to go straight to
    #[arg(long, value_name = "HINT")]
    idp_hint: Option<String>,
    /// The tenant, domain or organization to sign in to
    #[arg(long, value_name = "HINT")]
    tenant_hint: Option<String>,
    /// The email address or user name to fill in
    #[arg(long, value_name = "HINT")]
    identity_hint: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct PasswordArgs {
    #[command(flatten)]
    target: LoginTarget,
    /// Who to sign in as
    #[arg(long)]
    username: String,
    /// Read the password from standard input; it is never stored
    #[arg(long)]
    password_stdin: bool,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let method = args.method();
    let secret = args.read_secret().await?;
    let mut lines = Lines::default();

    let is_first_run = secret.is_none() && first_run::is_needed(client).await?;
    let mut added = None;
    if is_first_run {
        let given = args.target.named_provider();
        added = Some(first_run::add_provider(given, client, &mut lines).await?);
    }

    let request = v1::LoginRequest {
        for_profile: args.target.named_profile().unwrap_or_default().to_owned(),
        for_audience: args.audience.unwrap_or_default(),
        add_scopes: args.scopes,
        selection: Some(args.target.with_provider(added).selection(client)),
        method: method.into(),
        has_display: !args.no_browser && browser::is_available(),
        idp_hint: args.idp_hint.unwrap_or_default(),
        tenant_hint: args.tenant_hint.unwrap_or_default(),
        identity_hint: args.identity_hint.unwrap_or_default(),
        ..v1::LoginRequest::default()
    };
    sign_in(&request, secret, client, &mut lines).await?;

    if is_first_run {
        first_run::try_token(client).await;
    }
    Ok(())
}

pub(super) async fn with_password(args: PasswordArgs, client: &Client) -> Result<()> {
    warning("dev-login is for development and emergencies; prefer `auth-client login`");
    let password =
        input::secret_if_allowed("password", "--password-stdin", args.password_stdin).await?;

    let request = v1::LoginRequest {
        selection: Some(args.target.selection(client)),
        method: LoginMethod::Password.into(),
        username: args.username,
        ..v1::LoginRequest::default()
    };
    sign_in(&request, Some(password), client, &mut Lines::default()).await
}

/// Signs in as a plain `login` would, for another command that needs the login.
pub(super) async fn as_configured(
    selection: v1::Selection,
    no_browser: bool,
    client: &Client,
) -> Result<()> {
    let method = if no_browser {
        LoginMethod::Browser
    } else {
        LoginMethod::Unspecified
    };

    let request = v1::LoginRequest {
        selection: Some(selection),
        method: method.into(),
        has_display: !no_browser && browser::is_available(),
        ..v1::LoginRequest::default()
    };
    sign_in(&request, None, client, &mut Lines::default()).await
}

impl Args {
    fn method(&self) -> LoginMethod {
        if self.device {
            LoginMethod::Device
        } else if self.no_browser {
            LoginMethod::Browser
        } else if self.api_key_stdin {
            LoginMethod::ApiKey
        } else if self.token_stdin {
            LoginMethod::Token
        } else {
            LoginMethod::Unspecified
        }
    }

    /// Reads the secret that the flags announce, if they announce one.
    async fn read_secret(&self) -> Result<Option<Secret>> {
        let secret = if self.api_key_stdin {
            input::secret("API key").await?
        } else if self.token_stdin {
            input::secret("token").await?
        } else if self.secret_stdin {
            input::secret("secret").await?
        } else if let Some(path) = &self.secret_file {
            input::secret_from_file(path).await?
        } else {
            return Ok(None);
        };

        Ok(Some(secret))
    }
}

/// Signs in, asking for a secret if one turns out to be needed, and says how it ended.
async fn sign_in(
    request: &v1::LoginRequest,
    secret: Option<Secret>,
    client: &Client,
    lines: &mut Lines,
) -> Result<()> {
    let may_ask = secret.is_none() && input::is_interactive();

    let login = match steps::follow(request, secret, client, lines).await {
        Err(error) if error.reason() == Reason::SecretRequired && may_ask => {
            say(error.to_string());
            let secret = input::secret("secret").await?;
            steps::follow(request, Some(secret), client, lines).await?
        }
        ended => ended?,
    };
    announce(&login);

    if input::is_interactive() {
        offer::first_profile(&login.provider, client, lines).await;
    }
    Ok(())
}

fn announce(login: &v1::LoginStatus) {
    let person = as_person(login);
    say(format!(
        "signed in to {}{person} (store: {})",
        login.provider, login.store
    ));

    warn("", &login.warnings);
    if let Some(credential) = environment::credential() {
        let variable = credential.variable;
        warning(format!(
            "{variable} is set, and is used in place of this login"
        ));
    }
}
