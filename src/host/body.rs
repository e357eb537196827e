//! Gets at the body of a POST to one of our own endpoints.
//!
//! Envoy shows a filter no body while that filter holds the headers, so the headers must move
//! on. What moves on is a stub: an OPTIONS request for the endpoint's path, without the client's
//! headers, whose body never follows and whose response is never used. A buffer filter after
//! this one holds the stub, so that no later filter, route or app sees it.
//!
//! Without that buffer something answers the stub, and Envoy then drops the rest of the request.
//! The filter cannot tell whether the buffer is there. So the stub waits until Envoy has the
//! body, and then both are handled in one turn of the event loop.

use super::abi::{self, Map};
use crate::http::Headers;
use crate::limits;
use crate::runtime::Millis;

const REQUEST: Map = Map::RequestHeaders;

/// The filter state by which an access log tells a stub from a client's own OPTIONS request.
const STUB: &str = "oidc-gate.stub";

/// When the stub goes even though the body seems incomplete, shortly before the request is given
/// up. An empty chunked body never shows, and Envoy stops reading one that fills its buffer.
const LAST_CHANCE: Millis = limits::BODY_WAIT - 1_000;

/// Watches a paused request's body arrive. Each method acts on the current stream.
pub struct Arrival {
    /// Its `Content-Length`.
    declared: Option<u64>,
    /// How much had come at the last look.
    received: u64,
    since: Millis,
    next_look: Millis,
}

impl Arrival {
    pub fn new(now: Millis) -> Self {
        let length = abi::header(REQUEST, "content-length");
        let declared = length.and_then(|length| String::from_utf8(length).ok()?.parse().ok());
        // While this header is there, Envoy reports it in place of the bytes received.
        let _ = abi::remove_header(REQUEST, "content-length");

        Self { declared, received: 0, since: now, next_look: now }
    }

    /// Lets the stub of stream `id` go if its body is in. Otherwise gives the time to look again.
    pub fn watch(&mut self, id: u32, now: Millis) -> Option<Millis> {
        if now < self.next_look {
            return Some(self.next_look);
        }

        let last_chance = self.since + LAST_CHANCE;
        if abi::enter_stream(id).is_ok() && (now >= last_chance || self.is_complete()) {
            release_stub();
            return None;
        }

        let pause = (now.saturating_sub(self.since) / 4).max(2);
        self.next_look = (now + pause).min(last_chance).max(now + 1);
        Some(self.next_look)
    }

    /// Without a declared length, a pause in the data has to do.
    fn is_complete(&mut self) -> bool {
        let Some(received) = bytes_received() else { return true };
        let before = std::mem::replace(&mut self.received, received);
        if received > limits::BODY_BYTES as u64 {
            return true;
        }

        match self.declared {
            Some(declared) => received >= declared,
            None => received > 0 && received == before,
        }
    }
}

/// Of the body, including what came while an earlier filter held the request.
fn bytes_received() -> Option<u64> {
    let bytes = abi::property("request\0size")?;
    Some(u64::from_le_bytes(bytes.try_into().ok()?))
}

fn release_stub() {
    abi::set_filter_state(STUB, b"1");
    let mut stub = Headers::default();
    for (name, value) in abi::headers(REQUEST).unwrap_or_default().iter() {
        match name {
            ":method" => stub.push(name, b"OPTIONS"),
            ":path" => stub.push(name, value.split(|&b| b == b'?').next().unwrap_or_default()),
            "x-request-id" | "x-forwarded-proto" => stub.push(name, value),
            _ if name.starts_with(':') => stub.push(name, value),
            _ => {}
        }
    }
    if abi::set_headers(REQUEST, &stub).is_ok() {
        abi::resume_request();
    }
}
