//! etcd, through its JSON gateway.

mod client;
mod keyspace;
mod lease;
mod lifetimes;
mod messages;

pub use client::Etcd;
pub use keyspace::Keyspace;
