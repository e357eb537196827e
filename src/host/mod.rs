//! The proxy-wasm adapter: the only code that talks to Envoy.

mod abi;
mod act;
mod body;
mod calls;
mod contexts;
mod lists;
mod logger;
mod plugin;
mod services;
mod stats;
mod stream;
