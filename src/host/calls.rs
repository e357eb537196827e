//! Makes the core's calls through Envoy's clusters.

use std::time::Duration;

use proxy_wasm::hostcalls;
use proxy_wasm::types::{BufferType, MapType, Status};

use crate::limits;
use crate::runtime::{CallError, Outgoing, Response};

/// Gives the token that the response will come with.
pub fn dispatch(Outgoing { call, cluster, timeout, .. }: &Outgoing) -> Result<u32, CallError> {
    let (method, target) = (call.method(), call.url.target());
    let mut headers =
        vec![(":method", method), (":path", &target), (":authority", call.url.authority())];
    headers.push((":scheme", if call.url.is_https() { "https" } else { "http" }));
    headers.extend(call.headers.iter().map(|(name, value)| (*name, value.as_str())));
    let body = call.body.as_deref().map(str::as_bytes);
    hostcalls::dispatch_http_call(
        cluster,
        headers,
        body,
        Vec::new(),
        Duration::from_millis(*timeout),
    )
    .map_err(|status| {
        if status == Status::BadArgument { CallError::UnknownCluster } else { CallError::NoAnswer }
    })
}

pub fn read_response(headers: usize, body: usize) -> Result<Response, CallError> {
    // After a reset there is no header map, and asking for a header would panic.
    if headers == 0 {
        return Err(CallError::NoAnswer);
    }
    if body > limits::REPLY_BYTES {
        return Err(CallError::TooLarge);
    }
    let header =
        |name| hostcalls::get_map_value_bytes(MapType::HttpCallResponseHeaders, name).ok()?;
    let status = header(":status").and_then(|status| String::from_utf8(status).ok()?.parse().ok());
    let status = status.ok_or(CallError::NoAnswer)?;
    if body == 0 {
        return Ok(Response { status, body: Vec::new() });
    }
    let encoding = header("content-encoding").unwrap_or_default().to_ascii_lowercase();
    if status < 500 && matches!(&*encoding, b"gzip" | b"deflate" | b"br" | b"zstd") {
        return Err(CallError::Compressed);
    }
    let body = hostcalls::get_buffer(BufferType::HttpCallResponseBody, 0, body);
    Ok(Response { status, body: body.ok().flatten().unwrap_or_default() })
}
