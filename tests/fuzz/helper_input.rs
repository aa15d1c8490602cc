#![no_main]

use authd_shim::{cargo, docker, git, kubectl};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(url) = git::parse(input).ok().and_then(|request| request.url) {
        assert!(
            !url.contains(char::is_control) && !url.contains('\\'),
            "{url:?}"
        );
    }
    if let Some(url) = docker::parse(input) {
        let authority = url
            .split_once("://")
            .map_or(&*url, |(_, rest)| rest)
            .split('/')
            .next();
        assert!(
            !authority.unwrap_or_default().contains(['@', '\\', '\n']),
            "{url:?}"
        );
    }
    if let Ok(version) = kubectl::parse(input) {
        assert!(version.starts_with("client.authentication.k8s.io/"));
    }
    let _ = (docker::parse_stored(input), cargo::parse(input));
});
