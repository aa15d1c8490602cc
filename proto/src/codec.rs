//! The generated code's codec: prost's, with buffers that suit our small messages.
//!
//! tonic's own takes 8 KiB for each message, and the programs wipe all that they free.

use std::marker::PhantomData;

use prost::Message;
use tonic::codec::{BufferSettings, Codec};
use tonic_prost::{ProstDecoder, ProstEncoder};

/// Room for a request, or for a usual token. A buffer grows for a longer message.
const FIRST_BUFFER_BYTES: usize = 1024;

/// A stream's waiting messages are sent together up to this size, as in tonic's own codec.
const BATCH_BYTES: usize = 32 * 1024;

pub(crate) struct SmallCodec<Sent, Received>(PhantomData<(Sent, Received)>);

impl<Sent, Received> Default for SmallCodec<Sent, Received> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Sent, Received> Codec for SmallCodec<Sent, Received>
where
    Sent: Message + Send + 'static,
    Received: Message + Default + Send + 'static,
{
    type Encode = Sent;
    type Decode = Received;
    type Encoder = ProstEncoder<Sent>;
    type Decoder = ProstDecoder<Received>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(BufferSettings::new(FIRST_BUFFER_BYTES, BATCH_BYTES))
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProstDecoder::new(BufferSettings::new(FIRST_BUFFER_BYTES, BATCH_BYTES))
    }
}
