//! The gRPC API, as a client in another language sees it.

use authd_client::{Address, Client, v1};
use authd_testkit::{Browser, Home, Sandbox};
use http_body_util::{BodyExt, Full};
use hyper::HeaderMap;
use hyper::body::Bytes;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::runtime::Runtime;
use tonic_types::StatusExt;
use v1::login_event::Event;

#[test]
fn the_standard_health_service_says_serving() {
    let home = Home::new();
    let _daemon = home.daemon();
    let (metadata, message) = call(&home, "grpc.health.v1.Health/Check");
    // Field 1, the status, is 1: SERVING.
    assert_eq!((metadata["grpc-status"].as_bytes(), &message[5..]), (&b"0"[..], &[8, 1][..]));
}

#[test]
fn an_error_carries_its_reason_and_remedy() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let _daemon = home.daemon();
    let (metadata, _) = call(&home, "authd.v1.Authd/GetToken");
    assert_eq!(metadata["authd-reason"], "LOGIN_REQUIRED");

    let status = tonic::Status::from_header_map(&metadata).unwrap();
    let info = status.get_details_error_info().unwrap();
    assert_eq!(status.code(), tonic::Code::Unauthenticated);
    assert_eq!((info.domain.as_str(), info.reason.as_str()), ("authd", "LOGIN_REQUIRED"));
    assert!(info.metadata["remedy"].contains("auth-client login corp"), "{info:?}");
}

#[test]
fn an_unknown_method_is_unimplemented() {
    let home = Home::new();
    let _daemon = home.daemon();
    for method in ["authd.v1.Authd/Missing", "authd.v2.Authd/GetToken"] {
        let status = tonic::Status::from_header_map(&call(&home, method).0).unwrap();
        assert_eq!(status.code(), tonic::Code::Unimplemented);
    }
}

#[test]
fn login_is_a_stream_of_events() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let _daemon = home.daemon();
    let runtime = runtime();
    let mut rpc = runtime.block_on(Client::at(Address::new(home.socket()).unwrap()).rpc()).unwrap();
    let request = v1::LoginRequest { has_display: true, ..Default::default() };
    let mut events = runtime.block_on(rpc.login(request)).unwrap().into_inner();
    let mut next = || runtime.block_on(events.message()).unwrap().and_then(|message| message.event);

    let Some(Event::OpenUrl(step)) = next() else { panic!("expected a URL") };
    Browser::new().visit(&step.url);
    let Some(Event::SignedIn(signed_in)) = next() else { panic!("expected a login") };
    assert_eq!(signed_in.login.unwrap().subject, "alice");
    assert_eq!(next(), None);
}

/// Sends an empty message over bare HTTP/2. Returns the headers with the trailers, and the body.
fn call(home: &Home, method: &str) -> (HeaderMap, Bytes) {
    runtime().block_on(async {
        let stream = TokioIo::new(tokio::net::UnixStream::connect(home.socket()).await.unwrap());
        let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream);
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        let request = hyper::Request::post(format!("http://localhost/{method}"))
            .header("content-type", "application/grpc")
            .body(Full::new(Bytes::from_static(&[0; 5])));
        let (head, body) = sender.send_request(request.unwrap()).await.unwrap().into_parts();
        let (mut metadata, body) = (head.headers, body.collect().await.unwrap());
        metadata.extend(body.trailers().cloned().unwrap_or_default());
        (metadata, body.to_bytes())
    })
}

fn runtime() -> Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}
