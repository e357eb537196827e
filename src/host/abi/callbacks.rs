//! The functions that Envoy calls. Each costs time whenever its event occurs, so there is no
//! `proxy_on_log` or `proxy_on_delete`: `proxy_on_done` tells of the same end.

use super::Next;
use crate::host::contexts::{self, with_stream};
use crate::host::{act, logger};

unsafe extern "C" {
    safe fn __wasm_call_ctors();
}

#[unsafe(no_mangle)]
extern "C" fn proxy_abi_version_0_2_1() {}

#[unsafe(no_mangle)]
extern "C" fn _initialize() {
    // Unless something calls it, the linker has every export do so.
    __wasm_call_ctors();
    logger::install();
}

/// A root context has no `root`.
#[unsafe(no_mangle)]
extern "C" fn proxy_on_context_create(id: u32, root: u32) {
    if root != 0 {
        contexts::open_stream(id, root);
    }
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_configure(root: u32, size: usize) -> bool {
    contexts::configure(root, size)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_tick(root: u32) {
    contexts::run(root, |_| {});
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_http_call_response(root: u32, token: u32, _: u32, body: usize, _: u32) {
    contexts::run(root, |plugin| plugin.on_call_response(token, body));
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_done(id: u32) -> bool {
    contexts::close(id)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_request_headers(id: u32, _: u32, is_last: u32) -> Next {
    with_stream(id, |stream| stream.on_request_headers(is_last != 0)).unwrap_or_else(act::fail)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_request_body(id: u32, size: usize, is_last: u32) -> Next {
    with_stream(id, |stream| stream.on_request_body(size, is_last != 0)).unwrap_or(Next::Pause)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_request_trailers(id: u32, _: u32) -> Next {
    with_stream(id, |stream| stream.on_request_trailers()).unwrap_or(Next::Pause)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_response_headers(id: u32, _: u32, is_last: u32) -> Next {
    with_stream(id, |stream| stream.on_response_headers(is_last != 0)).unwrap_or(Next::Continue)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_response_body(id: u32, size: usize, is_last: u32) -> Next {
    with_stream(id, |stream| stream.on_response_body(size, is_last != 0)).unwrap_or(Next::Continue)
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_response_trailers(id: u32, _: u32) -> Next {
    with_stream(id, |stream| stream.on_response_trailers()).unwrap_or(Next::Continue)
}
