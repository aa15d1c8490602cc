//! Replies to a refresh that are hard to read. The rotated token must be stored, or its loss told.

use std::io::Read;

use authd_testkit::{Fault, Home, On, Reply, Sandbox, Signal};
use flate2::Compression;
use flate2::read::GzEncoder;
use serde_json::{Value, json};

use super::{assert_login_is_whole, recovered};
use crate::common::status;

type Encoder = fn(&str) -> Vec<u8>;

fn gzipped(body: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    GzEncoder::new(body.as_bytes(), Compression::fast())
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

/// The JSON object with this text as its first field.
fn starting_with(field: &[u8], body: &str) -> Vec<u8> {
    [b"{", field, b",", &body.as_bytes()[1..]].concat()
}

fn warnings(home: &Home) -> String {
    status(home)["warnings"].to_string()
}

#[test]
fn a_compressed_reply_or_one_with_a_legacy_byte_is_read_whole() {
    let encoders: [Encoder; 2] = [gzipped, |body| starting_with(b"\"name\":\"Ren\xe9\"", body)];
    for encoder in encoders {
        let sandbox = Sandbox::start();
        sandbox.rewrite(On::Any, move |request, reply| {
            if On::Refresh.matches(request) || On::Discovery.matches(request) {
                reply.encoder = Some(encoder);
            }
        });

        let home = Home::signed_in(&sandbox, "");
        assert!(sandbox.accepts(&home.token("--force-refresh")).is_some());
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn the_rotated_token_is_rescued_from_a_reply_that_cannot_be_parsed() {
    let spoilers: [Encoder; 5] = [
        |body| body.trim_end_matches('}').into(),
        |body| format!("Notice: undefined index\n{body}").into(),
        |body| format!("<br><b>Warning</b>{body}").into(),
        |body| starting_with(br#""name":"\ud800""#, body),
        |body| format!("{body}{}.", " ".repeat(2 * 1024 * 1024)).into(),
    ];
    for spoiler in spoilers {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        sandbox.rewrite(On::Refresh, move |_, reply| reply.encoder = Some(spoiler));
        home.client("token --force-refresh")
            .fails(5, "no access token");

        home.stop_daemon(Signal::KILL);
        sandbox.heal();
        assert_login_is_whole(&home, &sandbox);
    }
}

#[test]
fn a_success_with_no_token_in_it_leaves_the_outcome_unknown() {
    for reply in [
        Reply::json(200, json!({})),
        Reply::html(200, "<html>"),
        Reply::status(204),
    ] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        sandbox.once(On::Refresh, Fault::Reply(reply));

        home.client("token --force-refresh")
            .fails(5, "outcome is unknown");
        assert_eq!(sandbox.count(On::Refresh), 1);
        assert!(warnings(&home).contains("outcome is unknown"));

        recovered(&home, "--force-refresh");
        assert!(!warnings(&home).contains("outcome is unknown"));
    }
}

#[test]
fn a_refresh_token_past_the_limit_is_kept_if_a_store_can_hold_it_and_never_dropped_in_silence() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");

    sandbox.set(|settings| settings.token_padding = 70_000);
    home.token("--force-refresh");
    assert!(warnings(&home).contains("grown past 65536 bytes"));
    assert_login_is_whole(&home, &sandbox);

    sandbox.set(|settings| settings.token_padding = 300_000);
    home.client("token --force-refresh")
        .fails(5, "outcome is unknown")
        .says("262144 bytes");
    assert!(warnings(&home).contains("outcome is unknown"));
}

#[test]
fn tokens_may_be_nested_at_login_and_flat_at_a_refresh() {
    let sandbox = Sandbox::start();
    sandbox.edit(On::Code, |reply| {
        *reply = json!({"ok": true, "authed_user": Value::take(reply)});
    });
    let names = ["access_token", "refresh_token", "expires_in"]
        .map(|name| format!("fields.{name} = 'authed_user.{name}'\n"));

    let home = Home::signed_in(&sandbox, &names.concat());
    home.token("--force-refresh");
    assert_login_is_whole(&home, &sandbox);
}
