//! Sending all of a reply in one write.
//!
//! h2 flushes after a message of 1 KiB or more, and again after its trailers. Each write wakes the
//! caller, so a long token would cost it two wake-ups.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, BufWriter, ReadBuf};

/// A longer reply takes more than one write.
const GATHERED_BYTES: usize = 8 * 1024;

/// A stream that puts off each flush until its connection has nothing more to do.
pub(super) struct Gathering<S>(Arc<Mutex<BufWriter<S>>>);

impl<S: AsyncWrite + Unpin> Gathering<S> {
    pub(super) fn new(stream: S) -> Self {
        let buffered = BufWriter::with_capacity(GATHERED_BYTES, stream);
        Self(Arc::new(Mutex::new(buffered)))
    }

    /// Runs the `connection` that uses this stream, and sends what it wrote whenever it pauses.
    pub(super) async fn drive(&self, mut connection: impl Future + Unpin) {
        poll_fn(|context| {
            let has_ended = Pin::new(&mut connection).poll(context).is_ready();
            let sent = Pin::new(&mut *self.0.lock()).poll_flush(context);

            if has_ended || matches!(sent, Poll::Ready(Err(_))) {
                return Poll::Ready(());
            }
            Poll::Pending
        })
        .await;
    }
}

impl<S> Clone for Gathering<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for Gathering<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

/// It offers no vectored writes, since h2 would then set every message of 256 bytes or more apart.
impl<S: AsyncWrite + Unpin> AsyncWrite for Gathering<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(context, bytes)
    }

    /// [`Self::drive`] does this.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn what_is_flushed_leaves_at_the_next_pause_even_to_a_slow_reader() {
        let (ours, mut theirs) = tokio::io::duplex(4);
        let stream = Gathering::new(ours);
        let mut reply = [0; 11];

        let mut writer = stream.clone();
        for piece in ["token", " ended"] {
            writer.write_all(piece.as_bytes()).await.unwrap();
            writer.flush().await.unwrap();
        }
        assert!(theirs.read(&mut reply).now_or_never().is_none());

        tokio::select! {
            () = stream.drive(std::future::pending::<()>()) => unreachable!(),
            read = theirs.read_exact(&mut reply) => assert_eq!(read.unwrap(), reply.len()),
        }
        assert_eq!(&reply, b"token ended");
    }
}
