//! What happens to a request. It goes one way: own endpoints, route, credential, requirement,
//! headers. The result is a [`Decision`], and only the host acts on it.
//!
//! Each flow is a struct that holds the parts that it uses. [`Dispatcher`] picks the flow.

mod audit;
mod body_check;
mod cross_origin;
mod decision;
mod dispatch;
pub mod endpoints;
mod exchange;
mod filter_state;
pub mod guard;
pub mod login;
pub mod logout;
pub mod oauth_server;
mod pages;
mod routing;

pub use cross_origin::CrossOrigin;
#[cfg(not(target_arch = "wasm32"))]
pub use decision::Outcome;
pub use decision::{Action, Decision, Edits, StateEntries};
pub use dispatch::Dispatcher;
pub use filter_state::FilterState;
pub use pages::Refusals;
pub use routing::Routing;
#[cfg(not(target_arch = "wasm32"))]
pub use routing::endpoints_of;
