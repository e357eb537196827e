//! Single sign-on and JWT checks for Envoy and Istio, as one proxy-wasm filter.
//!
//! The product is the `.wasm` module and the `oidc-gate` command; there is no Rust API.
//! `docs/architecture.md` explains how these modules work together.

// Only the wasm build has the host that calls all of the core, so that build reports dead code.
#![cfg_attr(not(target_arch = "wasm32"), allow(dead_code, unused_imports))]

// Drivers of a worker.
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
mod cli;
#[cfg(target_arch = "wasm32")]
mod host;

// The core. `tests/layers.rs` says which module may import which.
mod config;
mod credential;
mod encoding;
mod error;
mod flow;
mod http;
mod identity;
mod jose;
mod limits;
mod mcp;
mod policy;
mod provider;
mod revocation;
mod runtime;
mod session;
mod store;
mod worker;

/// The `oidc-gate` command. Public only so that its `main` can reach it.
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
#[doc(hidden)]
pub use cli::run_command;

/// The core, for this repository's tests and fuzz targets. Not an API: any of it may change.
#[cfg(feature = "_internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! expose {
        ($($module:ident)*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }

    expose!(config credential encoding error flow http jose limits mcp policy provider runtime);
    expose!(revocation session store worker);
}
