//! A launchd agent in the user's graphical session.

use std::path::{Path, PathBuf};
use std::time::Duration;

use authd_proto::{Error, Home, Result};

use super::manager::{self, CALL_TIMEOUT, STOP_TIMEOUT};

const LABEL: &str = "authd.agent";
const TEMPLATE: &str = include_str!("../../../../packaging/launchd/authd.agent.plist");

const UNLOAD_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Service {
    launchctl: PathBuf,
    plist: PathBuf,
    domain: String,
}

impl Service {
    #[cfg(target_os = "macos")]
    pub fn of_user() -> Result<Self> {
        Ok(Self::new(
            "/bin/launchctl".into(),
            &manager::user_home()?,
            authd_proto::platform::uid(),
        ))
    }

    pub(super) fn is_installed(&self) -> bool {
        manager::is_ours(&self.plist)
    }

    pub(super) async fn install(&self, program: &Path, home: &Home) -> Result<String> {
        let text = plist_text(program, &home.log_file())?;
        manager::check_replaceable(&self.plist)?;
        self.call(&["print", &self.domain]).await.map_err(|error| {
            error.context("you have no graphical session").with_remedy(
                "try from the desktop; without an agent, any command still starts the daemon",
            )
        })?;
        // launchd makes the log, but not its directory.
        home.create()?;
        if std::fs::read_to_string(&self.plist).ok().as_ref() != Some(&text) {
            // launchd reads the file only when it loads the agent.
            self.unload().await?;
            manager::write(&self.plist, &text)?;
        }
        self.call(&["enable", &self.target()]).await?;
        self.load().await?;
        Ok(format!("loaded {}", self.plist.display()))
    }

    pub(super) async fn start(&self) -> Result<bool> {
        if !self.is_installed() {
            return Ok(false);
        }
        self.load().await?;
        self.call(&["kickstart", &self.target()])
            .await
            .map(|()| true)
    }

    pub(super) async fn uninstall(&self) -> Result<Option<Error>> {
        let problem = self.unload().await.err();
        if self.is_installed() {
            manager::remove(&self.plist)?;
        }
        Ok(problem)
    }

    fn new(launchctl: PathBuf, user_home: &Path, uid: u32) -> Self {
        let plist = user_home.join(format!("Library/LaunchAgents/{LABEL}.plist"));
        Self {
            launchctl,
            plist,
            domain: format!("gui/{uid}"),
        }
    }

    fn target(&self) -> String {
        format!("{}/{LABEL}", self.domain)
    }

    async fn is_loaded(&self) -> bool {
        self.call(&["print", &self.target()]).await.is_ok()
    }

    async fn load(&self) -> Result<()> {
        if self.is_loaded().await {
            return Ok(());
        }
        self.call(&[
            "bootstrap",
            &self.domain,
            manager::plain_text(&self.plist, &[])?,
        ])
        .await
    }

    /// `bootout` may return, even with an error, while the daemon is still finishing a refresh.
    async fn unload(&self) -> Result<()> {
        if !self.is_loaded().await {
            return Ok(());
        }
        let asked =
            manager::control(&self.launchctl, &["bootout", &self.target()], STOP_TIMEOUT).await;
        let gone = async {
            while self.is_loaded().await {
                tokio::time::sleep(UNLOAD_PAUSE).await;
            }
        };
        tokio::time::timeout(STOP_TIMEOUT, gone)
            .await
            .or_else(|_| asked.map(drop))
    }

    async fn call(&self, arguments: &[&str]) -> Result<()> {
        manager::control(&self.launchctl, arguments, CALL_TIMEOUT)
            .await
            .map(drop)
    }
}

fn plist_text(program: &Path, log: &Path) -> Result<String> {
    // With `@` escaped too, one path cannot hold the other's placeholder.
    let xml = |path| {
        let text = manager::plain_text(path, &[])?;
        Ok::<_, Error>(
            text.replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
                .replace('@', "&#64;"),
        )
    };
    Ok(TEMPLATE
        .replace("@PROGRAM@", &xml(program)?)
        .replace("@LOG@", &xml(log)?))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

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
        assert!(!service.start().await.unwrap());
        service.install(Path::new("/a/authd"), &home).await.unwrap();
        assert_eq!(take_calls(&dir), "enable;bootstrap;");
        service.install(Path::new("/a/authd"), &home).await.unwrap();
        assert!(service.start().await.unwrap());
        assert_eq!(take_calls(&dir), "enable;kickstart;");
        service.install(Path::new("/b/authd"), &home).await.unwrap();
        assert_eq!(take_calls(&dir), "bootout;enable;bootstrap;");
        assert!(
            fs::read_to_string(&service.plist)
                .unwrap()
                .contains("<string>/b/authd</string>")
        );
        assert_eq!(service.uninstall().await.unwrap(), None);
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
