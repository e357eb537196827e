//! etcd, through its JSON gateway.

mod client;
mod keyspace;
mod leases;
mod messages;

pub use client::Etcd;
pub use keyspace::{Claim, Keyspace};
