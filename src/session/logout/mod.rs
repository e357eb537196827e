//! Which sessions have been logged out.

mod key;
mod logouts;
mod table;

pub use key::{Lineage, RevocationKey};
pub use logouts::Logouts;
#[cfg(feature = "_internals")]
pub use table::LogoutTable;
