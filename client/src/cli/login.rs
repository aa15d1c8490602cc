//! `login` and `dev-login`.

use std::path::PathBuf;
use std::time::Duration;

use authd_proto::v1::login_event::Event;
use authd_proto::v1::{self, LoginMethod};
use authd_proto::{Error, Reason, Result};
use indicatif::{ProgressBar, ProgressFinish};

use super::input::{self, Lines};
use super::output::{say, time_left, warn};
use super::{browser, orgs, status};
use crate::{Client, Rpc, environment};

const SPINNER_TICK: Duration = Duration::from_millis(120);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    target: Target,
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
    target: Target,
    /// Who to sign in as
    #[arg(long)]
    username: String,
    /// Read the password from standard input; it is never stored
    #[arg(long)]
    password_stdin: bool,
}

#[derive(clap::Args)]
pub(super) struct Target {
    /// The provider [default: that of the selected profile, or the only one]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    provider: Option<String>,
    /// Use this profile's provider
    #[arg(long, value_name = "NAME", conflicts_with = "provider")]
    profile: Option<String>,
}

impl Target {
    pub(super) fn selection(self, client: &Client) -> v1::Selection {
        client.with_ambient(v1::Selection {
            provider: self.provider.unwrap_or_default(),
            profile: self.profile.unwrap_or_default(),
            ..v1::Selection::default()
        })
    }
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let (method, secret) = (args.method(), args.secret().await?);
    let request = v1::LoginRequest {
        selection: Some(args.target.selection(client)),
        method: method.into(),
        has_display: !args.no_browser && browser::is_available(),
        idp_hint: args.idp_hint.unwrap_or_default(),
        tenant_hint: args.tenant_hint.unwrap_or_default(),
        identity_hint: args.identity_hint.unwrap_or_default(),
        secret,
        username: String::new(),
    };
    sign_in(request, client).await
}

pub(super) async fn with_password(args: PasswordArgs, client: &Client) -> Result<()> {
    say("warning: dev-login is for development and emergencies; prefer `auth-client login`");
    let request = v1::LoginRequest {
        selection: Some(args.target.selection(client)),
        method: LoginMethod::Password.into(),
        secret: input::secret_if_allowed("password", "--password-stdin", args.password_stdin)
            .await?,
        username: args.username,
        ..v1::LoginRequest::default()
    };
    sign_in(request, client).await
}

impl Args {
    fn method(&self) -> LoginMethod {
        match self {
            Self { device: true, .. } => LoginMethod::Device,
            Self {
                no_browser: true, ..
            } => LoginMethod::Browser,
            Self {
                api_key_stdin: true,
                ..
            } => LoginMethod::ApiKey,
            Self {
                token_stdin: true, ..
            } => LoginMethod::Token,
            _ => LoginMethod::Unspecified,
        }
    }

    async fn secret(&self) -> Result<Vec<u8>> {
        match self {
            Self {
                api_key_stdin: true,
                ..
            } => input::secret("API key").await,
            Self {
                token_stdin: true, ..
            } => input::secret("token").await,
            Self {
                secret_stdin: true, ..
            } => input::secret("secret").await,
            Self {
                secret_file: Some(path),
                ..
            } => input::secret_from_file(path).await,
            _ => Ok(Vec::new()),
        }
    }
}

async fn sign_in(request: v1::LoginRequest, client: &Client) -> Result<()> {
    let mut lines = Lines::default();
    let may_ask = request.secret.is_empty() && input::is_interactive();
    let login = match follow(request.clone(), client.rpc().await?, &mut lines).await {
        Err(error) if error.reason() == Reason::SecretRequired && may_ask => {
            say(error.to_string());
            let request = v1::LoginRequest {
                secret: input::secret("secret").await?,
                ..request
            };
            follow(request, client.rpc().await?, &mut lines).await?
        }
        result => result?,
    };
    let person = status::person(&login)
        .map(|person| format!(" as {person}"))
        .unwrap_or_default();
    say(format!(
        "signed in to {}{person} (store: {})",
        login.provider, login.store
    ));
    warn("", &login.warnings);
    if let Some((name, _)) = environment::credential() {
        say(format!(
            "warning: {name} is set, and is used in place of this login"
        ));
    }
    if input::is_interactive() {
        orgs::offer_profile(&login.provider, client, &mut lines).await;
    }
    Ok(())
}

