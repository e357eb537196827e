//! Ending access: a log of revocations for each provider, which every replica follows.

mod choice;
mod judge;
mod key;
mod lineage;
mod log;
mod logins;
mod logouts;
mod pages;
mod record;
mod release_0_2;
mod replication;
mod revocations;
mod rounds;
mod shard;
mod table;

pub use key::Key;
pub use lineage::{Birth, Lineage, Login, LoginOrder, Origin, Revocable};
pub use logins::LoginStart;
pub use logouts::{Ending, HeldToken, Reach};
pub use record::seconds;
pub use revocations::Revocations;
