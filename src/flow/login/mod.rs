//! A browser's way to the provider, and back.

mod callback;
mod query;
mod response;
mod start;

pub use callback::Callback;
pub use start::Login;
