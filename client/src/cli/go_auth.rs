//! `go-auth`: the command that `setup go` puts in `GOAUTH`.
//!
//! Go runs it once with no URL, and again with each URL that a server has refused.

use authd_proto::Result;
use secrecy::ExposeSecret;

use super::output::print;
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The URL that was set up. Only those at or under it get a token
    site: String,
    /// The URL that a server refused
    url: Option<String>,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    // Saying nothing at first keeps a fetch of public modules from needing a login.
    let Some(url) = args.url.filter(|url| is_under(url, &args.site)) else {
        return Ok(());
    };
    let Some(credential) = client.host_credential(&url).await? else {
        return Ok(());
    };

    // The answer is for this URL alone, since a path beside it may have another rule. An API key
    // goes in `Authorization` too: Go would carry any other header along every redirect.
    let token = credential.token.secret.expose_secret();
    print(&format!("{url}\n\nAuthorization: Bearer {token}\n\n"))
}

fn is_under(url: &str, site: &str) -> bool {
    let Some((start, rest)) = url.split_at_checked(site.len()) else {
        return false;
    };

    start.eq_ignore_ascii_case(site) && (rest.is_empty() || rest.starts_with(['/', '?']))
}

#[cfg(test)]
mod tests {
    use super::is_under;

    #[test]
    fn a_site_ends_at_a_whole_segment() {
        for (url, expected) in [
            ("https://go.test/acme", true),
            ("https://GO.test/acme/app/@v/list", true),
            ("https://go.test/acme?go-get=1", true),
            ("https://go.test/acme-other", false),
            ("https://go.test/", false),
        ] {
            assert_eq!(is_under(url, "https://go.test/acme"), expected, "{url}");
        }
    }
}
