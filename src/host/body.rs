//! Gets at the body of a POST to one of our own endpoints.
//!
//! Envoy shows a filter no body while that filter holds the headers, so the headers must move
//! on. What moves on is a stub: an OPTIONS request for the endpoint's path, without the client's
//! headers, whose body never follows and whose response is never used. A buffer filter after
//! this one keeps even that from the app.
//!
//! Once the app has answered, Envoy drops the rest of the request. So the stub waits until the
//! body is in Envoy's buffer, and then both are handled in one turn of the event loop.

use proxy_wasm::hostcalls;
use proxy_wasm::types::MapType;

use crate::limits;
use crate::runtime::Millis;

/// Watches a paused request's body arrive. Each method acts on the current stream.
pub struct Arrival {
    head: u64,
    declared: Option<u64>,
    received: u64,
    since: Millis,
    next_look: Millis,
}

impl Arrival {
    pub fn new(now: Millis) -> Self {
        let length = hostcalls::get_map_value_bytes(MapType::HttpRequestHeaders, "content-length")
            .ok()
            .flatten();
        let declared = length.and_then(|length| String::from_utf8(length).ok()?.parse().ok());
        Self { head: total_size().unwrap_or(0), declared, received: 0, since: now, next_look: now }
    }

    /// Lets the stub of stream `id` go if its body is in. Otherwise gives the time to look again.
    pub fn watch(&mut self, id: u32, now: Millis) -> Option<Millis> {
        if self.next_look <= now
            && hostcalls::set_effective_context(id).is_ok()
            && self.is_over(now)
        {
            release_stub();
            return None;
        }
        Some(self.next_look)
    }

    /// Whether the body is in. Without a declared length, a pause in the data has to do.
    fn is_over(&mut self, now: Millis) -> bool {
        self.next_look = now + (now.saturating_sub(self.since) / 4).max(2);
        let Some(received) = total_size().map(|total| total.saturating_sub(self.head)) else {
            return true;
        };
        let paused = received > 0 && std::mem::replace(&mut self.received, received) == received;
        self.declared.map_or(paused, |declared| received >= declared)
            || received > limits::BODY_BYTES as u64
    }
}

fn total_size() -> Option<u64> {
    let bytes = hostcalls::get_property(vec!["request", "total_size"]).ok()??;
    Some(u64::from_le_bytes(bytes.try_into().ok()?))
}

fn release_stub() {
    let mut headers = hostcalls::get_map_bytes(MapType::HttpRequestHeaders).unwrap_or_default();
    headers.retain(|(name, _)| {
        name.starts_with(':') || ["x-request-id", "x-forwarded-proto"].contains(&name.as_str())
    });
    let stub = headers.iter().map(|(name, value)| match name.as_str() {
        ":method" => (":method", &b"OPTIONS"[..]),
        ":path" => (":path", value.split(|&b| b == b'?').next().unwrap_or_default()),
        name => (name, value.as_slice()),
    });
    if hostcalls::set_map_bytes(MapType::HttpRequestHeaders, stub.collect()).is_ok() {
        let _ = hostcalls::resume_http_request();
    }
}