/// Shows each step of a login to the person, until it ends.
async fn follow(
    request: v1::LoginRequest,
    mut rpc: Rpc,
    lines: &mut Lines,
) -> Result<v1::LoginStatus> {
    let has_display = request.has_display;
    let mut events = rpc.login(request).await?.into_inner();
    let mut next = events.message().await;
    loop {
        let Some(v1::LoginEvent { event }) = next? else {
            return Err(Error::new(
                Reason::DaemonUnreachable,
                "the daemon stopped during the login",
            )
            .with_remedy("run `auth-client login` again"));
        };
        let attend = async {
            match &event {
                Some(Event::OpenUrl(step)) => {
                    attend_browser(step, has_display, &mut rpc, lines).await;
                }
                Some(Event::DeviceCode(step)) => attend_device(step).await,
                _ => {}
            }
            std::future::pending().await
        };
        if let Some(Event::SignedIn(signed_in)) = &event {
            return Ok(signed_in.login.clone().unwrap_or_default());
        }
        next = tokio::select! {
            biased;
            never = attend => never,
            next = events.message() => next,
        };
    }
}

async fn attend_browser(step: &v1::OpenUrl, has_display: bool, rpc: &mut Rpc, lines: &mut Lines) {
    let opens_browser = has_display && !step.joined;
    announce_joining(step.joined, &step.provider);
    say(if opens_browser {
        format!(
            "opening your browser to sign in to {}; if it does not open, visit:",
            step.provider
        )
    } else {
        format!(
            "to sign in to {}, open this URL in a browser:",
            step.provider
        )
    });
    show_url(&step.url);
    if has_display {
        let has_failed = async {
            if !opens_browser || browser::open(&step.url).await {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            () = has_failed => {}
            () = spin("waiting for the browser", step.expires_at) => {}
        }
        say("warning: no browser could be opened; open the URL yourself, or set BROWSER");
    }
    say("if the browser ends on a page that does not load, paste that page's address here");
    while let Some(redirect_url) = lines.next().await {
        if redirect_url.is_empty() {
            continue;
        }
        let request = v1::CompleteLoginRequest {
            provider: step.provider.clone(),
            redirect_url,
        };
        match rpc.complete_login(request).await.map_err(Error::from) {
            Err(error) if error.reason() == Reason::Usage => {
                say(format!("warning: {}", error.with_remedy_inline()));
            }
            // The login's own stream tells how it ended.
            _ => return,
        }
    }
}

async fn attend_device(step: &v1::DeviceCode) {
    announce_joining(step.joined, &step.provider);
    say(format!(
        "to sign in to {}, open this URL on any device:",
        step.provider
    ));
    if step.verification_uri_complete.is_empty() {
        show_url(&step.verification_uri);
        say(format!("and enter the code: {}", step.user_code));
    } else {
        show_url(&step.verification_uri_complete);
        say(format!(
            "and check that it shows the code: {}",
            step.user_code
        ));
    }
    spin("waiting for approval", step.expires_at).await;
}

fn announce_joining(has_joined: bool, provider: &str) {
    if has_joined {
        say(format!(
            "joining the login to {provider} that is already pending"
        ));
    }
}

fn show_url(url: &str) {
    for line in ["", url, ""] {
        say(line);
    }
}

/// Shows a spinner with the time left, on a terminal, until it is dropped.
async fn spin(doing: &str, expires_at: i64) {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    if spinner.is_hidden() {
        return std::future::pending().await;
    }
    loop {
        let left = time_left(expires_at).map(|left| left.as_secs());
        let left = left
            .map(|left| format!(", {}:{:02} left", left / 60, left % 60))
            .unwrap_or_default();
        spinner.set_message(format!("{doing}{left} (Ctrl-C cancels)"));
        spinner.tick();
        tokio::time::sleep(SPINNER_TICK).await;
    }
}
