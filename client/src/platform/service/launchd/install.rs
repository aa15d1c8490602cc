//! Installing and removing the agent.

use std::fs;
use std::path::Path;
use std::time::Duration;

use authd_proto::{Home, Result};
use tokio::time::{sleep, timeout};

use super::Service;
use crate::platform::service::files;
use crate::platform::service::manager::{self, STOP_TIMEOUT};

// This is a link to the file in packaging/, so that a packaged crate has it too.
const TEMPLATE: &str = include_str!("../../../../service/authd.agent.plist");

const UNLOAD_PAUSE: Duration = Duration::from_millis(100);

impl Service {
    pub(crate) async fn install(&self, program: &Path, home: &Home) -> Result<String> {
        let text = plist_text(program, &home.log_file())?;
        files::check_replaceable(&self.plist)?;
        self.check_session().await?;

        // launchd makes the log, but not its directory.
        home.create()?;

        let is_current = fs::read_to_string(&self.plist).is_ok_and(|present| present == text);
        if !is_current {
            // launchd reads the file only when it loads the agent.
            self.unload().await?;
            files::write(&self.plist, &text)?;
        }

        self.call(&["enable", &self.target()]).await?;
        self.load().await?;
        Ok(format!("loaded {}", self.plist.display()))
    }

    pub(crate) async fn uninstall(&self) -> Result<Vec<String>> {
        let problem = self.unload().await.err();
        if self.is_installed() {
            files::remove(&self.plist)?;
        }

        Ok(problem.iter().map(ToString::to_string).collect())
    }

    async fn check_session(&self) -> Result<()> {
        self.call(&["print", &self.domain]).await.map_err(|error| {
            error.context("you have no graphical session").with_remedy(
                "try from the desktop; without an agent, any command still starts the daemon",
            )
        })
    }

    /// Unloads the agent, and waits until it has gone.
    async fn unload(&self) -> Result<()> {
        if !self.is_loaded().await {
            return Ok(());
        }

        // This may return, even with an error, while the daemon is still finishing a refresh.
        let arguments = ["bootout", &self.target()];
        let asked = manager::control(&self.launchctl, &arguments, STOP_TIMEOUT).await;

        let gone = async {
            while self.is_loaded().await {
                sleep(UNLOAD_PAUSE).await;
            }
        };
        match timeout(STOP_TIMEOUT, gone).await {
            Ok(()) => Ok(()),
            Err(_) => asked.map(drop),
        }
    }
}

fn plist_text(program: &Path, log: &Path) -> Result<String> {
    Ok(TEMPLATE
        .replace("@PROGRAM@", &xml_text(program)?)
        .replace("@LOG@", &xml_text(log)?))
}

/// A path as XML text. With `@` escaped too, one path cannot hold the other's placeholder.
fn xml_text(path: &Path) -> Result<String> {
    Ok(manager::plain_text(path, &[])?
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('@', "&#64;"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::service::Started;
    use crate::platform::service::launchd::LABEL;

    /// Records the calls that change something, and knows whether the agent is loaded.
    const LAUNCHCTL: &str = r#"#!/bin/sh
cd "${0%/*}"
[ "$1" = print ] || echo "$1 $2" >>calls
case "$1 $2" in
"print gui/501") test ! -e headless ;;
print*) test -e loaded ;;
bootstrap*) test -f "$3" && touch loaded ;;
bootout*) rm loaded ;;
esac
"#;

    fn rig() -> (tempfile::TempDir, Service, Home) {
        let dir = tempfile::tempdir().unwrap();
        // Written from here, it could be open in another thread's fork, and so too busy to run.
        let write = [
            "-c",
            r#"printf %s "$0" >launchctl && chmod 755 launchctl"#,
            LAUNCHCTL,
        ];
        assert!(
            std::process::Command::new("sh")
                .args(write)
                .current_dir(&dir)
                .status()
                .unwrap()
                .success()
        );
        let service = Service::new(dir.path().join("launchctl"), dir.path(), 501);
        let home = Home::at(dir.path().join("state")).unwrap();
        (dir, service, home)
    }

    fn take_calls(dir: &tempfile::TempDir) -> String {
        let calls = fs::read_to_string(dir.path().join("calls")).unwrap_or_default();
        fs::write(dir.path().join("calls"), "").unwrap();
        calls
            .replace("gui/501", "")
            .replace("/authd.agent", "")
            .replace(" \n", ";")
    }

    #[tokio::test]
    async fn the_agent_is_loaded_once_reloaded_when_it_changes_and_removed() {
        let (dir, service, home) = rig();
        assert_eq!(service.start().await.unwrap(), Started::NoManager);
        service.install(Path::new("/a/authd"), &home).await.unwrap();
        assert_eq!(take_calls(&dir), "enable;bootstrap;");
        service.install(Path::new("/a/authd"), &home).await.unwrap();
        assert_eq!(service.start().await.unwrap(), Started::ByManager);
        assert_eq!(take_calls(&dir), "enable;kickstart;");
        service.install(Path::new("/b/authd"), &home).await.unwrap();
        assert_eq!(take_calls(&dir), "bootout;enable;bootstrap;");
        assert!(
            fs::read_to_string(&service.plist)
                .unwrap()
                .contains("<string>/b/authd</string>")
        );
        assert!(service.uninstall().await.unwrap().is_empty());
        assert_eq!(take_calls(&dir), "bootout;");
        assert!(!service.plist.exists());
    }

    #[tokio::test]
    async fn nothing_is_written_without_a_graphical_session() {
        let (dir, service, home) = rig();
        fs::write(dir.path().join("headless"), "").unwrap();
        let error = service
            .install(Path::new("/a/authd"), &home)
            .await
            .unwrap_err();
        assert!(error.to_string().contains("no graphical session") && !service.plist.exists());
    }

    #[test]
    fn a_path_can_never_become_markup() {
        let text = plist_text(Path::new("/R&D/<x>/@LOG@"), Path::new("/log")).unwrap();
        assert!(
            text.contains("<string>/R&amp;D/&lt;x&gt;/&#64;LOG&#64;</string>"),
            "{text}"
        );
        assert!(
            text.contains(&format!("<string>{LABEL}</string>"))
                && text.contains("<string>/log</string>")
        );
    }
}
