//! What the tests share: a sandbox provider, a harness for the real programs, and real servers.
//!
//! Everything blocks, so tests are plain `#[test]` functions. Everything panics on failure, and
//! whatever a value started ends when it is dropped.
//!
//! ```no_run
//! use authd_testkit::{Fault, Home, On, Sandbox, claims};
//!
//! let sandbox = Sandbox::start();
//! let home = Home::signed_in(&sandbox, "");
//! assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
//!
//! sandbox.always(On::Exchange, Fault::status(503));
//! home.client("token --org beta").fails(5, "503");
//! ```
#![cfg(unix)]
#![warn(missing_docs)]

mod browser;
mod command;
mod form;
mod home;
mod jwt;
mod process;
mod rigs;
mod sandbox;
mod terminal;
mod tls;
mod util;

pub use browser::{Browser, Page, http};
pub use command::{Cmd, Output};
pub use home::{Home, Idp};
pub use jwt::{Key, claims};
pub use process::Process;
pub use rigs::{
    Django, Glewlwyd, Hydra, Keycloak, Keyring, Moto, OidcProvider, Screen, UserSystemd, rig_cache,
};
pub use rustix::process::Signal;
pub use sandbox::{Fault, Filter, Hold, IdToken, On, Provider, Reply, Request, Sandbox, Settings};
pub use terminal::Terminal;
pub use tls::{ca_pem, loopback_certificate};
pub use util::{
    DEADLINE, free_port, is_root, program, programs_dir, query_param, repository,
    resident_megabytes, signal, unix_now, wait_for, wait_until,
};
