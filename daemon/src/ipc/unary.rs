//! Reading and answering a call of one small message, as every request for a token is.
//!
//! tonic takes such a call through the same layers as a stream, which costs as much as finding the
//! token does. Only a well-formed request that arrives in one piece is read here. tonic gets any
//! other, and so decides about every limit and malformed message.

use std::convert::Infallible;

use authd_proto::Result;
use bytes::{BufMut, Bytes};
use futures_util::{StreamExt, stream};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::body::{Frame, Incoming};
use prost::Message;
use tonic::Status;
use tonic::body::Body;
use tonic::metadata::GRPC_CONTENT_TYPE;

/// A message follows one byte that says whether it is compressed, and four that give its length.
const PREFIX_BYTES: usize = 5;
const UNCOMPRESSED: u8 = 0;

/// What came of reading a request.
pub(super) enum Read<T> {
    Message(T),
    /// The request as it came, for tonic.
    Unusual(Box<Request<Body>>),
}

pub(super) async fn read<T: Message + Default>(
    mut request: Request<Incoming>,
    max_bytes: usize,
) -> Read<T> {
    let first = request.body_mut().frame().await;
    let message = match &first {
        Some(Ok(frame)) => frame.data_ref().and_then(|data| decode(data, max_bytes)),
        _ => None,
    };

    let Some(message) = message else {
        return Read::Unusual(Box::new(request.map(|rest| {
            let frames = stream::iter(first).chain(BodyStream::new(rest));
            Body::new(StreamBody::new(frames))
        })));
    };

    // An answer before the request's end would reset the caller's stream.
    while let Some(Ok(_)) = request.body_mut().frame().await {}
    Read::Message(message)
}

pub(super) fn respond(result: Result<impl Message>) -> Response<Body> {
    let encoded = result
        .map_err(Status::from)
        .and_then(|message| encode(&message));
    let data = match encoded {
        Ok(data) => data,
        Err(status) => return status.into_http(),
    };

    let mut trailers = HeaderMap::new();
    trailers.insert(Status::GRPC_STATUS, HeaderValue::from_static("0"));
    let frames = [Frame::data(data), Frame::trailers(trailers)].map(Ok::<_, Infallible>);

    let mut response = Response::new(Body::new(StreamBody::new(stream::iter(frames))));
    response
        .headers_mut()
        .insert(CONTENT_TYPE, GRPC_CONTENT_TYPE);
    response
}

/// The message, if `data` is exactly one, uncompressed and within the limit.
fn decode<T: Message + Default>(data: &[u8], max_bytes: usize) -> Option<T> {
    let ([UNCOMPRESSED, length @ ..], message) = data.split_first_chunk::<PREFIX_BYTES>()? else {
        return None;
    };

    let is_whole = usize::try_from(u32::from_be_bytes(*length)) == Ok(message.len());
    if !is_whole || message.len() > max_bytes {
        return None;
    }
    T::decode(message).ok()
}

fn encode(message: &impl Message) -> Result<Bytes, Status> {
    let too_long = || Status::out_of_range("the reply is too long for gRPC");
    let length = message.encoded_len();

    let mut data = Vec::with_capacity(PREFIX_BYTES + length);
    data.put_u8(UNCOMPRESSED);
    data.put_u32(length.try_into().map_err(|_| too_long())?);
    message.encode(&mut data).map_err(|_| too_long())?;
    Ok(data.into())
}
