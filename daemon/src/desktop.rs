//! What a daemon that cron or systemd started does not know of the person's desktop: where the
//! display is, and where the config is.
//!
//! It learns both from callers on the main socket, who could edit the config anyway. A caller on a
//! restricted socket has no say, or it could have the person's prompts shown to itself.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::caller::Caller;
use crate::config::ConfigSource;
use crate::platform::{self, Environment};

/// Either of these says that there is a display.
const DISPLAY_NAMES: [&str; 2] = ["DISPLAY", "WAYLAND_DISPLAY"];

/// What else a program needs to show a window there.
const SESSION_VARIABLES: [&str; 5] = [
    "XAUTHORITY",
    "XDG_RUNTIME_DIR",
    "XDG_SESSION_TYPE",
    "XDG_CURRENT_DESKTOP",
    "DBUS_SESSION_BUS_ADDRESS",
];

pub(crate) struct Desktop {
    config: Arc<ConfigSource>,
    own_display: Option<Display>,
    /// That of the last caller who had one.
    callers_display: Mutex<Option<Display>>,
}

/// The variables that put a program's window in front of the person.
#[derive(Clone)]
pub(crate) struct Display(Environment);

impl Desktop {
    pub(crate) fn new(config: Arc<ConfigSource>) -> Self {
        Self {
            config,
            own_display: Display::named_in(std::env::vars_os().collect()),
            callers_display: Mutex::default(),
        }
    }

    /// Takes what is still unknown from a caller that has just connected.
    pub(crate) fn learn_from(&self, caller: &Caller) {
        let knows_all = self.own_display.is_some() && !self.config.may_move();
        if knows_all || caller.socket.is_restricted() {
            return;
        }
        let Some(environment) = caller.pid.and_then(platform::environment_of) else {
            return;
        };

        if let Some(dir) = environment.get("XDG_CONFIG_HOME") {
            self.config.offer_config_home(Path::new(dir));
        }
        if let Some(display) = Display::named_in(environment) {
            *self.callers_display.lock() = Some(display);
        }
    }

    /// Where to ask the person, if any display is known.
    pub(crate) async fn display(&self) -> Option<Display> {
        // A service outlives the desktop that it was started under, and its manager knows the next.
        if self.own_display.is_some() && !platform::is_managed() {
            return self.own_display.clone();
        }

        let managers = platform::managers_environment().await;
        managers
            .and_then(Display::named_in)
            .or_else(|| self.own_display.clone())
            .or_else(|| self.callers_display.lock().clone())
    }
}

impl Display {
    /// Has a command use this display, and no other that the daemon has.
    pub(crate) fn give_to(&self, command: &mut tokio::process::Command) {
        for name in DISPLAY_NAMES {
            command.env_remove(name);
        }
        command.envs(self.0.variables());
    }

    fn named_in(environment: Environment) -> Option<Self> {
        let has_display = DISPLAY_NAMES
            .iter()
            .any(|name| environment.get(name).is_some());
        let wanted = [&DISPLAY_NAMES[..], &SESSION_VARIABLES].concat();

        has_display.then(|| Self(environment.only(&wanted)))
    }
}
