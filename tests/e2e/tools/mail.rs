//! The mail recipe, with the real msmtp and an SMTP server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::{fs, thread};

use authd_testkit::{Cmd, Home, Sandbox, free_port, repository};
use base64::prelude::{BASE64_STANDARD, Engine};

const PROFILE: &str = "[profile.mail]\naudience = 'mail'";

/// What one SMTP client sent.
#[derive(Default)]
struct Session {
    /// The SASL mechanism and its decoded initial response.
    authentication: String,
    message: String,
}

#[test]
#[ignore = "needs msmtp; run tests/run"]
fn msmtp_sends_mail_with_the_token() {
    let sandbox = Sandbox::start();
    // Some providers' tokens are long, and this one is near msmtp's limit.
    sandbox.edit_access_claims(|claims| claims["padding"] = "x".repeat(1500).into());
    let home = Home::signed_in(&sandbox, PROFILE);
    let token = home.token("--profile mail");

    let session = send_mail(&home, &msmtprc());
    assert_eq!(
        session.authentication,
        format!("XOAUTH2 user=alice@example.com\x01auth=Bearer {token}\x01\x01")
    );
    assert!(session.message.contains("Subject: hello"));

    let standard = msmtprc().replace("xoauth2", "oauthbearer");
    let authentication = send_mail(&home, &standard).authentication;
    assert!(authentication.starts_with("OAUTHBEARER "));
    assert!(authentication.contains(&format!("\x01auth=Bearer {token}\x01")));

    home.client("logout").ok();
    let failed = msmtp(&home, &msmtprc(), free_port()).run();
    assert!(!failed.says("auth-client login").status.success());
}

fn msmtprc() -> String {
    let page = fs::read_to_string(repository().join("docs/recipes.md")).unwrap();
    let (_, rest) = page.split_once("# ~/.msmtprc\n").unwrap();
    rest.split_once("```").unwrap().0.to_owned()
}

/// Later settings replace earlier ones, so the config is aimed at loopback whatever it says.
fn msmtp(home: &Home, config: &str, port: u16) -> Cmd {
    let on_loopback = format!("{config}host 127.0.0.1\nport {port}\ntls off\n");
    home.write(".msmtprc", on_loopback);
    home.command("msmtp")
        .arg("bob@example.com")
        .stdin("Subject: hello\n\nHello.\n")
}

fn send_mail(home: &Home, config: &str) -> Session {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let server = thread::spawn(move || serve(&listener.accept().unwrap().0));

    msmtp(home, config, port).ok();
    server.join().unwrap()
}

/// Accepts whatever it is sent, and notes it.
fn serve(mut stream: &TcpStream) -> Session {
    let mut session = Session::default();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    write!(stream, "220 localhost\r\n").unwrap();

    while let Some(line) = lines.next() {
        let words: Vec<&str> = line.split(' ').collect();
        let reply = match words[..] {
            ["EHLO", ..] => "250-localhost\r\n250 AUTH XOAUTH2 OAUTHBEARER",
            ["AUTH", mechanism, response] => {
                session.authentication = format!("{mechanism} {}", decode(response));
                "235 accepted"
            }
            ["AUTH", mechanism] => {
                write!(stream, "334 \r\n").unwrap();
                let response = lines.next().unwrap();
                session.authentication = format!("{mechanism} {}", decode(&response));
                "235 accepted"
            }
            ["DATA"] => {
                write!(stream, "354 go on\r\n").unwrap();
                session.message = lines.by_ref().take_while(|line| line != ".").collect();
                "250 queued"
            }
            ["QUIT"] => "221 bye",
            _ => "250 ok",
        };
        write!(stream, "{reply}\r\n").unwrap();
    }
    session
}

fn decode(response: &str) -> String {
    String::from_utf8(BASE64_STANDARD.decode(response).unwrap()).unwrap()
}
