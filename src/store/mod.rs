//! Sealed values that outlive a request and that workers share.

mod namespace;
mod seal;

pub use namespace::{Namespace, slot_for};
pub use seal::Seal;
