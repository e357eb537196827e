//! Requests for the app: who is calling, whether they may, and what the app is shown.

mod admission;
#[cfg(not(target_arch = "wasm32"))]
mod assumed;
mod authenticate;
mod decide;
mod forward;
pub(super) mod mcp;
mod other_hosts;
pub(super) mod repeat;
pub(super) mod token_sources;

pub use admission::Admission;
#[cfg(not(target_arch = "wasm32"))]
pub use assumed::Assumed;
pub use authenticate::{Authenticator, Caller};
pub use decide::Guard;
pub use forward::Forwarder;
pub use other_hosts::{ADDED, SharedGateway};
pub use repeat::Repeats;
#[cfg(not(target_arch = "wasm32"))]
pub use token_sources::PROTOCOLS;
