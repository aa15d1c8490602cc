//! moto, a stand-in for AWS, and boto3, both from PyPI.

use std::sync::LazyLock;

use super::server::SharedServer;
use crate::{Cmd, Home};

static SERVER: LazyLock<Moto> = LazyLock::new(|| Moto {
    server: SharedServer::start("moto.sh", &[], "/moto-api/"),
});

/// The one moto that a test process shares. Its security token service takes any token.
pub struct Moto {
    server: SharedServer,
}

impl Moto {
    /// The server, which the first call starts.
    pub fn shared() -> &'static Self {
        &SERVER
    }

    /// The endpoint of all its services.
    pub fn url(&self) -> &str {
        &self.server.base
    }

    /// Runs a Python script whose boto3 talks to this server alone.
    pub fn boto3(&self, home: &Home, script: &str) -> Cmd {
        home.command(super::script("moto.sh"))
            .args(["python", "-c", script])
            .env("AUTHD_TEST_CACHE", crate::rig_cache())
            .env("AWS_ENDPOINT_URL", self.url())
            .env("AWS_DEFAULT_REGION", "us-east-1")
    }
}
