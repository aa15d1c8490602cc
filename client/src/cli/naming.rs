//! A name for what is at a URL, where the person has given none.

/// The first label of the URL's host that is not one of the `common` ones. An address has none.
pub(super) fn owner_of(url: &str, common: &[&str]) -> Option<String> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let host = rest.split(['/', ':', '?']).next()?.to_ascii_lowercase();
    let label = host.split('.').find(|label| !common.contains(label))?;

    let is_name = label.starts_with(|it: char| it.is_ascii_alphabetic())
        && label
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || matches!(it, '-' | '_'));
    is_name.then(|| label.to_owned())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_host_is_named_after_its_owner() {
        for (url, name) in [
            ("https://sso.example.com/realms/corp", Some("example")),
            ("SSO.Example.com", Some("example")),
            ("https://notes.corp.test:8443", Some("notes")),
            ("http://127.0.0.1:80/a.b", None),
            ("http://[::1]", None),
            ("not a URL", None),
        ] {
            assert_eq!(super::owner_of(url, &["sso"]).as_deref(), name, "{url}");
        }
    }
}
