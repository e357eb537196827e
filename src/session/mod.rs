//! Sessions: their cookies, how they begin, how they are refreshed and how they end.

pub mod advice;
mod contents;
pub mod cookie;
pub mod grant;
pub mod issue;
mod lineage;
mod profile;
mod refresh;
mod return_paths;
mod storage;

pub use contents::Session;
#[cfg(feature = "_internals")]
pub use contents::{History, SessionInfo};
pub use refresh::{Refreshed, Refresher};
pub use return_paths::ReturnPaths;
pub use storage::SessionStorage;
