//! Values that outlive a request and that workers share, and replicas where etcd is configured.

mod etcd;
mod lease;
mod names;
mod namespace;
mod seal;

pub use etcd::{Etcd, Folder, Keyspace, Revised, Write};
pub use lease::{Lease, LeaseSlot};
pub use names::Names;
pub use namespace::{Namespace, slot_for};
pub use seal::Seal;
