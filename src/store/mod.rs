//! Values that outlive a request and that workers share, and replicas where etcd is configured.

mod etcd;
mod lease;
mod names;
mod namespace;
mod remote;
mod seal;

pub use etcd::{Etcd, Keyspace};
pub use lease::Lease;
pub use names::Names;
pub use namespace::{Namespace, slot_for};
pub use remote::Store;
pub use seal::Seal;
