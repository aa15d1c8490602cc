//! The gRPC API, as a client in another language sees it.

use authd_client::{Address, Client, v1};
use authd_testkit::{Browser, Home, Sandbox};
use tonic_types::StatusExt;
use v1::login_event::Event;

use crate::common::{call, runtime};

#[test]
fn the_standard_health_service_says_serving() {
    let home = Home::new();
    let _daemon = home.daemon();
    let (metadata, message) = call(&home.socket(), "grpc.health.v1.Health/Check");
    // Field 1, the status, is 1: SERVING.
    assert_eq!(
        (metadata["grpc-status"].as_bytes(), &message[5..]),
        (&b"0"[..], &[8, 1][..])
    );
}

#[test]
fn an_error_carries_its_reason_and_remedy() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let _daemon = home.daemon();
    let (metadata, _) = call(&home.socket(), "authd.v1.Authd/GetToken");
    assert_eq!(metadata["authd-reason"], "LOGIN_REQUIRED");

    let status = tonic::Status::from_header_map(&metadata).unwrap();
    let info = status.get_details_error_info().unwrap();
    assert_eq!(status.code(), tonic::Code::Unauthenticated);
    assert_eq!(
        (info.domain.as_str(), info.reason.as_str()),
        ("authd", "LOGIN_REQUIRED")
    );
    assert!(
        info.metadata["remedy"].contains("auth-client login corp"),
        "{info:?}"
    );
}

#[test]
fn an_unknown_method_is_unimplemented() {
    let home = Home::new();
    let _daemon = home.daemon();
    for method in ["authd.v1.Authd/Missing", "authd.v2.Authd/GetToken"] {
        let status = tonic::Status::from_header_map(&call(&home.socket(), method).0).unwrap();
        assert_eq!(status.code(), tonic::Code::Unimplemented);
    }
}

#[test]
fn login_is_a_stream_of_events() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let _daemon = home.daemon();
    let runtime = runtime();
    let mut rpc = runtime
        .block_on(Client::at(Address::new(home.socket()).unwrap()).rpc())
        .unwrap();
    let request = v1::LoginRequest {
        has_display: true,
        ..Default::default()
    };
    let mut events = runtime.block_on(rpc.login(request)).unwrap().into_inner();
    let mut next = || {
        runtime
            .block_on(events.message())
            .unwrap()
            .and_then(|message| message.event)
    };

    let Some(Event::OpenUrl(step)) = next() else {
        panic!("expected a URL")
    };
    Browser::new().visit(&step.url);
    let Some(Event::SignedIn(signed_in)) = next() else {
        panic!("expected a login")
    };
    assert_eq!(signed_in.login.unwrap().subject, "alice");
    assert_eq!(next(), None);
}
