//! Single sign-on and JWT checks for Envoy and Istio, as one proxy-wasm filter.
//!
//! The product is the `.wasm` module and the `oidc-gate` command; there is no Rust API.
//! `docs/architecture.md` explains how these modules work together.

// Only the wasm build has the host that calls all of the core, so that build reports dead code.
#![cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]

// Foundations.
mod encoding;
mod error;
mod http;
mod limits;
mod runtime;

// Formats and protocols.
mod config;
mod jose;
mod provider;
mod session;

// A worker's state.
mod gate;
mod idp;
mod state;

// The decision.
mod credential;
mod flow;
mod policy;
mod worker;

// Who drives the worker.
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
mod cli;
#[cfg(target_arch = "wasm32")]
mod host;
#[cfg(not(target_arch = "wasm32"))]
mod local;

#[cfg(feature = "_fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod tests;

/// The `oidc-gate` command. Public only so that its `main` can reach it.
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
#[doc(hidden)]
pub use cli::run_command;
