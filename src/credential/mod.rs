//! From each kind of credential to an identity.

mod bearer;
mod cache;
mod certificate;
mod password;
mod session;

pub use bearer::BearerTokens;
pub use cache::CredentialCache;
pub use certificate::Certificates;
#[cfg(feature = "_internals")]
pub use certificate::parse_subject;
pub use password::Passwords;
pub use session::{SessionCookies, Sessions};
