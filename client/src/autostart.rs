//! Starting the daemon on demand, once, however many clients ask.

mod child;
mod log;

use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use authd_proto::{Address, Error, Home, Reason, Result};
use tokio::time::{Instant, sleep};

use crate::channel::Channel;
use crate::platform;
use crate::platform::service::{Service, Started};
#[cfg(feature = "cli")]
pub(crate) use child::daemon_program;
use child::{Child, Progress, cannot_start};

/// Long enough for a daemon that is stopping to finish a slow refresh.
pub(crate) const HANDOVER_TIMEOUT: Duration = Duration::from_secs(45);

/// The pause between looks doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// How long to leave another daemon that holds the lock before trying again.
const RESPAWN_PAUSE: Duration = Duration::from_millis(400);

/// How long the service manager's daemon may take to listen, before one is spawned.
const SERVICE_PAUSE: Duration = Duration::from_secs(3);

/// Connects to the daemon of `home`, which this client or another one starts.
pub(crate) async fn start(home: &Home, address: &Address) -> Result<Channel> {
    let mut starter = Starter::new(home)?;
    let mut pause = FIRST_PAUSE;

    while Instant::now() < starter.deadline {
        // The turn comes before the look, so a daemon that the last holder started is seen.
        starter.try_to_take_turn();
        if let Some(channel) = Channel::open(address).await? {
            return Ok(channel);
        }

        starter.advance().await?;
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }

    let seconds = HANDOVER_TIMEOUT.as_secs();
    let message = format!("no daemon answered at {address} within {seconds} s");
    Err(Error::new(Reason::DaemonUnreachable, message).with_remedy(log::remedy(&home.log_file())))
}

/// Whether a daemon holds this lock.
pub(crate) fn is_held(lock_file: &Path) -> bool {
    File::open(lock_file)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// One client's attempt to get a daemon running.
struct Starter<'a> {
    home: &'a Home,
    /// The lock that the client whose turn it is holds.
    turn: File,
    /// The installed service, until its manager has been asked.
    service: Option<Service>,
    state: State,
    deadline: Instant,
}

enum State {
    /// Another client may be starting the daemon.
    WaitingForTurn,
    /// It is our turn, and a daemon is to be started at this time.
    StartAt(Instant),
    Spawned(Box<Child>),
}

impl<'a> Starter<'a> {
    fn new(home: &'a Home) -> Result<Self> {
        home.create()?;
        let turn_path = home.dir().join("start.lock");
        let turn = platform::open_private_append(&turn_path)
            .map_err(|cause| cannot_start(&turn_path, &cause))?;

        let service = Service::of_user()
            .ok()
            .filter(|service| !home.is_custom() && service.is_installed());

        Ok(Self {
            home,
            turn,
            service,
            state: State::WaitingForTurn,
            deadline: Instant::now() + HANDOVER_TIMEOUT,
        })
    }

    fn try_to_take_turn(&mut self) {
        if !matches!(self.state, State::WaitingForTurn) {
            return;
        }

        // Where files cannot be locked, the daemons settle it among themselves.
        let attempt = self.turn.try_lock();
        if !matches!(attempt, Err(TryLockError::WouldBlock)) {
            self.state = State::StartAt(Instant::now());
        }
    }

    /// Takes the next step, given that no daemon answers.
    async fn advance(&mut self) -> Result<()> {
        match &mut self.state {
            State::WaitingForTurn => {}
            State::StartAt(time) if Instant::now() < *time => {}
            State::StartAt(_) if self.service.is_some() => self.ask_manager().await,
            State::StartAt(_) => self.state = State::Spawned(Child::spawn(self.home)?.into()),
            State::Spawned(child) => {
                let progress = child.progress()?;
                if progress == Progress::Yielded {
                    self.state = State::StartAt(Instant::now() + RESPAWN_PAUSE);
                }
            }
        }

        Ok(())
    }

    /// Asks the service manager for the daemon, once. The time that it takes does not count.
    async fn ask_manager(&mut self) {
        // The manager would take a daemon that yields to one that is stopping for a failed one.
        if is_held(&self.home.lock_file()) {
            return;
        }
        let Some(service) = self.service.take() else {
            return;
        };

        let asked_at = Instant::now();
        let answer = service.start().await;
        self.deadline += asked_at.elapsed();

        match answer {
            Ok(Started::ByManager) => self.state = State::StartAt(Instant::now() + SERVICE_PAUSE),
            Ok(Started::NoManager) => {}
            Err(cause) => self.log(&format!("starting without the service manager: {cause}")),
        }
    }

    fn log(&self, line: &str) {
        if let Ok(mut log) = log::open(&self.home.log_file()) {
            let _ = writeln!(log, "{line}");
        }
    }
}
