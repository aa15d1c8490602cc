//! A launchd agent in the user's graphical session.

#[cfg(feature = "cli")]
mod install;

use std::path::{Path, PathBuf};

use authd_proto::Result;

use super::manager::{self, CALL_TIMEOUT};
use super::started::Started;

const LABEL: &str = "authd.agent";

/// This user's agent.
pub(crate) struct Service {
    launchctl: PathBuf,
    plist: PathBuf,
    domain: String,
}

impl Service {
    #[cfg(target_os = "macos")]
    pub(crate) fn of_user() -> Result<Self> {
        let user_home = manager::user_home()?;
        let uid = authd_proto::platform::uid();

        Ok(Self::new("/bin/launchctl".into(), &user_home, uid))
    }

    pub(crate) fn is_installed(&self) -> bool {
        manager::is_ours(&self.plist)
    }

    pub(crate) async fn start(&self) -> Result<Started> {
        if !self.is_installed() {
            return Ok(Started::NoManager);
        }

        self.load().await?;
        self.call(&["kickstart", &self.target()]).await?;
        Ok(Started::ByManager)
    }

    fn new(launchctl: PathBuf, user_home: &Path, uid: u32) -> Self {
        Self {
            launchctl,
            plist: user_home.join(format!("Library/LaunchAgents/{LABEL}.plist")),
            domain: format!("gui/{uid}"),
        }
    }

    /// The agent's name for `launchctl`.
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

        let plist = manager::plain_text(&self.plist, &[])?;
        self.call(&["bootstrap", &self.domain, plist]).await
    }

    async fn call(&self, arguments: &[&str]) -> Result<()> {
        manager::control(&self.launchctl, arguments, CALL_TIMEOUT).await?;
        Ok(())
    }
}
