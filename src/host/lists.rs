//! Passes an MCP server's response on the current stream through a [`ListFilter`].

use proxy_wasm::hostcalls;
use proxy_wasm::types::{BufferType, MapType};

use crate::error::{Code, Result};
use crate::mcp::ListFilter;

const HEADERS: MapType = MapType::HttpResponseHeaders;
const BODY: BufferType = BufferType::HttpResponseBody;

/// Returns whether the body has to be filtered.
pub fn begin(filter: &mut ListFilter) -> Result<bool> {
    let header = |name| hostcalls::get_map_value_bytes(HEADERS, name).ok().flatten();
    let [media_type, coding] = ["content-type", "content-encoding"].map(header);
    if !filter.begin(&media_type.unwrap_or_default(), &coding.unwrap_or_default())? {
        return Ok(false);
    }
    let _ = hostcalls::remove_map_value(HEADERS, "content-length");
    Ok(true)
}

/// Replaces the `size` bytes that have just come.
pub fn rewrite(filter: &mut ListFilter, size: usize, is_last: bool) -> Result<()> {
    let failed = |_| Code::McpAnswer.because("the host did not let its body be changed");
    let chunk = hostcalls::get_buffer(BODY, 0, size).map_err(failed)?;
    let output = filter.push(&chunk.unwrap_or_default(), is_last)?;
    hostcalls::set_buffer(BODY, 0, size, &output).map_err(failed)
}

/// The head has gone, so nothing else can tell the client.
pub fn abort(size: usize) {
    let _ = hostcalls::set_buffer(BODY, 0, size, &[]);
    let _ = hostcalls::reset_http_response();
}
