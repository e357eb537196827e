//! Which sessions and tokens have been logged out.

mod entries;
mod journal;
mod known_sids;
mod lineage;
mod load;
mod logouts;
mod replication;
mod revocations;
mod shared;
mod table;

pub use lineage::{Lineage, ProviderSession, SessionLineage, TokenLineage};
pub use logouts::Logouts;
#[cfg(feature = "_internals")]
pub use {entries::Entries, revocations::Revocations, table::LogoutTable};
