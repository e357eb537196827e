//! Carries out a decision on the current stream.

use proxy_wasm::hostcalls;
use proxy_wasm::types::{MapType, Status};

use crate::flow::{Edits, StateEntries};
use crate::http::Reply;

const REQUEST: MapType = MapType::HttpRequestHeaders;
const RESPONSE: MapType = MapType::HttpResponseHeaders;

/// Headers by which a cache might keep a response in spite of `Cache-Control`.
const CACHE_HINTS: [&str; 4] =
    ["cdn-cache-control", "surrogate-control", "x-accel-expires", "expires"];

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
    let _ = hostcalls::set_map_value(RESPONSE, "cache-control", Some("no-store"));
    for name in CACHE_HINTS {
        let _ = hostcalls::remove_map_value(RESPONSE, name);
    }
}

pub fn send(reply: Reply, cookies: &[String]) {
    let own = reply.headers.iter().map(|(name, value)| (*name, value.as_str()));
    let headers = own.chain(cookies.iter().map(|line| ("set-cookie", line.as_str()))).collect();
    let _ =
        hostcalls::send_http_response(reply.status.into(), headers, Some(reply.body.as_bytes()));
}
