//! The gRPC server on the daemon's sockets.

mod gather;
mod lifecycle;
mod router;
mod server;
mod service;
mod sockets;
mod unary;

use std::sync::Arc;

pub(crate) use lifecycle::Lifecycle;
pub(crate) use sockets::Sockets;

use crate::audit::Audit;
use crate::config::ConfigSource;
use crate::desktop::Desktop;
use crate::doctor::Doctor;
use crate::locking::Locking;
use crate::login::SignIns;
use crate::logout::Logouts;
use crate::manage::{HostEditor, ProfileEditor, ProviderEditor};
use crate::policy::Policy;
use crate::status::StatusReporter;
use crate::tokens::{Inspector, Tokens};
use crate::verify::Verification;

/// Where each group of requests goes.
pub(crate) struct Handlers {
    pub config: Arc<ConfigSource>,
    pub policy: Arc<Policy>,
    pub audit: Arc<Audit>,
    pub desktop: Arc<Desktop>,

    pub tokens: Tokens,
    pub inspector: Inspector,
    pub sign_ins: Arc<SignIns>,
    pub logouts: Arc<Logouts>,
    pub status: Arc<StatusReporter>,
    pub providers: ProviderEditor,
    pub profiles: ProfileEditor,
    pub hosts: HostEditor,
    pub verification: Verification,
    pub locking: Locking,
    pub doctor: Doctor,
    pub lifecycle: Lifecycle,
}
