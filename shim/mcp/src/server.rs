//! HTTP requests to the MCP server, each with the token that the daemon gives at that moment.

use std::time::Duration;

use authd_client::{Client, Error, ExposeSecret, Reason, Result, Token, cli};
use authd_verify::http::{ClientOptions, bearer_parameter, describe};
use reqwest::header::{
    ACCEPT, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, LOCATION, WWW_AUTHENTICATE,
};
use reqwest::{Method, Response, StatusCode};
use tokio::time::timeout;
use url::Url;

use crate::message::{MAX_MESSAGE_BYTES, Message, too_long};
use crate::stdio::PREFIX;

/// Idle connections that are kept for later requests.
const IDLE_CONNECTIONS: usize = 4;

/// Shorter than servers keep an idle connection, so that no request meets one that is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// A shorter secret is not looked for in replies, where it could turn up by chance.
const MIN_HIDDEN_BYTES: usize = 16;

/// The MCP server, and the daemon that has its tokens.
pub(crate) struct Server {
    url: Url,
    http: reqwest::Client,
    daemon: Client,
}

/// A request to the server's URL.
pub(crate) struct Request<'a> {
    pub(crate) method: Method,
    pub(crate) headers: HeaderMap,
    pub(crate) message: Option<&'a Message>,
    /// How long the server may be silent, before its reply and within it.
    pub(crate) patience: Duration,
}

/// A reply whose body has not been read.
pub(crate) struct Reply {
    response: Response,
    token: Token,
    patience: Duration,
}

impl Server {
    pub(crate) fn new(url: Url) -> Result<Self> {
        let builder = ClientOptions::default().builder().map_err(bad_setup)?;
        let http = builder
            .pool_max_idle_per_host(IDLE_CONNECTIONS)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .build()
            .map_err(bad_setup)?;

        Ok(Self {
            url,
            http,
            daemon: cli::client(PREFIX),
        })
    }

    /// Sends a request. After a 401, it drops that token and tries once more.
    pub(crate) async fn send(&self, request: &Request<'_>) -> Result<Reply> {
        let reply = self.send_once(request).await?;
        if reply.status() != StatusCode::UNAUTHORIZED {
            return Ok(reply);
        }

        let refused = Some(&reply.token.secret);
        self.daemon
            .drop_host_token(self.url.as_str(), refused)
            .await?;
        self.send_once(request).await
    }

    async fn send_once(&self, request: &Request<'_>) -> Result<Reply> {
        let token = self.token().await?;
        let (name, value) = token_header(&token)?;

        let mut builder = self
            .http
            .request(request.method.clone(), self.url.clone())
            .headers(request.headers.clone())
            .header(ACCEPT, "application/json, text/event-stream")
            .header(name, value);
        if let Some(message) = request.message {
            builder = builder.header(CONTENT_TYPE, "application/json");
            builder = builder.body(message.text().to_owned());
        }

        let response = within(request.patience, builder.send()).await?;
        Ok(Reply {
            response,
            token,
            patience: request.patience,
        })
    }

    /// The token of the URL's host rule. With no rule, nothing is sent anywhere.
    async fn token(&self) -> Result<Token> {
        let url = self.url.as_str();
        let Some(credential) = self.daemon.host_credential(url).await? else {
            let message = format!("no host rule covers {url}, or this socket does not serve it");
            return Err(Error::new(Reason::NoHostRule, message)
                .with_remedy(format!("run `auth-client setup mcp {url}`")));
        };

        cli::warn(PREFIX, &credential.token.warnings);
        Ok(credential.token)
    }
}

impl Reply {
    pub(crate) fn status(&self) -> StatusCode {
        self.response.status()
    }

    pub(crate) fn header(&self, name: HeaderName) -> Option<&HeaderValue> {
        self.response.headers().get(name)
    }

    pub(crate) fn is_event_stream(&self) -> bool {
        let content_type = self.header_text(CONTENT_TYPE).to_ascii_lowercase();
        self.status().is_success() && content_type.starts_with("text/event-stream")
    }

    /// The next piece of the body, or `None` at its end.
    pub(crate) async fn next_piece(&mut self) -> Result<Option<impl AsRef<[u8]> + use<>>> {
        within(self.patience, self.response.chunk()).await
    }

    /// The whole body, if it is a message.
    pub(crate) async fn read_message(&mut self) -> Result<Option<Message>> {
        let mut body = Vec::new();
        while let Some(piece) = self.next_piece().await? {
            body.extend(piece.as_ref());
            if body.len() > MAX_MESSAGE_BYTES {
                return Err(too_long("the server's reply"));
            }
        }

        Ok(self.parse(&body))
    }

