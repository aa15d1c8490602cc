//! A request for a token gets the same answer however its bytes are cut, and a clear one if they
//! are wrong.

use std::convert::Infallible;

use authd_client::v1;
use authd_testkit::{Home, Sandbox};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Bytes, Frame};
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message;
use tonic::codegen::tokio_stream;
use tonic::{Code, Status};

use crate::common::runtime;

const HOST_RULE: &str = "[profile.acme]\norg = 'acme'\n[host.'git.test']\nprofile = 'acme'";

/// A gRPC message, after its five-byte prefix.
fn framed(message: &[u8]) -> Vec<u8> {
    let length = u32::try_from(message.len()).unwrap().to_be_bytes();
    [&[0], &length[..], message].concat()
}

fn token_request() -> Vec<u8> {
    let selection = v1::Selection {
        org: "acme".into(),
        ..Default::default()
    };
    let request = v1::GetTokenRequest {
        selection: Some(selection),
        ..Default::default()
    };
    framed(&request.encode_to_vec())
}

fn host_request() -> Vec<u8> {
    let request = v1::GetHostCredentialRequest {
        url: "https://git.test".into(),
        rule_only: false,
    };
    framed(&request.encode_to_vec())
}

/// Sends each piece as a frame of its own. Returns the status, and the reply's bytes.
fn call(home: &Home, method: &str, pieces: &[&[u8]]) -> (Status, Bytes) {
    let frames: Vec<Result<_, Infallible>> = pieces
        .iter()
        .map(|piece| Ok(Frame::data(Bytes::copy_from_slice(piece))))
        .collect();
    let request = hyper::Request::post(format!("http://localhost/authd.v1.Authd/{method}"))
        .header("content-type", "application/grpc")
        .body(StreamBody::new(tokio_stream::iter(frames)))
        .unwrap();

    runtime().block_on(async {
        let stream = tokio::net::UnixStream::connect(home.socket()).await;
        let stream = TokioIo::new(stream.unwrap());
        let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream);
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);

        let (head, body) = sender.send_request(request).await.unwrap().into_parts();
        assert_eq!(head.headers["content-type"], "application/grpc");
        if let Some(status) = Status::from_header_map(&head.headers) {
            return (status, Bytes::new());
        }

        let body = body.collect().await.unwrap();
        let status = Status::from_header_map(body.trailers().unwrap()).unwrap();
        (status, body.to_bytes())
    })
}

#[test]
fn a_request_may_be_cut_at_any_byte() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, HOST_RULE);
    let token = home.token("--org acme");

    let token_in = |method, reply: &[u8]| {
        let message = &reply[5..];
        assert_eq!(framed(message), reply);
        if method == "GetToken" {
            return v1::Token::decode(message).unwrap().token;
        }
        let credential = v1::HostCredential::decode(message).unwrap();
        credential.token.unwrap().token
    };

    for (method, request) in [
        ("GetToken", token_request()),
        ("GetHostCredential", host_request()),
    ] {
        for cut in 0..=request.len() {
            let (start, end) = request.split_at(cut);
            let (status, reply) = call(&home, method, &[start, end]);

            assert_eq!(status.code(), Code::Ok, "{method} cut at {cut}: {status}");
            assert_eq!(token_in(method, &reply), token);
        }
    }
}

#[test]
fn a_malformed_request_for_a_token_is_refused_like_any_other() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, HOST_RULE);

    let request = token_request();
    let compressed = [&[1], &request[1..]].concat();
    let malformed: [&[u8]; 5] = [
        b"",
        &request[..request.len() - 1],
        &compressed,
        &framed(b"\xff\xff\xff"),
        b"\0\xff\xff\xff\xff",
    ];

    for bytes in malformed {
        let (expected, _) = call(&home, "GetDaemonInfo", &[bytes]);
        assert_ne!(expected.code(), Code::Ok, "{bytes:?}");

        for method in ["GetToken", "GetHostCredential"] {
            let (status, reply) = call(&home, method, &[bytes]);
            assert_eq!(status.code(), expected.code(), "{method} {bytes:?}");
            assert!(reply.is_empty());
        }
    }
    assert!(sandbox.accepts(&home.token("")).is_some());
}
