//! What a person has let an OAuth client do, where the site is the authorization server.
//!
//! A grant holds a session of its own, from a login of its own, so that it and the browser never
//! spend each other's refresh token. The client keeps it, sealed in its code and tokens.

mod contents;
mod ledger;
mod long_codes;
mod sealed;

pub use contents::Grant;
pub use ledger::{Ledger, Use};
pub use sealed::Sealed;
