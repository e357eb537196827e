//! Ending access, on a fleet.

mod clocks;
mod events;
mod formats;
mod model;
mod operators;
mod orders;
mod random;
mod store;

use oidc_gate::internals::error::Code;

const OUT: Result<&str, Code> = Err(Code::LoggedOut);
