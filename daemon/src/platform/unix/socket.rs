//! Unix sockets, and who is at their other end.

use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use authd_proto::{Address, Error, Reason, Result};
use futures_util::FutureExt;
use interprocess::local_socket::traits::tokio::Listener as _;
use interprocess::local_socket::{GenericFilePath, ListenerOptions, ToFsName};
use interprocess::os::unix::local_socket::ListenerOptionsExt;
use interprocess::os::unix::uds_local_socket::tokio::Listener as SocketListener;

use super::{Presence, resolve_links};
use crate::platform::Accepted;

/// A listening socket from the service manager.
pub(crate) type Inherited = std::os::unix::net::UnixListener;

/// tokio's own stream, which gives the peer's pid on macOS too.
pub(crate) type Stream = tokio::net::UnixStream;

pub(crate) struct Listener(SocketListener);

/// What is at a socket's path.
#[derive(PartialEq, Eq)]
enum Occupant {
    Nothing,
    StaleSocket,
    Listener,
    OtherFile,
}

impl Listener {
    pub(crate) async fn accept(&mut self) -> io::Result<Accepted> {
        let stream = Stream::from(self.0.accept().await?);
        let peer = stream.peer_cred().ok();

        let stranger = match peer.map(|peer| peer.uid()) {
            Some(uid) if uid == authd_proto::platform::uid() => None,
            Some(uid) => Some(format!("uid {uid}")),
            None => Some("an unknown uid".into()),
        };
        // A peer in another pid namespace shows as 0.
        let pid = peer
            .and_then(|peer| u32::try_from(peer.pid()?).ok())
            .filter(|pid| *pid != 0);

        Ok(Accepted {
            stream,
            pid,
            stranger,
        })
    }
}

/// Binds a socket for this user alone, in place of a stale one. Dropping the `Presence` removes it.
pub(crate) fn listen(address: &Address) -> Result<(Listener, Presence)> {
    bind(address.path()).map_err(|cause| {
        let message = format!("cannot listen on {address}: {cause}");
        Error::new(Reason::Config, message)
            .with_remedy("remove what is there, or choose another path")
    })
}

/// Takes over a socket whose file stays the service manager's. If that file no longer leads to it,
/// the `Presence` says so.
pub(crate) fn adopt(inherited: Inherited) -> Result<(Listener, Presence)> {
    let presence = match path_of(&inherited) {
        Some(path) if occupant(&path) == Occupant::Listener => {
            Presence::of(&path).unwrap_or(Presence::GONE)
        }
        Some(_) => Presence::GONE,
        None => Presence::UNWATCHED,
    };

    let listener = SocketListener::try_from(OwnedFd::from(inherited)).map_err(|cause| {
        let message = format!("cannot use the inherited socket: {cause}");
        Error::new(Reason::Config, message)
    })?;
    Ok((Listener(listener), presence))
}

/// Whether the service manager made this socket at `address`.
pub(crate) fn is_bound_to(inherited: &Inherited, address: &Address) -> bool {
    path_of(inherited).is_some_and(|path| resolve_links(&path) == resolve_links(address.path()))
}

/// Whether some program listens at `address`.
pub(crate) fn has_listener(address: &Address) -> bool {
    occupant(address.path()) == Occupant::Listener
}

fn path_of(inherited: &Inherited) -> Option<PathBuf> {
    Some(inherited.local_addr().ok()?.as_pathname()?.to_owned())
}

fn bind(path: &Path) -> io::Result<(Listener, Presence)> {
    remove_if_stale(path)?;

    // The mode is set by descriptor, since a sandbox that shares the directory could swap the path
    // for a link. Where the system does not allow that, the umask keeps others out.
    let listener = match options(path)?.mode(0o600).create_tokio_as() {
        Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
            options(path)?.create_tokio_as()?
        }
        bound => bound?,
    };

    Ok((Listener(listener), Presence::of(path)?.removing_on_drop()))
}

/// Name reclaiming is off: it removes whatever has the path by then, even a newer daemon's socket.
fn options(path: &Path) -> io::Result<ListenerOptions<'_>> {
    let name = path.to_fs_name::<GenericFilePath>()?;
    Ok(ListenerOptions::new().name(name).reclaim_name(false))
}

/// Removes a socket that nobody listens on, and nothing else.
fn remove_if_stale(path: &Path) -> io::Result<()> {
    match occupant(path) {
        Occupant::Nothing => Ok(()),
        Occupant::StaleSocket => fs::remove_file(path),
        Occupant::Listener => Err(io::Error::other("another program is listening there")),
        Occupant::OtherFile => Err(io::Error::other(
            "a file that is not a socket is in the way",
        )),
    }
}

fn occupant(path: &Path) -> Occupant {
    let Ok(file) = fs::symlink_metadata(path) else {
        return Occupant::Nothing;
    };
    if !file.file_type().is_socket() {
        return Occupant::OtherFile;
    }

    // Without waiting: a listener that never accepts must not be able to stall the daemon.
    match Stream::connect(path).now_or_never() {
        Some(Err(cause)) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            Occupant::StaleSocket
        }
        _ => Occupant::Listener,
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn address_in(dir: &tempfile::TempDir) -> Address {
        Address::new(dir.path().join("s")).unwrap()
    }

    #[tokio::test]
    async fn a_listener_knows_its_peer_and_removes_its_own_socket() {
        let dir = tempfile::tempdir().unwrap();
        let address = address_in(&dir);
        let (mut listener, presence) = listen(&address).unwrap();

        let _client = Stream::connect(address.path()).await.unwrap();
        let accepted = listener.accept().await.unwrap();
        assert_eq!(accepted.pid, Some(std::process::id()));
        assert_eq!(accepted.stranger, None);
        if cfg!(target_os = "linux") {
            let mode = address.path().metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o777, 0o600);
        }

        drop(presence);
        assert!(!address.path().exists());
    }

    #[tokio::test]
    async fn a_listener_that_ends_leaves_its_successors_socket() {
        let dir = tempfile::tempdir().unwrap();
        let address = address_in(&dir);
        let old = listen(&address).unwrap();
        fs::remove_file(address.path()).unwrap();
        let (_listener, presence) = listen(&address).unwrap();

        drop(old);
        assert!(presence.is_intact());
    }

    #[tokio::test]
    async fn neither_a_live_socket_nor_another_file_is_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let address = address_in(&dir);

        let live = listen(&address).unwrap();
        assert!(listen(&address).is_err());
        assert!(live.1.is_intact());
        drop(live);

        fs::write(address.path(), "mine").unwrap();
        assert!(listen(&address).is_err());
        assert_eq!(fs::read(address.path()).unwrap(), b"mine");
    }
}
