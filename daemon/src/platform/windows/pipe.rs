//! Named pipes, and who is at their other end.

use std::convert::Infallible;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr::null_mut;

use authd_proto::platform::check;
use authd_proto::platform::security::{Descriptor, own_sid, user_of_process, user_of_token};
use authd_proto::{Address, Error, Reason, Result};
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeServer, ServerOptions};
use windows_sys::Win32::Security::{RevertToSelf, TOKEN_QUERY};
use windows_sys::Win32::System::Pipes::{GetNamedPipeClientProcessId, ImpersonateNamedPipeClient};
use windows_sys::Win32::System::Threading::{GetCurrentThread, OpenThreadToken};

use super::Presence;
use super::process::open_process;

/// No service manager hands over a pipe.
pub type Inherited = Infallible;

pub struct Listener {
    address: Address,
    security: Descriptor,
    /// There is always one instance, or another user could take the name between two connections.
    waiting: NamedPipeServer,
}

pub struct Accepted {
    pub stream: NamedPipeServer,
    pub pid: Option<u32>,
    /// Who the peer is, if not this user.
    pub stranger: Option<String>,
}

impl Listener {
    pub async fn accept(&mut self) -> io::Result<Accepted> {
        let connected = self.waiting.connect().await;
        let next = create_instance(&self.address, &self.security, false)?;
        let stream = std::mem::replace(&mut self.waiting, next);
        connected?;
        let pid = client_pid(&stream);
        // A client that connects anonymously lends no token, so its process is asked.
        let user = client_user(&stream)
            .ok()
            .or_else(|| user_of_process(open_process(pid?).ok()?.as_handle()).ok());
        let stranger = match user {
            Some(sid) if sid == own_sid()? => None,
            other => Some(other.unwrap_or_else(|| "an unknown SID".into())),
        };
        Ok(Accepted {
            stream,
            pid,
            stranger,
        })
    }
}

/// Makes a pipe that this user owns and nobody else may open. A name that is taken is an error.
pub fn listen(address: &Address) -> Result<(Listener, Presence)> {
    let create = || -> io::Result<Listener> {
        // Left unsaid, the owner of an elevated daemon's pipe would be the Administrators group.
        let security = Descriptor::parse(&format!("O:{0}D:P(A;;FA;;;{0})", own_sid()?))?;
        let waiting = claim(address, &security)?;
        Ok(Listener {
            address: address.clone(),
            security,
            waiting,
        })
    };
    create()
        .map(|listener| (listener, Presence::OF_PIPE))
        .map_err(|cause| {
            Error::new(
                Reason::Config,
                format!("cannot listen on {address}: {cause}"),
            )
            .with_remedy("end the program that has it, or choose another path")
        })
}

pub fn adopt(inherited: Inherited) -> Result<(Listener, Presence)> {
    match inherited {}
}

/// Makes the first instance. A client that still holds its end of a dead daemon's pipe can keep that from being
/// the first, so a pipe that has no server and is this user's is served again.
fn claim(address: &Address, security: &Descriptor) -> io::Result<NamedPipeServer> {
    if !ClientOptions::new()
        .open(address.path())
        .is_err_and(|cause| cause.kind() == io::ErrorKind::NotFound)
    {
        return Err(io::Error::other("another program is listening there"));
    }
    let pipe = create_instance(address, security, true)
        .or_else(|_| create_instance(address, security, false))?;
    if Descriptor::of_handle(pipe.as_handle())?.owner()? != own_sid()? {
        return Err(io::Error::other("another user owns it"));
    }
    Ok(pipe)
}

fn create_instance(
    address: &Address,
    security: &Descriptor,
    is_first: bool,
) -> io::Result<NamedPipeServer> {
    let mut options = ServerOptions::new();
    options
        .first_pipe_instance(is_first)
        .reject_remote_clients(true);
    let mut attributes = security.attributes();
    // SAFETY: the attributes are valid, and point into `security`, which is alive.
    unsafe {
        options.create_with_security_attributes_raw(address.path(), (&raw mut attributes).cast())
    }
}

fn client_pid(pipe: &NamedPipeServer) -> Option<u32> {
    let mut pid = 0;
    // SAFETY: the handle is open, and the result goes to a local.
    check(unsafe { GetNamedPipeClientProcessId(pipe.as_raw_handle(), &raw mut pid) }).ok()?;
    Some(pid).filter(|pid| *pid != 0)
}

/// The user in the token that the client opened the pipe with.
fn client_user(pipe: &NamedPipeServer) -> io::Result<String> {
    let mut token = null_mut();
    // SAFETY: the handle is open, the token has no other owner, and the thread is itself again before it goes on.
    let token = unsafe {
        check(ImpersonateNamedPipeClient(pipe.as_raw_handle()))?;
        let opened = check(OpenThreadToken(
            GetCurrentThread(),
            TOKEN_QUERY,
            1,
            &raw mut token,
        ));
        if RevertToSelf() == 0 {
            // Every later request would run as this client.
            std::process::abort();
        }
        opened.map(|()| OwnedHandle::from_raw_handle(token))?
    };
    user_of_token(token.as_handle())
}
