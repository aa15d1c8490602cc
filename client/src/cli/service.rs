//! `daemon install` and `uninstall`.

use authd_proto::{Error, Home, Result};

use super::output::say;
use super::usage;
use crate::platform::service::Service;
use crate::{Client, autostart};

pub(super) async fn install(client: &Client) -> Result<()> {
    let (home, service) = (default_home(client)?, Service::of_user()?);
    let program = autostart::daemon_program()?;
    let was_installed = service.is_installed();
    // Stopping it would end the logins that only its memory holds.
    let was_running = autostart::is_held(&home.lock_file());
    let installed = async {
        let done = service.install(&program, home).await?;
        if !was_running {
            home.create()?;
            service.start().await?;
        }
        Ok::<_, Error>(done)
    };
    match installed.await {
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
    } else {
        autostart::start(home, client.address()?).await?;
        say("started the daemon");
    }
    Ok(())
}

pub(super) async fn uninstall(client: &Client) -> Result<()> {
    default_home(client)?;
    let service = Service::of_user()?;
    if !service.is_installed() {
        say("the daemon is not installed as a service");
        return Ok(());
    }
    if let Some(problem) = service.uninstall().await? {
        say(format!("warning: {problem}"));
    }
    say("uninstalled the service; logins stay, and any command still starts the daemon");
    Ok(())
}

fn default_home(client: &Client) -> Result<&Home> {
    client.address()?;
    client
        .home()
        .filter(|home| !home.is_custom())
        .ok_or_else(|| {
            usage(
                "the service is for the default directory alone",
                "unset AUTHD_HOME and AUTHD_SOCK",
            )
        })
}
