//! From each kind of credential to an identity.

mod api_key;
mod bearer;
mod cache;
mod certificate;
mod cookie_update;
mod grant;
mod password;
mod session;
mod session_end;
mod session_idle;
mod token_traits;

pub use api_key::ApiKeys;
#[cfg(not(target_arch = "wasm32"))]
pub use api_key::new_api_key;
pub use bearer::{BearerTokens, Recipient};
pub use cache::{Accepted, CredentialCache};
pub use certificate::Certificates;
#[cfg(feature = "_internals")]
pub use certificate::parse_subject;
pub use cookie_update::{CookieCondition, CookieUpdate};
pub use grant::Grants;
pub use password::Passwords;
pub use session::{SessionCookies, Sessions};
