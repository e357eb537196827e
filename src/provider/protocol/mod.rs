//! Each request to a provider, beside the parser of its reply. Nothing here waits.

pub mod authorization;
pub mod client;
pub mod delegated;
pub mod description;
pub mod end_session;
pub mod groups;
pub mod keys;
mod message;
pub mod metadata;
pub mod profile;
pub mod security_event;
pub mod token;
