//! New programs on disk, and an old daemon still running.

use std::convert::Infallible;

use authd_proto::v1::{DaemonInfo, Empty};
use authd_testkit::{Home, Sandbox, program};
use hyper::Request;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tonic::Status;
use tonic::codegen::BoxFuture;
use tonic::server::Grpc;

#[test]
fn a_daemon_outlives_its_program_and_the_new_one_has_its_login() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let install = || {
        home.command("install")
            .words("-D -t bin")
            .args(["authd", "auth-client"].map(program))
            .ok()
    };
    let client = |words| home.command(home.path("bin/auth-client")).words(words).ok();
    install();
    client("daemon start");
    home.login(&sandbox, "corp");
    let old = home.daemon_pid();

    install();
    assert!(
        sandbox
            .accepts(&client("token --force-refresh").line())
            .is_some()
    );
    assert_eq!(home.daemon_pid(), old);
    client("daemon stop");
    assert!(sandbox.accepts(&client("token").line()).is_some());
    assert_ne!(home.daemon_pid(), old);
}

#[test]
fn an_older_daemon_is_named_with_what_to_run() {
    let home = Home::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener =
        runtime.block_on(async { tokio::net::UnixListener::bind(home.socket()).unwrap() });
    runtime.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            tokio::spawn(
                server
                    .serve_connection(TokioIo::new(stream), hyper::service::service_fn(old_daemon)),
            );
        }
    });

    for words in [
        "token",
        "status",
        "orgs",
        "login --no-browser",
        "watch --file token",
    ] {
        home.client(words)
            .fails(7, "older than this client")
            .says("auth-client daemon stop");
    }
    let git = home
        .program("git-credential-authd", "get")
        .stdin("protocol=https\nhost=git.example.test\n\n");
    git.run().says("auth-client daemon stop");
    home.client("daemon status")
        .ok()
        .prints("0.0.1")
        .says("auth-client daemon stop");
}

/// Knows its version, and no other call.
async fn old_daemon(
    request: Request<Incoming>,
) -> Result<hyper::Response<tonic::body::Body>, Infallible> {
    if !request.uri().path().ends_with("/GetDaemonInfo") {
        return Ok(Status::unimplemented("").into_http());
    }
    Ok(Grpc::new(tonic_prost::ProstCodec::default())
        .unary(OldInfo, request)
        .await)
}

struct OldInfo;

impl tonic::server::UnaryService<Empty> for OldInfo {
    type Response = DaemonInfo;
    type Future = BoxFuture<tonic::Response<DaemonInfo>, Status>;

    fn call(&mut self, _: tonic::Request<Empty>) -> Self::Future {
        Box::pin(async {
            Ok(DaemonInfo {
                version: "0.0.1".into(),
                ..DaemonInfo::default()
            }
            .into())
        })
    }
}
