//! Credential helpers that give git, docker, kubectl and cargo their tokens from `authd`.
//!
//! Each module has a `main`, and a pure `parse` for what the tool sends.

#![warn(missing_docs)]

pub mod cargo;
pub mod docker;
pub mod git;
pub mod kubectl;

use std::io::{self, BufRead, Read};

use authd_client::cli::{block_on, warn};
use authd_client::{Client, Error, HostCredential, Reason, Result};

/// The most that a helper reads for one request.
pub const MAX_INPUT_BYTES: usize = 256 * 1024;

/// Asks the daemon, and shows its warnings after `prefix`.
fn host_credential(prefix: &str, url: &str) -> Result<Option<HostCredential>> {
    let credential = block_on(Client::from_env().host_credential(url))?;
    credential
        .iter()
        .for_each(|credential| warn(prefix, &credential.token.warnings));
    Ok(credential)
}

/// Reads standard input to its end, or up to a line for which `is_last` holds.
fn read_request(is_last: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    let mut input = io::stdin().lock().take(MAX_INPUT_BYTES as u64 + 1);
    let mut request = Vec::new();
    loop {
        let start = request.len();
        let read = input.read_until(b'\n', &mut request);
        if read.map_err(|cause| bad_input(&format!("cannot be read: {cause}")))? == 0
            || is_last(&request[start..])
        {
            break;
        }
    }
    if request.len() > MAX_INPUT_BYTES {
        let message = format!("the request is longer than the limit of {MAX_INPUT_BYTES} bytes");
        return Err(Error::new(Reason::LimitExceeded, message));
    }
    Ok(request)
}

/// Whether this is a host and port alone, with nothing that would make a URL parser see another host.
fn is_plain_authority(authority: &str) -> bool {
    !authority.is_empty()
        && authority
            .chars()
            .all(|c| c.is_alphanumeric() || "-._:[]".contains(c))
}

fn bad_input(fault: &str) -> Error {
    Error::new(Reason::Usage, format!("the request {fault}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn git_is_asked_about_the_host_that_it_named(host in "[ab.:@/\\\\?#% \t\r]{0,5}", path in "\\PC{0,12}") {
            let request = super::git::parse(format!("protocol=https\nhost={host}\npath={path}\n").as_bytes());
            if let Some(url) = request.ok().and_then(|request| request.url) {
                let host = host.strip_suffix('\r').unwrap_or(&host);
                let rest = url.strip_prefix(&format!("https://{host}/")).unwrap();
                prop_assert!(host.chars().all(|c| "ab.:".contains(c)));
                prop_assert!(rest.chars().all(|c| c.is_ascii_graphic() && !"\\?#".contains(c)));
            }
        }
    }
}
