//! Single sign-on and JWT checks for Envoy and Istio, as one proxy-wasm filter.

mod config;
mod encoding;
mod error;
mod http;
mod jose;
mod limits;
mod provider;
mod runtime;
