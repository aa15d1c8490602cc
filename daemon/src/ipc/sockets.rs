//! The set of sockets: the main one, those in the config, and those lent to a command.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use authd_proto::{Address, Error, Home, Reason, Result};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use tonic_health::server::HealthReporter;

use super::Handlers;
use super::server::Server;
use crate::caller::SocketKind;
use crate::config::{Config, Selection};
use crate::platform::{self, Listener, Presence};
use crate::status::Warning;

const MAX_LENT_SOCKETS: usize = 256;
const LENT_PREFIX: &str = "exec-";
const LENT_SUFFIX: &str = ".sock";

pub(crate) struct Sockets {
    pub health: HealthReporter,
    pub connections: TaskTracker,
    pub(super) handlers: Arc<Handlers>,
    home: Home,
    main: Mutex<Option<Socket>>,
    /// The configured sockets that are open, by name.
    configured: Mutex<HashMap<String, Socket>>,
    lent: AtomicUsize,
}

impl Sockets {
    pub(crate) fn new(home: Home, handlers: Handlers) -> Arc<Self> {
        Arc::new(Self {
            health: HealthReporter::default(),
            connections: TaskTracker::new(),
            handlers: Arc::new(handlers),
            home,
            main: Mutex::default(),
            configured: Mutex::default(),
            lent: AtomicUsize::new(0),
        })
    }

    /// Opens the main socket, or takes over the one that a service manager has handed to us.
    pub(crate) fn open_main(
        self: &Arc<Self>,
        inherited: Option<platform::Inherited>,
    ) -> Result<()> {
        let address = self.home.address()?;
        let bound = match inherited {
            Some(inherited) => platform::adopt(inherited)?,
            None => platform::listen(&address)?,
        };
        *self.main.lock() = Some(Socket::serve(self, SocketKind::Main, address, bound));

        self.remove_stale_loans();
        Ok(())
    }

    /// Whether another program's socket has taken the main one's place, as systemd's does at login.
    pub(crate) fn is_displaced(&self) -> bool {
        let main = self.main.lock();
        main.as_ref()
            .is_some_and(|main| !main.is_intact() && platform::has_listener(&main.address))
    }

    /// Makes the sockets match the config, and brings back any whose file is gone.
    pub(crate) fn reconcile(self: &Arc<Self>) {
        let repaired = self.main.lock().as_mut().map(Socket::repair);
        if let Some(Err(error)) = repaired {
            tracing::error!("{error}");
        }

        let config = self.handlers.config.last();
        let mut open = self.configured.lock();
        open.retain(|name, socket| socket.is_as_configured(&config, name));

        let mut problems: Vec<Warning> = Vec::new();
        for (name, settings) in &config.sockets {
            // One that cannot be repaired is opened anew, as its directory may be gone too.
            let repaired = open.get_mut(name).map(Socket::repair);
            if repaired == Some(Ok(())) {
                continue;
            }

            open.remove(name);
            match self.open_configured(name, &settings.path) {
                Ok(socket) => drop(open.insert(name.clone(), socket)),
                Err(error) => problems.push(Warning {
                    problem: format!("socket `{name}`: {error}"),
                    remedy: error
                        .remedy()
                        .unwrap_or("correct its `path` with `auth-client config edit`")
                        .to_owned(),
                }),
            }
        }
        *self.handlers.status.socket_problems.lock() = problems;
    }

    /// Takes no more connections. Open ones go on.
    pub(crate) fn stop_listening(&self) {
        let mut main = self.main.lock();
        let mut configured = self.configured.lock();
        for socket in main.iter_mut().chain(configured.values_mut()) {
            socket.listening = None;
        }
    }

