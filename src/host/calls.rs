//! Makes the core's calls through Envoy's clusters.

use super::abi::{self, Buffer, Map, Status};
use crate::http::Headers;
use crate::limits;
use crate::runtime::{CallError, Outgoing, Response};

/// Gives the token that the response will come with.
pub fn dispatch(Outgoing { call, cluster, timeout, .. }: &Outgoing) -> Result<u32, CallError> {
    let mut headers = Headers::from_iter([
        (":method", call.method()),
        (":path", &call.url.target()),
        (":authority", call.url.authority()),
        (":scheme", if call.url.is_https() { "https" } else { "http" }),
    ]);
    headers.extend(call.headers.iter().map(|(name, value)| (name, value)));
    let body = call.body.as_deref().unwrap_or_default().as_bytes();
    let timeout = u32::try_from(*timeout).unwrap_or(u32::MAX);
    abi::http_call(cluster, &headers, body, timeout).map_err(|status| {
        if status == Status::BAD_ARGUMENT { CallError::UnknownCluster } else { CallError::NoAnswer }
    })
}

/// The current one, which has `body` bytes.
pub fn read_response(body: usize) -> Result<Response, CallError> {
    if body > limits::REPLY_BYTES {
        return Err(CallError::TooLarge);
    }
    let header = |name| abi::header(Map::CallResponseHeaders, name);
    // After a reset there are no headers.
    let status = header(":status").and_then(|status| String::from_utf8(status).ok()?.parse().ok());
    let status = status.ok_or(CallError::NoAnswer)?;
    if body == 0 {
        return Ok(Response { status, body: Vec::new() });
    }
    let encoding = header("content-encoding").unwrap_or_default().to_ascii_lowercase();
    if status < 500 && matches!(&*encoding, b"gzip" | b"deflate" | b"br" | b"zstd") {
        return Err(CallError::Compressed);
    }
    let body = abi::read_buffer(Buffer::CallResponseBody, body);
    Ok(Response { status, body: body.unwrap_or_default() })
}
