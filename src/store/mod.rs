//! Sealed values that outlive a request and that workers share, and replicas where etcd is configured.

mod etcd;
mod namespace;
mod seal;
mod sealed_names;

pub use etcd::{Claim, Etcd, Keyspace};
pub use namespace::{Namespace, slot_for};
pub use seal::Seal;
