//! The filter's other endpoints, which neither begin a session nor end one.

mod account;
mod client_config;
mod ready;
pub(super) mod resource;
mod spa;

pub use account::Account;
pub use client_config::ClientConfig;
pub use ready::Readiness;
pub use resource::Resources;
pub use spa::SinglePageApps;
