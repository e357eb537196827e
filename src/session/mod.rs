//! Sessions: their cookies, how they begin, how they are refreshed and how they end.

mod contents;
pub mod cookie;
pub mod issue;
mod logout;
mod namespaces;
mod refresh;
mod return_paths;

pub use contents::{Session, SessionInfo};
#[cfg(feature = "_internals")]
pub use logout::LogoutTable;
pub use logout::{Lineage, Logouts, RevocationKey};
pub use namespaces::SessionNamespaces;
pub use refresh::{Refreshed, Refresher};
pub use return_paths::ReturnPaths;
