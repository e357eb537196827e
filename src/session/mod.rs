//! Sessions: their cookies, how they begin, how they are refreshed and how they end.

pub mod advice;
mod contents;
pub mod cookie;
pub mod issue;
mod logout;
mod profile;
mod refresh;
mod return_paths;
mod revocation_key;
mod storage;

pub use contents::Session;
#[cfg(feature = "_internals")]
pub use contents::{History, SessionInfo};
#[cfg(feature = "_internals")]
pub use logout::{Entries, LogoutTable, Revocations};
pub use logout::{Lineage, Logouts, ProviderSession, SessionLineage, TokenLineage};
pub use refresh::{Refreshed, Refresher};
pub use return_paths::ReturnPaths;
pub use revocation_key::RevocationKey;
pub use storage::SessionStorage;
