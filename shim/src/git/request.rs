//! What git sends: `key=value` lines, up to a blank one.

use std::fmt::Write;

use authd_client::{Result, SecretString};

use crate::input::{bad_input, web_origin};

/// What git sent.
#[derive(Debug, Default)]
pub struct Request {
    /// `None` unless it names a plain HTTP or HTTPS host.
    pub url: Option<String>,
    /// The account that the remote's URL or git's config names.
    pub username: Option<String>,
    /// Whether git can send a Bearer token.
    pub offers_authtype: bool,
    /// Whether the server has said that it takes a Bearer token.
    pub server_takes_bearer: bool,
    /// With `erase`, the token that the server refused.
    pub secret: Option<SecretString>,
}

/// Parses `key=value` lines, up to a blank one.
pub fn parse(input: &[u8]) -> Result<Request> {
    let mut request = Request::default();
    let mut remote = Remote::default();

    let lines = input
        .split(|byte| *byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
        .take_while(|line| !line.is_empty());

    for line in lines {
        match split_line(line)? {
            (b"protocol", value) => remote.protocol = value,
            (b"host", value) => remote.host = value,
            (b"path", value) => remote.path = value,
            (b"username", b"") => request.username = None,
            (b"username", value) => request.username = Some(text(value)),
            (b"password" | b"credential", value) => request.secret = Some(text(value).into()),
            // An empty value clears a list.
            (b"capability[]", b"") => request.offers_authtype = false,
            (b"capability[]", b"authtype") => request.offers_authtype = true,
            (b"wwwauth[]", b"") => request.server_takes_bearer = false,
            (b"wwwauth[]", value) => request.server_takes_bearer |= offers_bearer(&text(value)),
            _ => {}
        }
    }

    request.url = remote.url();
    Ok(request)
}

/// The parts of the remote's URL, as git sends them.
#[derive(Default)]
struct Remote<'a> {
    protocol: &'a [u8],
    host: &'a [u8],
    path: &'a [u8],
}

impl Remote<'_> {
    /// The URL, if it is on a plain web host. Git has decoded the path, so it is encoded again.
    fn url(&self) -> Option<String> {
        let scheme = std::str::from_utf8(self.protocol).ok()?;
        let host = std::str::from_utf8(self.host).ok()?;
        let mut url = web_origin(scheme, host)? + "/";

        for byte in self.path {
            if byte.is_ascii_graphic() && !br"%?#\".contains(byte) {
                url.push(char::from(*byte));
            } else {
                let _ = write!(url, "%{byte:02X}");
            }
        }
        Some(url)
    }
}

/// A line's key and value.
fn split_line(line: &[u8]) -> Result<(&[u8], &[u8])> {
    // Another program may have taken either for the end of a line, and so seen another host.
    if line.contains(&b'\r') || line.contains(&0) {
        return Err(bad_input("holds a carriage return or a NUL"));
    }

    match line.iter().position(|byte| *byte == b'=') {
        Some(at) => Ok((&line[..at], &line[at + 1..])),
        None => Err(bad_input("has a line with no `=`")),
    }
}

fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).into_owned()
}

/// Whether a `WWW-Authenticate` value, which may list several challenges, has a Bearer one.
fn offers_bearer(header: &str) -> bool {
    let without_escapes = header.replace(r"\\", "").replace(r#"\""#, "");
    let outside_quotes: String = without_escapes.split('"').step_by(2).collect();

    outside_quotes.split(',').any(|item| {
        let (first_word, rest) = item.trim().split_once(' ').unwrap_or((item.trim(), ""));
        first_word.eq_ignore_ascii_case("bearer") && !rest.trim_start().starts_with('=')
    })
}

#[cfg(test)]
mod tests {
    use authd_client::Reason;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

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

    #[test]
    fn bearer_counts_only_as_the_scheme_of_a_challenge() {
        for header in [
            "Bearer",
            "bearer realm=\"a\"",
            "Basic realm=\"a\\\\\", Bearer",
        ] {
            assert!(offers_bearer(header), "{header}");
        }
        for header in [
            "Basic realm=\"Bearer\"",
            "Basic realm=\"a, Bearer b\"",
            "Basic realm=\"a\\\", Bearer b\"",
            "Basic realm=a, bearer = b",
            "BearerToken",
        ] {
            assert!(!offers_bearer(header), "{header}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn git_is_asked_about_the_host_that_it_named(host in "[ab.:@/\\\\?#% \t\r]{0,5}", path in "\\PC{0,12}") {
            let request = parse(format!("protocol=https\nhost={host}\npath={path}\n").as_bytes());
            if let Some(url) = request.ok().and_then(|request| request.url) {
                let host = host.strip_suffix('\r').unwrap_or(&host);
                let rest = url.strip_prefix(&format!("https://{host}/")).unwrap();
                prop_assert!(host.chars().all(|c| "ab.:".contains(c)));
                prop_assert!(rest.chars().all(|c| c.is_ascii_graphic() && !"\\?#".contains(c)));
            }
        }
    }
}
