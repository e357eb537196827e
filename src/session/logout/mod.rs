//! Which sessions and tokens have been logged out.

mod lineage;
mod logouts;
mod replication;
mod revocations;
mod table;

pub use lineage::{Lineage, SessionLineage, TokenLineage};
pub use logouts::Logouts;
#[cfg(feature = "_internals")]
pub use {
    revocations::{Entries, Revocations},
    table::LogoutTable,
};
