//! One provider at run time: its metadata and keys, the calls to it, and checks of its tokens.

mod advice;
mod caller;
mod fetch_state;
mod key_cache;
pub mod protocol;
#[expect(clippy::module_inception, reason = "the type that the module is about")]
mod provider;
mod quota;
mod registry;
mod signatures;

pub use protocol::metadata::Metadata;
pub use protocol::profile::Profile;
pub use protocol::token::TokenResponse;
pub use provider::Provider;
pub use quota::{CallPurpose, Requester};
pub use registry::Providers;
