//! Carries out a decision on the current stream.

use proxy_wasm::hostcalls;
use proxy_wasm::types::{MapType, Status};

use crate::flow::{Edits, StateEntries};
use crate::http::{Reply, caching};

const REQUEST: MapType = MapType::HttpRequestHeaders;
const RESPONSE: MapType = MapType::HttpResponseHeaders;

pub fn publish(filter_state: &StateEntries) {
    for (key, value) in filter_state {
        let _ = hostcalls::set_property(vec![key], Some(value));
    }
}

pub fn edit(edits: &Edits) -> Result<(), Status> {
    for name in &edits.remove {
        hostcalls::remove_map_value(REQUEST, name)?;
    }
    for (name, value) in &edits.replace {
        let value = Some(value.as_slice()).filter(|value| !value.is_empty());
        hostcalls::set_map_value_bytes(REQUEST, name, value)?;
    }
    for (name, value) in &edits.add {
        hostcalls::add_map_value(REQUEST, name, value)?;
    }
    Ok(())
}

/// Adds `cookies` to the app's response, which no cache may then keep.
pub fn set_cookies(cookies: &[String]) {
    for line in cookies {
        let _ = hostcalls::add_map_value(RESPONSE, "set-cookie", line);
    }
    make_private();
    let _ = hostcalls::set_map_value(RESPONSE, "cache-control", Some("no-store"));
    let _ = hostcalls::remove_map_value(RESPONSE, "expires");
}

/// Marks the app's response so that no shared cache keeps it.
pub fn make_private() {
    let headers = hostcalls::get_map_bytes(RESPONSE).unwrap_or_default();
    for (name, _) in headers.iter().filter(|(name, _)| caching::overrides_cache_control(name)) {
        let _ = hostcalls::remove_map_value(RESPONSE, name);
    }
    let lines = headers.iter().filter(|(name, _)| name == "cache-control");
    let value = caching::private_cache_control(lines.map(|(_, line)| line.as_slice()));
    let _ = hostcalls::set_map_value_bytes(RESPONSE, "cache-control", Some(&value));
}

pub fn send(reply: Reply, cookies: &[String]) {
    let own = reply.headers.iter().map(|(name, value)| (*name, value.as_str()));
    let headers = own.chain(cookies.iter().map(|line| ("set-cookie", line.as_str()))).collect();
    let _ =
        hostcalls::send_http_response(reply.status.into(), headers, Some(reply.body.as_bytes()));
}
