//! The functions that Envoy gives the module. Those about a stream act on the current one.
//!
//! Every call is sound for one reason: the host touches only the memory that it is pointed to,
//! for the length that it is given, and only until it returns.

use std::cell::Cell;

use super::{Buffer, Direction, LogLevel, Map, MetricType, Status, pairs};
use crate::http::Headers;

type Result<T = ()> = std::result::Result<T, Status>;
type Bytes = *const u8;
/// Where the host puts a number, or the address or length of a result.
type Out<T = usize> = *mut T;

#[link(wasm_import_module = "env")]
#[rustfmt::skip]
unsafe extern "C" {
    fn proxy_log(level: LogLevel, text: Bytes, _: usize) -> u32;
    fn proxy_get_current_time_nanoseconds(time: Out<u64>) -> u32;
    fn proxy_set_tick_period_milliseconds(period: u32) -> u32;
    fn proxy_set_effective_context(id: u32) -> u32;
    fn proxy_done() -> u32;
    fn proxy_get_buffer_bytes(_: Buffer, start: usize, most: usize, bytes: Out, _: Out) -> u32;
    fn proxy_set_buffer_bytes(_: Buffer, start: usize, size: usize, bytes: Bytes, _: usize) -> u32;
    fn proxy_get_header_map_pairs(_: Map, pairs: Out, _: Out) -> u32;
    fn proxy_set_header_map_pairs(_: Map, pairs: Bytes, _: usize) -> u32;
    fn proxy_get_header_map_value(_: Map, name: Bytes, _: usize, value: Out, _: Out) -> u32;
    fn proxy_add_header_map_value(_: Map, name: Bytes, _: usize, value: Bytes, _: usize) -> u32;
    fn proxy_replace_header_map_value(_: Map, name: Bytes, _: usize, value: Bytes, _: usize) -> u32;
    fn proxy_remove_header_map_value(_: Map, name: Bytes, _: usize) -> u32;
    fn proxy_get_property(path: Bytes, _: usize, value: Out, _: Out) -> u32;
    fn proxy_set_property(path: Bytes, _: usize, value: Bytes, _: usize) -> u32;
    fn proxy_get_shared_data(key: Bytes, _: usize, value: Out, _: Out, version: Out<u32>) -> u32;
    fn proxy_set_shared_data(key: Bytes, _: usize, value: Bytes, _: usize, version: u32) -> u32;
    fn proxy_continue_stream(_: Direction) -> u32;
    fn proxy_close_stream(_: Direction) -> u32;
    fn proxy_send_local_response(
        status: u32, details: Bytes, _: usize, body: Bytes, _: usize, headers: Bytes, _: usize,
        grpc_status: i32,
    ) -> u32;
    fn proxy_http_call(
        cluster: Bytes, _: usize, headers: Bytes, _: usize, body: Bytes, _: usize,
        trailers: Bytes, _: usize, timeout_ms: u32, token: Out<u32>,
    ) -> u32;
    fn proxy_call_foreign_function(
        name: Bytes, _: usize, arguments: Bytes, _: usize, result: Out, _: Out,
    ) -> u32;
    fn proxy_define_metric(_: MetricType, name: Bytes, _: usize, id: Out<u32>) -> u32;
    fn proxy_get_metric(id: u32, value: Out<u64>) -> u32;
    fn proxy_record_metric(id: u32, value: u64) -> u32;
    fn proxy_increment_metric(id: u32, amount: i64) -> u32;
}

