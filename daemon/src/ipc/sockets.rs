//! The set of sockets: the main one, those in the config, and those lent to a command.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use authd_proto::{Address, Error, Reason, Result};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use tonic_health::server::HealthReporter;

use super::connection::Server;
use crate::agent::Agent;
use crate::platform::{self, Listener, Presence};
use crate::policy::SocketKind;

const MAX_LENT_SOCKETS: usize = 256;
const LENT_PREFIX: &str = "exec-";

#[derive(Default)]
pub(crate) struct Sockets {
    pub health: HealthReporter,
    pub connections: TaskTracker,
    main: Mutex<Option<Socket>>,
    /// By name. An error is why the socket could not be opened.
    configured: Mutex<HashMap<String, Result<Socket>>>,
    lent: Arc<AtomicUsize>,
    ids: AtomicU64,
}

/// An open socket. Dropping it removes it and ends its connections.
pub(crate) struct Socket {
    pub address: Address,
    server: Arc<Server>,
    listening: Option<(Presence, AbortOnDropHandle<()>)>,
    _connections: DropGuard,
}

/// A socket that lasts as long as this value.
pub(crate) struct Loan {
    pub socket: Socket,
    count: Arc<AtomicUsize>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.count.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Socket {
    fn open(
        agent: &Arc<Agent>,
        socket: SocketKind,
        address: Address,
        bound: Option<(Listener, Presence)>,
    ) -> Result<Self> {
        let closed = CancellationToken::new();
        let server = Server::new(agent.clone(), socket, closed.clone());
        let bound = bound.map_or_else(|| platform::listen(&address), Ok)?;
        let mut socket = Self {
            address,
            server,
            listening: None,
            _connections: closed.drop_guard(),
        };
        socket.serve(bound);
        Ok(socket)
    }

    fn serve(&mut self, (listener, presence): (Listener, Presence)) {
        self.listening = Some((
            presence,
            AbortOnDropHandle::new(tokio::spawn(self.server.clone().accept(listener))),
        ));
    }

    /// Binds again if the socket's file has been removed. Open connections go on.
    fn repair(&mut self) -> Result<()> {
        if !self
            .listening
            .as_ref()
            .is_some_and(|(presence, _)| presence.is_intact())
        {
            tracing::warn!("the socket {} was removed; making it again", self.address);
            self.listening = None;
            self.serve(platform::listen(&self.address)?);
        }
        Ok(())
    }
}

impl Sockets {
    /// Opens the main socket, or takes over the one that a service manager has `inherited` to us.
    pub(crate) fn open_main(
        &self,
        agent: &Arc<Agent>,
        inherited: Option<platform::Inherited>,
    ) -> Result<()> {
        let bound = inherited.map(platform::adopt).transpose()?;
        *self.main.lock() = Some(Socket::open(
            agent,
            SocketKind::Main,
            agent.home.address()?,
            bound,
        )?);
        // A daemon that was killed leaves the files of its lent sockets behind.
        for file in agent.home.dir().read_dir().into_iter().flatten().flatten() {
            if file
                .file_name()
                .to_str()
                .is_some_and(|it| it.starts_with(LENT_PREFIX) && it.ends_with(".sock"))
            {
                let _ = std::fs::remove_file(file.path());
            }
        }
        Ok(())
    }

    /// Makes the sockets match the config, and brings back any whose file is gone.
    pub(crate) fn reconcile(&self, agent: &Arc<Agent>) {
        if let Some(Err(error)) = self.main.lock().as_mut().map(Socket::repair) {
            tracing::error!("{error}");
        }
        let (config, mut sockets) = (agent.config.last(), self.configured.lock());
        let wanted = |name: &str| {
            config
                .sockets
                .get(name)
                .map(|socket| Address::new(&socket.path))
        };
        sockets.retain(|name, socket| {
            socket
                .as_mut()
                .is_ok_and(|it| wanted(name) == Some(Ok(it.address.clone())) && it.repair().is_ok())
        });
        for (name, settings) in &config.sockets {
            sockets.entry(name.clone()).or_insert_with(|| {
                // Only here: repairing the main socket must not bring back a home that has been removed.
                // The umask makes it private, and binding reports any failure.
                let _ = settings
                    .path
                    .parent()
                    .filter(|_| cfg!(unix))
                    .map(std::fs::create_dir_all);
                let open = |address: Address| {
                    Socket::open(agent, SocketKind::Configured(name.clone()), address, None)
                };
                Address::new(&settings.path)
                    .and_then(open)
                    .inspect_err(|error| tracing::debug!("{error}"))
            });
        }
    }

    pub(crate) fn lend(&self, agent: &Arc<Agent>, profiles: Vec<String>) -> Result<Loan> {
        let config = agent.config.current()?;
        if profiles.is_empty() {
            return Err(
                Error::new(Reason::Usage, "a lent socket needs a profile").with_remedy("name one")
            );
        }
        profiles
            .iter()
            .try_for_each(|name| config.profile(name).map(drop))?;
        if self.lent.load(Ordering::Relaxed) >= MAX_LENT_SOCKETS {
            let message = format!("the limit of {MAX_LENT_SOCKETS} lent sockets is reached");
            return Err(Error::new(Reason::LimitExceeded, message)
                .with_remedy("end a command that has one"));
        }
        // Random, so that a command that outlives its socket never finds another's at the same path.
        let name = format!(
            "{LENT_PREFIX}{:08x}",
            u32::from_le_bytes(crate::secret::random_bytes()?)
        );
        let address = Address::new(agent.home.dir().join(format!("{name}.sock")))?;
        let socket = Socket::open(agent, SocketKind::Lent { name, profiles }, address, None)?;
        self.lent.fetch_add(1, Ordering::Relaxed);
        Ok(Loan {
            socket,
            count: self.lent.clone(),
        })
    }

    /// Why configured sockets are not open.
    pub(crate) fn problems(&self) -> Vec<String> {
        let sockets = self.configured.lock();
        let errors = sockets
            .iter()
            .filter_map(|(name, socket)| Some((name, socket.as_ref().err()?)));
        errors
            .map(|(name, error)| format!("socket `{name}`: {}", error.with_remedy_inline()))
            .collect()
    }

    /// Takes no more connections. Open ones go on.
    pub(crate) fn stop_listening(&self) {
        let (mut main, mut configured) = (self.main.lock(), self.configured.lock());
        main.iter_mut()
            .chain(configured.values_mut().flatten())
            .for_each(|socket| socket.listening = None);
    }

    pub(crate) fn next_id(&self) -> u64 {
        self.ids.fetch_add(1, Ordering::Relaxed)
    }
}