    /// Reads a message from this reply. A server that repeats the token does not hand it on.
    pub(crate) fn parse(&self, bytes: &[u8]) -> Option<Message> {
        Message::parse(
            self.without_token(std::str::from_utf8(bytes).ok()?)
                .as_bytes(),
        )
    }

    /// The error for a status that is no success.
    pub(crate) fn refusal(&self) -> Error {
        let status = self.status();
        let error = |reason| Error::new(reason, format!("the server answered {status}"));

        match status {
            StatusCode::UNAUTHORIZED => {
                error(Reason::LoginRequired).with_remedy(self.login_remedy(""))
            }
            StatusCode::FORBIDDEN => error(Reason::Denied).with_remedy(self.access_remedy()),
            StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => error(Reason::Config)
                .with_remedy("check the URL; the server must speak MCP's Streamable HTTP"),
            _ if status.is_redirection() => {
                let place = self.without_token(self.header_text(LOCATION));
                let remedy = format!("redirects are not followed; if you trust {place}, use that");
                error(Reason::Config).with_remedy(remedy)
            }
            _ => error(Reason::Other).with_remedy("try again, or ask who runs the server"),
        }
    }

    /// What to do about a 403: sign in for more scopes, if the challenge names them.
    fn access_remedy(&self) -> String {
        let challenges = self.response.headers().get_all(WWW_AUTHENTICATE);
        let scopes = challenges
            .iter()
            .filter_map(|it| it.to_str().ok())
            .find_map(missing_scopes);

        match scopes {
            Some(scopes) => self.login_remedy(&format!(" --scope {}", self.without_token(&scopes))),
            None => "ask who runs the server for access".to_owned(),
        }
    }

    fn login_remedy(&self, flags: &str) -> String {
        match &self.token.provider {
            Some(provider) => format!("run `auth-client login {provider}{flags}`"),
            None => "check the credential in AUTHD_TOKEN or AUTHD_API_KEY".to_owned(),
        }
    }

    fn header_text(&self, name: HeaderName) -> &str {
        let value = self.header(name).and_then(|value| value.to_str().ok());
        value.unwrap_or_default()
    }

    fn without_token(&self, text: &str) -> String {
        let secret = self.token.secret.expose_secret();
        if secret.len() < MIN_HIDDEN_BYTES {
            return text.to_owned();
        }

        text.replace(secret, "[token]")
    }
}

/// The error for a server that cannot be reached, or has stopped answering.
pub(crate) fn connection_lost(cause: &str) -> Error {
    Error::new(
        Reason::Other,
        format!("the connection to the server failed: {cause}"),
    )
    .with_remedy("try again, or check the network and the server")
}

/// The scopes of an `insufficient_scope` challenge, as one word for a command. An agent may run
/// that command, so nothing passes that a shell would act on.
fn missing_scopes(challenge: &str) -> Option<String> {
    if bearer_parameter(challenge, "error")? != "insufficient_scope" {
        return None;
    }

    let scopes = bearer_parameter(challenge, "scope")?;
    let word = scopes.split_whitespace().collect::<Vec<_>>().join(",");
    let is_plain = word
        .chars()
        .all(|it| it.is_ascii_alphanumeric() || ",-./:@_+=".contains(it));
    (is_plain && word.starts_with(|it: char| it != '-')).then_some(word)
}

fn token_header(token: &Token) -> Result<(&'static str, HeaderValue)> {
    let (name, value) = token.header();
    let mut value = HeaderValue::try_from(value.expose_secret())
        .map_err(|_| Error::new(Reason::InvalidToken, "the token cannot go into a header"))?;

    value.set_sensitive(true);
    Ok((name, value))
}

async fn within<T>(
    patience: Duration,
    work: impl Future<Output = reqwest::Result<T>>,
) -> Result<T> {
    match timeout(patience, work).await {
        Ok(done) => done.map_err(|cause| connection_lost(&describe(&cause))),
        Err(_) => Err(connection_lost(&format!(
            "it was silent for {} s",
            patience.as_secs()
        ))),
    }
}

fn bad_setup(cause: impl std::fmt::Display) -> Error {
    Error::new(Reason::Config, cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::missing_scopes;

    #[test]
    fn only_plain_scopes_reach_a_suggested_command() {
        let scopes = |list| {
            missing_scopes(&format!(
                "Bearer error=\"insufficient_scope\", scope=\"{list}\""
            ))
        };

        assert_eq!(
            scopes("files:read https://a.test/x").unwrap(),
            "files:read,https://a.test/x"
        );
        for odd in ["", "a;b", "$(a)", "a`b", "--device"] {
            assert_eq!(scopes(odd), None, "{odd}");
        }
    }
}
