//! What happens to a request. It goes one way: own endpoints, route, credential, requirement,
//! headers. The result is a [`Decision`], and only the host acts on it.
//!
//! Each flow is a struct that holds the parts that it uses. [`Dispatcher`] picks the flow.

mod account;
mod admission;
mod authenticate;
mod backchannel;
mod callback;
mod client_config;
mod cross_origin;
mod decision;
mod dispatch;
mod exchange;
mod filter_state;
mod forward;
mod frontchannel;
mod guard;
mod login;
mod login_query;
mod logout;
mod other_hosts;
mod pages;
mod repeat;
mod resource;
mod routing;
mod spa;
mod token_sources;

pub use account::Account;
pub use admission::Admission;
pub use authenticate::Authenticator;
pub use backchannel::BackchannelLogout;
pub use callback::Callback;
pub use client_config::ClientConfig;
pub use cross_origin::CrossOrigin;
#[cfg(not(target_arch = "wasm32"))]
pub use decision::Outcome;
pub use decision::{Action, Decision, Edits, StateEntries};
pub use dispatch::Dispatcher;
pub use filter_state::FilterState;
pub use forward::Forwarder;
pub use frontchannel::FrontchannelLogout;
pub use guard::Guard;
pub use login::Login;
pub use logout::Logout;
pub use other_hosts::{ADDED, SharedGateway};
pub use pages::Refusals;
pub use repeat::Repeats;
pub use resource::Resources;
pub use routing::Routing;
pub use spa::SinglePageApps;
#[cfg(not(target_arch = "wasm32"))]
pub use token_sources::PROTOCOLS;
