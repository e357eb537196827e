//! What a session holds.

use serde::{Deserialize, Serialize};

use crate::jose::{Claims, Jwt};
use crate::limits::Millis;
use crate::provider::Profile;

#[derive(Clone, Default, PartialEq)]
#[cfg_attr(feature = "_internals", derive(Debug))]
pub struct Session {
    pub info: SessionInfo,
    pub id_token: Option<String>,
    pub access_token: Option<String>,
    pub refresh_token: Option<String>,
    /// Claims from userinfo or from a delegated provider.
    pub profile: Option<Profile>,
    /// With `forward_cookies`, the cookies that it was read from, and none that were not checked.
    pub cookies: Option<String>,
}

/// The part of a session that is authenticated but not secret. The order of the fields is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SessionInfo {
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
