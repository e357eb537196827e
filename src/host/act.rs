//! Carries out a decision on the current stream.

use super::abi::{self, Map, Next, Status};
use crate::flow::{Edits, StateEntries};
use crate::http::{Headers, Reply, caching};

const REQUEST: Map = Map::RequestHeaders;
const RESPONSE: Map = Map::ResponseHeaders;

pub fn publish(filter_state: &StateEntries) {
    for (key, value) in filter_state {
        abi::set_filter_state(key, value);
    }
}

pub fn edit(edits: &Edits) -> Result<(), Status> {
    for name in &edits.remove {
        abi::remove_header(REQUEST, name)?;
    }
    for (name, value) in &edits.replace {
        if value.is_empty() {
            abi::remove_header(REQUEST, name)?;
        } else {
            abi::replace_header(REQUEST, name, value)?;
        }
    }
    for (name, value) in &edits.add {
        abi::add_header(REQUEST, name, value.as_bytes())?;
    }
    Ok(())
}

/// Adds `cookies` to the app's response, which no cache may then keep.
pub fn set_cookies(cookies: &[String]) {
    for line in cookies {
        let _ = abi::add_header(RESPONSE, "set-cookie", line.as_bytes());
    }
    make_private();
    let _ = abi::replace_header(RESPONSE, "cache-control", b"no-store");
    let _ = abi::remove_header(RESPONSE, "expires");
}

/// Marks the app's response so that no shared cache keeps it.
pub fn make_private() {
    let headers = abi::headers(RESPONSE).unwrap_or_default();
    for name in headers.names().filter(|name| caching::overrides_cache_control(name)) {
        let _ = abi::remove_header(RESPONSE, name);
    }
    let value = caching::private_cache_control(headers.all("cache-control"));
    let _ = abi::replace_header(RESPONSE, "cache-control", &value);
}

pub fn send(reply: Reply, cookies: &[String]) {
    let mut headers = Headers::from_iter(reply.headers);
    headers.extend(cookies.iter().map(|line| ("set-cookie", line)));
    abi::send_response(reply.status, &headers, reply.body.as_bytes());
}

/// For when the host does not do as it should.
pub fn fail() -> Next {
    send(Reply::new(500), &[]);
    Next::Pause
}
