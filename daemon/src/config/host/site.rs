//! A URL reduced to what a host rule compares.

use std::fmt;

use authd_proto::{Error, Reason, Result};
use percent_encoding::percent_decode_str;
use url::Url;

/// A scheme, host and port in normal form, and a path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Site {
    origin: String,
    /// As it was spelled: empty, or from a leading `/` to just before any trailing one.
    path: String,
    /// The path as a forge reads it; see [`forge_segments`].
    segments: Vec<String>,
}

impl Site {
    /// Reads `[scheme://]host[:port][/path]`. No scheme means https.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let url = parse_url(text)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid("it holds a user name"));
        }
        let Some(host) = url.host_str() else {
            return Err(invalid("it has no host name"));
        };

        let origin = match url.port() {
            Some(port) => format!("{}://{host}:{port}", url.scheme()),
            None => format!("{}://{host}", url.scheme()),
        };
        Ok(Self {
            origin,
            path: url.path().trim_end_matches('/').to_owned(),
            segments: forge_segments(url.path()),
        })
    }

    /// Whether its writer most likely meant a pattern, which a rule never is.
    pub(crate) fn has_wildcard(&self) -> bool {
        self.origin.contains('*') || self.path.contains('*')
    }

    /// Whether a token may be sent there: over https, or to loopback.
    pub(super) fn is_secure(&self) -> bool {
        Url::parse(&self.origin).is_ok_and(|url| authd_verify::http::is_secure(&url))
    }

    pub(super) fn has_origin_of(&self, other: &Self) -> bool {
        self.origin == other.origin
    }

    /// Whether `asked` is this site or lies under it, by whole path segments and in any spelling.
    pub(super) fn covers(&self, asked: &Self) -> bool {
        self.has_origin_of(asked) && asked.segments.starts_with(&self.segments)
    }

    /// How well this site, which covers `asked`, fits it. The deeper path is better. Between two
    /// spellings of one path, the one that was asked for is.
    pub(super) fn closeness(&self, asked: &Self) -> impl Ord + use<> {
        let is_spelled_alike = asked.path.starts_with(&self.path);
        (self.segments.len(), is_spelled_alike, self.path.len())
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin, self.path)
    }
}

fn parse_url(text: &str) -> Result<Url> {
    // The URL parser would drop line breaks and turn backslashes into slashes.
    if text.contains(|c: char| c.is_control() || c == '\\') {
        return Err(invalid("it holds a control character or a backslash"));
    }

    let text = text.trim().trim_start_matches("sparse+");
    if text.contains("://") {
        return Url::parse(text).map_err(invalid);
    }
    Url::parse(&format!("https://{text}")).map_err(invalid)
}

/// A path's segments, without what forges take no notice of: case, percent-encoding, a `.git`
/// ending, and empty or dot segments. Otherwise one spelling of a repository could get the rule of
/// the whole host, and so another account's token.
fn forge_segments(path: &str) -> Vec<String> {
    let path = percent_decode_str(path).decode_utf8_lossy().to_lowercase();

    let mut segments = Vec::new();
    for segment in path.split('/') {
        match segment.strip_suffix(".git").unwrap_or(segment) {
            "" | "." => {}
            ".." => segments.truncate(segments.len().saturating_sub(1)),
            name => segments.push(name.to_owned()),
        }
    }
    segments
}

fn invalid(cause: impl fmt::Display) -> Error {
    Error::new(Reason::Usage, format!("the host is not valid: {cause}"))
        .with_remedy("write it as https://host[:port][/path]")
}
