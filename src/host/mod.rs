//! The proxy-wasm adapter: the only code that names the SDK.
//!
//! The SDK panics on any status that it does not expect, and a panic takes down every request on
//! the worker. So headers are read as bytes, and a stream is touched only in a [`plugin::Phase`]
//! that allows it.

mod act;
mod body;
mod calls;
mod lists;
mod plugin;
mod root;
mod services;
mod stats;
mod stream;

proxy_wasm::main! {{
    // Installs the logger, and the hook that logs a panic.
    proxy_wasm::set_log_level(proxy_wasm::types::LogLevel::Info);
    proxy_wasm::set_root_context(|_| Box::new(root::Root::default()));
}}
