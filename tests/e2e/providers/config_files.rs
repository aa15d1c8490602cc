//! `config.toml` as people save it.

use authd_testkit::{Home, Signal};

const CLEAN: &str = "# café
[provider.corp]
issuer = \"https://sso.example.com\"
client_id = \"cli\"
scopes = [\"openid\", \"offline_access\"]

[profile.prod]
org = \"café\"
scopes = [\"read\", \"write\"]
directories = [\"HOME/src\"]
";

/// What a new daemon makes of the file.
fn listings(home: &Home, file: &[u8]) -> [String; 2] {
    home.set_config(file);
    let listings =
        ["provider", "profile"].map(|kind| home.client(kind).words("list --json").ok().stdout);
    home.stop_daemon(Signal::KILL);
    listings
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

#[test]
fn every_way_of_saving_it_gives_the_same_result() {
    let home = Home::new();
    let clean = CLEAN.replace("HOME", home.root().to_str().unwrap());
    let expected = listings(&home, clean.as_bytes());
    assert!(expected[1].contains("café"));

    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let (comment, rest) = clean.split_once('\n').unwrap();
    for (name, file) in [
        ("BOM and CRLF", windows.clone().into_bytes()),
        (
            "UTF-16LE",
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ),
        (
            "UTF-16BE",
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ),
        (
            "UTF-16 with no BOM",
            clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ),
        ("CR", clean.replace('\n', "\r").into()),
        (
            "a code page in a comment",
            [latin1(comment), format!("\n{rest}").into()].concat(),
        ),
        ("~", CLEAN.replace("HOME", "~").into()),
        (
            "lists as strings",
            clean
                .replace("\", \"", " ")
                .replace("[\"", "\"")
                .replace("\"]", "\"")
                .into(),
        ),
        ("commas", clean.replace("\", \"", ",").into()),
        (
            "stray spaces",
            clean
                .replace("= \"", "=\t\" ")
                .replace("\"\n", " \"  \n")
                .into(),
        ),
    ] {
        assert_eq!(listings(&home, &file), expected, "{name}");
    }
}

#[test]
fn what_is_ambiguous_gets_the_file_the_line_and_the_cause() {
    for (file, line, cause) in [
        (latin1(CLEAN), 8, "save the file as UTF-8"),
        (
            CLEAN.replace("\"cli\"", "“cli”").into(),
            4,
            "straight quotes",
        ),
        (
            CLEAN.replace("HOME/src", r"C:\Users\me").into(),
            10,
            "single quotes",
        ),
        (
            CLEAN.replace("client_id", "client-id").into(),
            4,
            "did you mean `client_id`",
        ),
        (
            CLEAN.replace("[profile.", "[profiles.").into(),
            7,
            "did you mean `profile`",
        ),
        (
            CLEAN
                .replace("\"cli\"", "'cli'\nclient_secret = 'hunter2'")
                .into(),
            5,
            "client_secret_file",
        ),
    ] {
        let home = Home::new();
        home.set_config(file);
        let place = format!("{}, line {line}: ", home.config_path().display());
        home.client("token")
            .fails(2, &place)
            .says(cause)
            .lacks("hunter2");
    }
}
