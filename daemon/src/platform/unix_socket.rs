//! Unix sockets, and who is at their other end.

use std::fs;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use authd_proto::{Address, Error, Reason, Result};
use futures_util::FutureExt;
use rustix::fs::Mode;
use tokio::net::{UnixListener, UnixSocket, UnixStream};

const BACKLOG: u32 = 4096;

/// A listening socket from the service manager.
pub(crate) type Inherited = std::os::unix::net::UnixListener;

pub(crate) struct Listener(UnixListener);

pub(crate) struct Accepted {
    pub stream: UnixStream,
    pub pid: Option<u32>,
    /// Who the peer is, if not this user.
    pub stranger: Option<String>,
}

impl Listener {
    pub(crate) async fn accept(&mut self) -> io::Result<Accepted> {
        let (stream, _) = self.0.accept().await?;
        let peer = stream.peer_cred().ok();
        let stranger = match peer.map(|peer| peer.uid()) {
            Some(uid) if uid == authd_proto::platform::uid() => None,
            Some(uid) => Some(format!("uid {uid}")),
            None => Some("an unknown uid".into()),
        };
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

/// A file that we made, to tell later whether it is still there.
pub(crate) struct Presence {
    /// `None` for what is not ours to look after.
    file: Option<(PathBuf, u64, u64)>,
    removes_on_drop: bool,
}

impl Presence {
    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        let file = fs::symlink_metadata(path)?;
        Ok(Self {
            file: Some((path.to_owned(), file.dev(), file.ino())),
            removes_on_drop: false,
        })
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.file.as_ref().is_none_or(|(path, device, inode)| {
            fs::symlink_metadata(path)
                .is_ok_and(|file| (file.dev(), file.ino()) == (*device, *inode))
        })
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        if let Some((path, ..)) = self
            .file
            .as_ref()
            .filter(|_| self.removes_on_drop && self.is_intact())
        {
            let _ = fs::remove_file(path);
        }
    }
}

/// Binds a socket for this user alone, in place of a stale one. Dropping the `Presence` removes it.
pub(crate) fn listen(address: &Address) -> Result<(Listener, Presence)> {
    let path = address.path();
    let bind = || -> io::Result<(Listener, Presence)> {
        clear_stale(path)?;
        let socket = UnixSocket::new_stream()?;
        // By descriptor, since a sandbox that shares the directory could swap the path for a link. Where the
        // system does not allow this, the umask keeps others out.
        let _ = rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR);
        socket.bind(path)?;
        let listener = socket.listen(BACKLOG)?;
        let mut presence = Presence::of(path)?;
        presence.removes_on_drop = true;
        Ok((Listener(listener), presence))
    };
    bind().map_err(|cause| {
        Error::new(
            Reason::Config,
            format!("cannot listen on {address}: {cause}"),
        )
        .with_remedy("remove what is there, or choose another path")
    })
}

/// Takes over a socket whose file stays the service manager's.
pub(crate) fn adopt(inherited: Inherited) -> Result<(Listener, Presence)> {
    let listener = inherited
        .set_nonblocking(true)
        .and_then(|()| UnixListener::from_std(inherited));
    let listener = listener.map_err(|cause| {
        Error::new(
            Reason::Config,
            format!("cannot use the inherited socket: {cause}"),
        )
    })?;
    Ok((
        Listener(listener),
        Presence {
            file: None,
            removes_on_drop: false,
        },
    ))
}

/// Removes a socket that nobody listens on, and nothing else.
fn clear_stale(path: &Path) -> io::Result<()> {
    let Ok(file) = fs::symlink_metadata(path) else {
        return Ok(());
    };
    if !file.file_type().is_socket() {
        return Err(io::Error::other(
            "a file that is not a socket is in the way",
        ));
    }
    // Without waiting: a listener that never accepts must not be able to stall the daemon.
    match UnixStream::connect(path).now_or_never() {
        Some(Err(cause)) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            fs::remove_file(path)
        }
        _ => Err(io::Error::other("another program is listening there")),
    }
}
