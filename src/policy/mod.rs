//! Who may reach what, and what the app is told. Pure functions of a target and an identity.

mod headers;
mod readings;
pub mod requirement;
mod router;
mod rules;

pub use headers::IdentityHeaders;
#[cfg(feature = "_internals")]
pub use readings::readings;
pub use router::{Router, Target};
pub use rules::Rules;