    /// Opens a socket that serves these profiles, for as long as the result is kept.
    pub(super) fn lend(self: &Arc<Self>, profiles: Vec<String>) -> Result<Loan> {
        let config = self.handlers.config.current()?;
        if profiles.is_empty() {
            return Err(
                Error::new(Reason::Usage, "a lent socket needs a profile").with_remedy("name one")
            );
        }
        for name in &profiles {
            config.profile(name)?;
            config.select(&Selection::of_profile(Some(name)))?;
        }

        if self.lent.load(Ordering::Relaxed) >= MAX_LENT_SOCKETS {
            let message = format!("the limit of {MAX_LENT_SOCKETS} lent sockets is reached");
            return Err(Error::new(Reason::LimitExceeded, message)
                .with_remedy("end a command that has one"));
        }

        // Random, so that a command that outlives its socket never finds another's at its path.
        let number = u32::from_le_bytes(crate::secret::random_bytes()?);
        let name = format!("{LENT_PREFIX}{number:08x}");
        let address = Address::new(self.home.dir().join(format!("{name}{LENT_SUFFIX}")))?;
        let socket = Socket::open(self, SocketKind::Lent { name, profiles }, address)?;

        self.lent.fetch_add(1, Ordering::Relaxed);
        Ok(Loan {
            socket,
            lender: self.clone(),
        })
    }

    fn open_configured(self: &Arc<Self>, name: &str, path: &Path) -> Result<Socket> {
        // Only here: repairing the main socket must not bring back a home that has been removed.
        // The umask makes the directory private, and binding reports any failure.
        if cfg!(unix)
            && let Some(dir) = path.parent()
        {
            let _ = std::fs::create_dir_all(dir);
        }

        Socket::open(
            self,
            SocketKind::Configured(name.to_owned()),
            Address::new(path)?,
        )
    }

    /// Removes the files of lent sockets, which a daemon that was killed leaves behind.
    fn remove_stale_loans(&self) {
        let Ok(files) = self.home.dir().read_dir() else {
            return;
        };
        for file in files.flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            if name.starts_with(LENT_PREFIX) && name.ends_with(LENT_SUFFIX) {
                let _ = std::fs::remove_file(file.path());
            }
        }
    }
}

/// A socket that lasts as long as this value.
pub(super) struct Loan {
    socket: Socket,
    lender: Arc<Sockets>,
}

impl Loan {
    pub(super) fn address(&self) -> &Address {
        &self.socket.address
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.lender.lent.fetch_sub(1, Ordering::Relaxed);
    }
}

/// An open socket. Dropping it removes it and ends its connections.
struct Socket {
    address: Address,
    server: Arc<Server>,
    listening: Option<Listening>,
    _connections: DropGuard,
}

/// A socket's file, and the task that accepts on it.
struct Listening {
    file: Presence,
    _task: AbortOnDropHandle<()>,
}

impl Socket {
    fn open(sockets: &Arc<Sockets>, kind: SocketKind, address: Address) -> Result<Self> {
        let bound = platform::listen(&address)?;
        Ok(Self::serve(sockets, kind, address, bound))
    }

    fn serve(
        sockets: &Arc<Sockets>,
        kind: SocketKind,
        address: Address,
        bound: (Listener, Presence),
    ) -> Self {
        let closed = CancellationToken::new();
        let mut socket = Self {
            address,
            server: Server::new(sockets.clone(), kind, closed.clone()),
            listening: None,
            _connections: closed.drop_guard(),
        };

        socket.listen(bound);
        socket
    }

    fn listen(&mut self, (listener, file): (Listener, Presence)) {
        let task = tokio::spawn(self.server.clone().accept(listener));
        self.listening = Some(Listening {
            file,
            _task: AbortOnDropHandle::new(task),
        });
    }

    fn is_as_configured(&self, config: &Config, name: &str) -> bool {
        let settings = config.sockets.get(name);
        settings.is_some_and(|settings| Address::new(&settings.path).as_ref() == Ok(&self.address))
    }

    fn is_intact(&self) -> bool {
        let listening = self.listening.as_ref();
        listening.is_some_and(|listening| listening.file.is_intact())
    }

    /// Binds again if the socket's file has been removed. Open connections go on.
    fn repair(&mut self) -> Result<()> {
        if self.is_intact() {
            return Ok(());
        }

        tracing::warn!("the socket {} was removed; making it again", self.address);
        self.listening = None;
        self.listen(platform::listen(&self.address)?);
        Ok(())
    }
}
