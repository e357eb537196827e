//! Who may reach what, and what the app is told. All follows from a target and an identity.

mod assertion;
mod captures;
mod headers;
mod readings;
pub mod requirement;
mod router;
mod rules;
pub mod scopes;

pub use assertion::{Assertions, Statement};
#[cfg(feature = "_internals")]
pub use captures::Capture;
pub use captures::Captures;
pub use headers::IdentityHeaders;
#[cfg(feature = "_internals")]
pub use readings::readings;
pub use router::{Router, Target};
pub use rules::Rules;
