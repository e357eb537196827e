//! Passes an MCP server's response on the current stream through a [`ListFilter`].

use super::abi::{self, Buffer, Direction, Map};
use crate::error::{Code, Result};
use crate::mcp::ListFilter;

const HEADERS: Map = Map::ResponseHeaders;
const BODY: Buffer = Buffer::ResponseBody;

/// Returns whether the body has to be filtered.
pub fn begin(filter: &mut ListFilter) -> Result<bool> {
    let header = |name| abi::header(HEADERS, name);
    let [media_type, coding] = ["content-type", "content-encoding"].map(header);
    if !filter.begin(&media_type.unwrap_or_default(), &coding.unwrap_or_default())? {
        return Ok(false);
    }
    let _ = abi::remove_header(HEADERS, "content-length");
    Ok(true)
}

/// Replaces the `size` bytes that have just come.
pub fn rewrite(filter: &mut ListFilter, size: usize, is_last: bool) -> Result<()> {
    let failed = |_| Code::McpAnswer.because("the host did not let its body be changed");
    let chunk = abi::read_buffer(BODY, size).map_err(failed)?;
    let output = filter.push(&chunk, is_last)?;
    abi::write_buffer(BODY, size, &output).map_err(failed)
}

/// The head has gone, so nothing else can tell the client.
pub fn abort(size: usize) {
    let _ = abi::write_buffer(BODY, size, &[]);
    let _ = abi::reset_stream(Direction::Response);
}
