//! Everything that lives in cookies. `docs/security.md` describes the formats.

mod attempt;
mod envoy;
mod format;
mod jar;
mod keys;
mod packing;
mod site;

pub use attempt::{Attempt, Found};
pub use envoy::EnvoySession;
pub use jar::{Jar, Role};
pub use keys::{Keys, Seal};
use serde::{Deserialize, Serialize};
pub use site::Site;

use crate::jose::{Claims, Jwt};
use crate::provider::profile::Profile;
use crate::runtime::Millis;

/// Starts every cookie value of format version 1, and tells ours from a namesake.
const MARK: &str = "og1.";

/// Cookies as names and values.
pub type Cookies = Vec<(String, String)>;

#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct Session {
    pub facts: Facts,
    pub id_token: Option<String>,
    pub access_token: Option<String>,
    pub refresh_token: Option<String>,
    /// Claims from userinfo or from a delegated provider.
    pub profile: Option<Profile>,
    /// With `forward_cookies`, the cookies that it was read from, and none that were not checked.
    pub cookies: Option<String>,
}

/// The part of a session that is authenticated but not secret. The order of the fields is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Facts {
    pub provider: String,
    /// Chosen at login, and the same after every refresh.
    pub id: String,
    pub login: Millis,
    /// When the current tokens arrived.
    pub issued: Millis,
    /// When they need refreshing.
    pub expires: Millis,
    /// When the user last proved who they are, in seconds, if the provider said.
    pub auth_time: Option<u64>,
    /// The provider's name for its own session.
    pub sid: Option<String>,
    pub scope: String,
}

impl Session {
    /// The ID token's claims. Good for ending a session or comparing, not for admitting anyone.
    pub fn unverified_claims(&self) -> Claims {
        let token = self.id_token.as_deref().and_then(|token| Jwt::parse(token).ok());
        token.map(Jwt::into_unverified_claims).unwrap_or_default()
    }
}
