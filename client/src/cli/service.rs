//! `daemon install` and `uninstall`.

use authd_proto::{Home, Result};

use super::errors::usage;
use super::output::{say, warn};
use crate::platform::service::Service;
use crate::{Client, autostart};

pub(super) async fn install(client: &Client) -> Result<()> {
    let home = default_home(client)?;
    let service = Service::of_user()?;
    let was_installed = service.is_installed();
    // Stopping it would end the logins that only its memory holds.
    let was_running = autostart::is_held(&home.lock_file());

    match install_and_start(&service, home, was_running).await {
        Ok(done) => say(done),
        Err(error) => {
            if !was_installed && service.is_installed() {
                let _ = service.uninstall().await;
            }
            return Err(error);
        }
    }

    if was_running {
        say("a daemon was running already; to replace it now, run `auth-client daemon stop`");
        return Ok(());
    }

    autostart::start(home, client.address()?).await?;
    say("started the daemon");
    Ok(())
}

pub(super) async fn uninstall(client: &Client) -> Result<()> {
    default_home(client)?;
    let service = Service::of_user()?;
    if !service.is_installed() {
        say("the daemon is not installed as a service");
        return Ok(());
    }

    let warnings = service.uninstall().await?;
    warn("", &warnings);
    say("uninstalled the service; logins stay, and any command still starts the daemon");
    Ok(())
}

/// Installs the service, and starts it unless a daemon runs. Gives a line that says what was done.
async fn install_and_start(service: &Service, home: &Home, is_running: bool) -> Result<String> {
    let program = autostart::daemon_program()?;
    let done = service.install(&program, home).await?;

    if !is_running {
        home.create()?;
        service.start().await?;
    }
    Ok(done)
}

/// The client's directory, if it is the default one, which is all that a service can serve.
fn default_home(client: &Client) -> Result<&Home> {
    client.address()?;

    match client.home() {
        Some(home) if !home.is_custom() => Ok(home),
        _ => Err(usage(
            "the service is for the default directory alone",
            "unset AUTHD_HOME and AUTHD_SOCK",
        )),
    }
}
