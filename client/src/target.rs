//! Which daemon a client talks to, and whether it may start it.

use authd_proto::{Address, Error, Home, Reason, Result, env_var};

use crate::environment;

/// Where the daemon listens.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) address: Address,
    /// The daemon's directory, unless the address was given outright.
    pub(crate) home: Option<Home>,
    pub(crate) allows_autostart: bool,
}

impl Target {
    /// The socket in `AUTHD_SOCK`, else that of the daemon's directory.
    pub(crate) fn from_env() -> Result<Self> {
        let socket = std::env::var_os(environment::SOCK).filter(|path| !path.is_empty());
        if let Some(path) = socket {
            return Ok(Self::at(Address::new(path)?));
        }

        let home = Home::from_env()?;
        let no_autostart = env_var(environment::NO_AUTOSTART);

        Ok(Self {
            address: home.address()?,
            home: Some(home),
            allows_autostart: matches!(no_autostart.as_deref(), None | Some("0" | "false")),
        })
    }

    /// A socket that someone else keeps open.
    pub(crate) fn at(address: Address) -> Self {
        Self {
            address,
            home: None,
            allows_autostart: false,
        }
    }

    /// The directory of the daemon to start when none listens, if one may be started.
    pub(crate) fn home_to_start(&self) -> Option<&Home> {
        self.home.as_ref().filter(|_| self.allows_autostart)
    }

    /// The error for when nothing listens, and nothing may be started.
    pub(crate) fn not_running(&self) -> Error {
        let message = format!("no daemon is running at {}", self.address);
        let remedy = match self.home {
            Some(_) => "run `auth-client daemon start`",
            None => "start or forward the daemon that serves it, or unset AUTHD_SOCK",
        };

        Error::new(Reason::DaemonUnreachable, message).with_remedy(remedy)
    }
}
