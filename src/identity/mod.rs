//! Who is calling: plain data, made only from a proof. Every kind of credential ends here.

mod builder;
mod caller;
mod knowledge;
mod virtual_groups;

pub use builder::{IdentityBuilder, Proof};
pub use caller::{Identity, Via};