thread_local! {
    /// The memory that the host has asked for during the current call, to put its result in.
    static RESULT: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

#[unsafe(no_mangle)]
extern "C" fn proxy_on_memory_allocate(size: usize) -> *mut u8 {
    let mut bytes = vec![0; size];
    let address = bytes.as_mut_ptr();
    RESULT.set(bytes);
    address
}

fn check(status: u32) -> Result {
    if status == 0 { Ok(()) } else { Err(Status(status)) }
}

fn number<T: Default>(call: impl FnOnce(Out<T>) -> u32) -> Result<T> {
    let mut number = T::default();
    check(call(&raw mut number))?;
    Ok(number)
}

/// The host asks for no memory if the result is empty.
fn bytes(call: impl FnOnce(Out, Out) -> u32) -> Result<Vec<u8>> {
    let (mut address, mut length) = (0, 0);
    let status = call(&raw mut address, &raw mut length);
    let bytes = RESULT.take();
    check(status)?;
    if bytes.len() == length { Ok(bytes) } else { Err(Status::PARSE_FAILURE) }
}

pub fn log(level: LogLevel, text: &str) {
    unsafe { proxy_log(level, text.as_ptr(), text.len()) };
}

/// Since 1970.
pub fn nanoseconds() -> Result<u64> {
    number(|time| unsafe { proxy_get_current_time_nanoseconds(time) })
}

/// Restarts the timer. A period of zero stops it.
pub fn set_tick_period(milliseconds: u32) {
    unsafe { proxy_set_tick_period_milliseconds(milliseconds) };
}

/// Makes `id` the current stream until the callback returns. Fails if it has ended.
pub fn enter_stream(id: u32) -> Result {
    check(unsafe { proxy_set_effective_context(id) })
}

/// Lets go of a root context that was not ready to end when it was asked to.
pub fn done() {
    unsafe { proxy_done() };
}

/// Up to `most` bytes from its start. A message without a body has no buffer.
pub fn read_buffer(buffer: Buffer, most: usize) -> Result<Vec<u8>> {
    match bytes(|at, length| unsafe { proxy_get_buffer_bytes(buffer, 0, most, at, length) }) {
        Err(Status::NOT_FOUND) => Ok(Vec::new()),
        result => result,
    }
}

/// Replaces its first `size` bytes.
pub fn write_buffer(buffer: Buffer, size: usize, bytes: &[u8]) -> Result {
    check(unsafe { proxy_set_buffer_bytes(buffer, 0, size, bytes.as_ptr(), bytes.len()) })
}

pub fn headers(map: Map) -> Result<Headers> {
    let encoded = bytes(|at, length| unsafe { proxy_get_header_map_pairs(map, at, length) })?;
    pairs::decode(&encoded).ok_or(Status::PARSE_FAILURE)
}

pub fn set_headers(map: Map, headers: &Headers) -> Result {
    let encoded = pairs::encode(headers.iter());
    check(unsafe { proxy_set_header_map_pairs(map, encoded.as_ptr(), encoded.len()) })
}

/// The first value.
pub fn header(map: Map, name: &str) -> Option<Vec<u8>> {
    let (name, size) = (name.as_ptr(), name.len());
    bytes(|at, length| unsafe { proxy_get_header_map_value(map, name, size, at, length) }).ok()
}

pub fn add_header(map: Map, name: &str, value: &[u8]) -> Result {
    let (name, size) = (name.as_ptr(), name.len());
    check(unsafe { proxy_add_header_map_value(map, name, size, value.as_ptr(), value.len()) })
}

pub fn replace_header(map: Map, name: &str, value: &[u8]) -> Result {
    let (name, size) = (name.as_ptr(), name.len());
    check(unsafe { proxy_replace_header_map_value(map, name, size, value.as_ptr(), value.len()) })
}

pub fn remove_header(map: Map, name: &str) -> Result {
    check(unsafe { proxy_remove_header_map_value(map, name.as_ptr(), name.len()) })
}

/// An attribute, with a zero between the parts of its `path`, or else an entry of the filter state.
/// An empty one counts as missing.
pub fn property(path: &str) -> Option<Vec<u8>> {
    bytes(|at, length| unsafe { proxy_get_property(path.as_ptr(), path.len(), at, length) })
        .ok()
        .filter(|value| !value.is_empty())
}

pub fn set_filter_state(key: &str, value: &[u8]) {
    unsafe { proxy_set_property(key.as_ptr(), key.len(), value.as_ptr(), value.len()) };
}

/// The value and its version.
pub fn shared_data(key: &str) -> Option<(Vec<u8>, u32)> {
    let mut version = 0;
    let value = bytes(|at, length| unsafe {
        proxy_get_shared_data(key.as_ptr(), key.len(), at, length, &raw mut version)
    });
    Some((value.ok()?, version))
}

/// Fails if the key has another `version`.
pub fn set_shared_data(key: &str, value: &[u8], version: u32) -> Result {
    let (key, size) = (key.as_ptr(), key.len());
    check(unsafe { proxy_set_shared_data(key, size, value.as_ptr(), value.len(), version) })
}

pub fn resume_request() {
    unsafe { proxy_continue_stream(Direction::Request) };
}

pub fn reset_stream(direction: Direction) -> Result {
    check(unsafe { proxy_close_stream(direction) })
}

pub fn send_response(status: u16, headers: &Headers, body: &[u8]) {
    const GRPC_STATUS_FROM_HTTP: i32 = -1;
    let headers = pairs::encode(headers.iter());
    unsafe {
        proxy_send_local_response(
            status.into(),
            std::ptr::null(),
            0,
            body.as_ptr(),
            body.len(),
            headers.as_ptr(),
            headers.len(),
            GRPC_STATUS_FROM_HTTP,
        )
    };
}

/// Gives the token that the response will come with.
pub fn http_call(cluster: &str, headers: &Headers, body: &[u8], timeout_ms: u32) -> Result<u32> {
    let (headers, trailers) = (pairs::encode(headers.iter()), pairs::encode([].into_iter()));
    number(|token| unsafe {
        proxy_http_call(
            cluster.as_ptr(),
            cluster.len(),
            headers.as_ptr(),
            headers.len(),
            body.as_ptr(),
            body.len(),
            trailers.as_ptr(),
            trailers.len(),
            timeout_ms,
            token,
        )
    })
}

pub fn call_function(name: &str, arguments: &[u8]) -> Result<Vec<u8>> {
    let (name, size) = (name.as_ptr(), name.len());
    bytes(|at, length| unsafe {
        proxy_call_foreign_function(name, size, arguments.as_ptr(), arguments.len(), at, length)
    })
}

pub fn define_metric(kind: MetricType, name: &str) -> Result<u32> {
    number(|id| unsafe { proxy_define_metric(kind, name.as_ptr(), name.len(), id) })
}

pub fn metric(id: u32) -> Result<u64> {
    number(|value| unsafe { proxy_get_metric(id, value) })
}

pub fn record_metric(id: u32, value: u64) {
    unsafe { proxy_record_metric(id, value) };
}

pub fn increment_metric(id: u32, amount: u64) {
    unsafe { proxy_increment_metric(id, amount.cast_signed()) };
}
