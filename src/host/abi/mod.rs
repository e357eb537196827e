//! Version 0.2.1 of the proxy-wasm ABI, as far as we use it. This is the crate's only unsafe code.
//!
//! The SDK would do the same, but it exports every callback, and Envoy pays for each one on every
//! request. It also panics on a status that it does not expect, which takes down the worker.

#![allow(unsafe_code)]

mod callbacks;
mod hostcalls;
mod pairs;

pub use hostcalls::*;

/// What Envoy is to do with the part of a stream that a callback was shown.
#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
pub enum Next {
    Continue = 0,
    Pause = 1,
}

/// Why a call to the host failed.
#[derive(Clone, Copy, PartialEq)]
pub struct Status(u32);

impl Status {
    const NOT_FOUND: Self = Self(1);
    pub const BAD_ARGUMENT: Self = Self(2);
    const PARSE_FAILURE: Self = Self(4);
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Map {
    RequestHeaders = 0,
    RequestTrailers = 1,
    ResponseHeaders = 2,
    CallResponseHeaders = 6,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Buffer {
    RequestBody = 0,
    ResponseBody = 1,
    CallResponseBody = 4,
    PluginConfiguration = 7,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Direction {
    Request = 0,
    Response = 1,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum MetricType {
    Counter = 0,
    Gauge = 1,
    Histogram = 2,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum LogLevel {
    Info = 2,
    Warn = 3,
    Error = 4,
    Critical = 5,
}
