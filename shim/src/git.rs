//! `git-credential-authd [--basic] get|store|erase|capability`.

use std::fmt::Write;
use std::process::ExitCode;

use authd_client::cli::{block_on, print, report};
use authd_client::{
    Client, Error, ExposeSecret, HostCredential, Reason, Result, SecretString, TokenKind,
};

use crate::{bad_input, host_credential, is_plain_authority, read_request};

const PREFIX: &str = "git-credential-authd: ";

const USAGE: &str = "\
Gives git the tokens of authd. Run `auth-client setup git HOST` to use it.

Usage: git-credential-authd [--basic] get|store|erase|capability

  --basic  Send the token as a password even where git could send it as Bearer
";

/// What git sent.
#[derive(Debug, Default)]
pub struct Request {
    /// `None` unless it names a plain HTTP or HTTPS host.
    pub url: Option<String>,
    /// Whether git can send a Bearer token.
    pub offers_authtype: bool,
    /// With `erase`, the token that the server refused.
    pub secret: Option<SecretString>,
}

/// Runs the helper with this process's arguments and input.
pub fn main() -> ExitCode {
    let words: Vec<String> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let options = words.strip_prefix(&["--basic"]);
    let done = match options.unwrap_or(&words) {
        ["get"] => read().and_then(|request| get(&request, options.is_some())),
        ["erase"] => read().and_then(|request| erase(&request)),
        ["capability"] => print("version 0\ncapability authtype\n"),
        ["--help" | "-h"] => print(USAGE),
        ["--version" | "-V"] => print(&format!("git-credential-authd {}\n", authd_proto::VERSION)),
        // There is nothing to store, and git asks helpers to ignore verbs that they do not know.
        [verb] if !verb.starts_with('-') => read().map(drop),
        _ => {
            Err(Error::new(Reason::Usage, "expected get, store or erase").with_remedy("see --help"))
        }
    };
    done.map_or_else(|error| report(PREFIX, &error), |()| ExitCode::SUCCESS)
}

/// Parses `key=value` lines, up to a blank one.
pub fn parse(input: &[u8]) -> Result<Request> {
    let mut request = Request::default();
    let [mut protocol, mut host, mut path]: [&[u8]; 3] = Default::default();
    let lines = input
        .split(|byte| *byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    for line in lines.take_while(|line| !line.is_empty()) {
        // Another program may have taken either for the end of a line, and so seen another host.
        if line.contains(&b'\r') || line.contains(&0) {
            return Err(bad_input("holds a carriage return or a NUL"));
        }
        let at = line
            .iter()
            .position(|byte| *byte == b'=')
            .ok_or_else(|| bad_input("has a line with no `=`"))?;
        match (&line[..at], &line[at + 1..]) {
            (b"protocol", value) => protocol = value,
            (b"host", value) => host = value,
            (b"path", value) => path = value,
            (b"capability[]", b"authtype") => request.offers_authtype = true,
            (b"capability[]", b"") => request.offers_authtype = false,
            (b"password" | b"credential", value) => {
                request.secret = Some(String::from_utf8_lossy(value).into_owned().into());
            }
            _ => {}
        }
    }
    Ok(Request {
        url: url(protocol, host, path),
        ..request
    })
}

fn read() -> Result<Request> {
    parse(&read_request(|line| matches!(line, b"\n" | b"\r\n"))?)
}

fn get(request: &Request, basic_only: bool) -> Result<()> {
    let Some(url) = &request.url else {
        return Ok(());
    };
    match host_credential(PREFIX, url) {
        Ok(Some(credential)) => print(&reply(&credential, request.offers_authtype && !basic_only)),
        Ok(None) => Ok(()),
        Err(error) if is_about_our_host(error.reason()) => print("quit=1\n").and(Err(error)),
        Err(error) => Err(error),
    }
}

/// A daemon that is not running has nothing cached, so none is started.
fn erase(request: &Request) -> Result<()> {
    let Some(url) = &request.url else {
        return Ok(());
    };
    match block_on(
        Client::from_env()
            .without_autostart()
            .drop_host_token(url, request.secret.as_ref()),
    ) {
        Err(error) if error.reason() != Reason::DaemonUnreachable => Err(error),
        _ => Ok(()),
    }
}

/// Whether a rule must have matched, so that asking for a password would only bury the remedy. After any
/// other failure, git should go on to its other helpers.
fn is_about_our_host(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::LoginRequired
            | Reason::Denied
            | Reason::InvalidToken
            | Reason::ProviderUnavailable
            | Reason::RefreshOutcomeUnknown
            | Reason::KeyringLocked
            | Reason::StoreUnavailable
    )
}

/// The client library has refused any token or username that could add a line.
fn reply(credential: &HostCredential, may_use_bearer: bool) -> String {
    let secret = credential.token.secret.expose_secret();
    let mut reply = if may_use_bearer && credential.token.kind == TokenKind::Bearer {
        format!("capability[]=authtype\nauthtype=Bearer\ncredential={secret}\nephemeral=1\n")
    } else {
        format!("username={}\npassword={secret}\n", credential.username)
    };
    if let Some(expiry) = credential.token.expires_at_unix() {
        let _ = writeln!(reply, "password_expiry_utc={expiry}");
    }
    reply
}

/// Git has decoded the path, so it is encoded again.
fn url(protocol: &[u8], host: &[u8], path: &[u8]) -> Option<String> {
    let scheme = ["https", "http"]
        .into_iter()
        .find(|scheme| protocol.eq_ignore_ascii_case(scheme.as_bytes()))?;
    let host = std::str::from_utf8(host)
        .ok()
        .filter(|host| is_plain_authority(host))?;
    let mut url = format!("{scheme}://{host}/");
    for byte in path {
        if byte.is_ascii_graphic() && !br"%?#\".contains(byte) {
            url.push(char::from(*byte));
        } else {
            let _ = write!(url, "%{byte:02X}");
        }
    }
    Some(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_ends_at_its_blank_line() {
        let input = b"capability[]=authtype\r\nprotocol=HTTPS\nhost=a.test:8443\npath=x y/caf\xe9?.git\nwwwauth[]=B r=1\n\nhost=b.test\n";
        let request = parse(input).unwrap();
        assert_eq!(
            request.url.unwrap(),
            "https://a.test:8443/x%20y/caf%E9%3F.git"
        );
        assert!(request.offers_authtype);
    }

    #[test]
    fn only_a_plain_web_host_is_looked_up() {
        for input in [
            "host=a.test",
            "protocol=https",
            "protocol=smtp\nhost=a.test",
            "protocol=https\nhost=b@a.test",
        ] {
            assert_eq!(parse(input.as_bytes()).unwrap().url, None, "{input}");
        }
    }

    #[test]
    fn a_hidden_line_is_refused() {
        for input in [
            "protocol=https\npath=x\rhost=a.test\n",
            "host=a.test\0b\n",
            "host\n",
        ] {
            assert_eq!(parse(input.as_bytes()).unwrap_err().reason(), Reason::Usage);
        }
    }
}
