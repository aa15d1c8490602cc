//! Named pipes.

use std::convert::Infallible;
use std::io;
use std::os::windows::io::AsHandle;
use std::pin::Pin;
use std::task::{Context, Poll};

use authd_proto::platform::security::{Descriptor, own_sid};
use authd_proto::{Address, Error, Reason, Result};
use interprocess::os::windows::named_pipe::PipeListenerOptions;
use interprocess::os::windows::named_pipe::pipe_mode::Bytes;
use interprocess::os::windows::named_pipe::tokio::{DuplexPipeStream, PipeListener};
use interprocess::os::windows::security_descriptor::SecurityDescriptor;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::windows::named_pipe::{ClientOptions, ServerOptions};
use widestring::U16CString;

use super::{Presence, peer};
use crate::platform::Accepted;

/// What the pipe holds in each direction.
const BUFFER_BYTES: u32 = 64 * 1024;

/// No service manager hands over a pipe.
pub(crate) type Inherited = Infallible;

pub(crate) struct Listener {
    address: Address,
    /// It always holds an instance, or another user could take the name between two connections.
    pipe: PipeListener<Bytes, Bytes>,
}

/// A connection that never waits for its client to read.
///
/// The stream inside does wait, on a thread, when it is flushed or dropped. A client that stopped
/// reading could so hold a thread, and stay connected to a socket that has been closed.
pub(crate) struct Stream(DuplexPipeStream<Bytes>);

impl Listener {
    pub(crate) async fn accept(&mut self) -> io::Result<Accepted> {
        let stream = match self.pipe.accept().await {
            Ok(stream) => stream,
            Err(cause) => {
                // The waiting instance would fail in the same way for ever.
                self.pipe = join_own_pipe(&self.address)?;
                return Err(cause);
            }
        };

        let pid = stream.client_process_id().ok().filter(|pid| *pid != 0);
        let stranger = peer::stranger(stream.as_handle(), pid)?;
        Ok(Accepted {
            stream: Stream(stream),
            pid,
            stranger,
        })
    }
}

/// Makes a pipe that this user owns and nobody else may open. A name that is taken is an error.
pub(crate) fn listen(address: &Address) -> Result<(Listener, Presence)> {
    let pipe = claim(address).map_err(|cause| {
        let message = format!("cannot listen on {address}: {cause}");
        Error::new(Reason::Config, message)
            .with_remedy("end the program that has it, or choose another path")
    })?;

    let address = address.clone();
    Ok((Listener { address, pipe }, Presence::OF_PIPE))
}

pub(crate) fn adopt(inherited: Inherited) -> Result<(Listener, Presence)> {
    match inherited {}
}

#[allow(clippy::trivially_copy_pass_by_ref, reason = "on Unix it is a socket")]
pub(crate) fn is_bound_to(inherited: &Inherited, _address: &Address) -> bool {
    match *inherited {}
}

/// Whether some program listens at `address`.
pub(crate) fn has_listener(address: &Address) -> bool {
    let probe = ClientOptions::new().open(address.path());
    !probe.is_err_and(|cause| cause.kind() == io::ErrorKind::NotFound)
}

fn claim(address: &Address) -> io::Result<PipeListener<Bytes, Bytes>> {
    if has_listener(address) {
        return Err(io::Error::other("another program is listening there"));
    }

    // Ours cannot be the first instance while a client holds its end of a dead daemon's pipe.
    options(address)?
        .create_tokio_duplex()
        .or_else(|_| join_own_pipe(address))
}

/// Listens on a pipe that exists already, if it is this user's. `interprocess` can only begin with
/// a pipe's first instance, so tokio makes this one.
fn join_own_pipe(address: &Address) -> io::Result<PipeListener<Bytes, Bytes>> {
    let security = Descriptor::parse(&private_access()?)?;
    let mut attributes = security.attributes();
    // SAFETY: the attributes are valid, and point into `security`, which is alive.
    let instance = unsafe {
        ServerOptions::new()
            .reject_remote_clients(true)
            .create_with_security_attributes_raw(address.path(), (&raw mut attributes).cast())?
    };

    if Descriptor::of_handle(instance.as_handle())?.owner()? != own_sid()? {
        return Err(io::Error::other("another user owns it"));
    }

    let options = options(address)?;
    Ok(PipeListener::from_tokio_and_options(instance, options))
}

fn options(address: &Address) -> io::Result<PipeListenerOptions<'static>> {
    let path = U16CString::from_os_str(address.path()).map_err(io::Error::other)?;
    let access = U16CString::from_str(private_access()?).map_err(io::Error::other)?;

    Ok(PipeListenerOptions::new()
        .path(path)
        .security_descriptor(Some(SecurityDescriptor::deserialize(&access)?))
        .accept_remote(false)
        .input_buffer_size_hint(BUFFER_BYTES)
        .output_buffer_size_hint(BUFFER_BYTES))
}

/// The pipe's owner and access list. Left unsaid, the owner of an elevated daemon's pipe would be
/// the Administrators group.
fn private_access() -> io::Result<String> {
    let user = own_sid()?;
    Ok(format!("O:{user}D:P(A;;FA;;;{user})"))
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.0.assume_flushed();
    }
}
