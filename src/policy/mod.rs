//! Who may reach what, and what the app is told. Pure functions of a request and an identity.

pub mod headers;
mod readings;
pub mod requirement;
mod router;

#[cfg(feature = "_fuzzing")]
pub use readings::readings;
pub use router::{Router, Rules};
