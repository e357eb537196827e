//! What a session holds.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::config::ProviderConfig;
use crate::jose::{Claims, Jwt};
use crate::limits::{self, Millis};
use crate::provider::Profile;
use crate::revocation::{Key, LoginOrder};

#[derive(Clone, Default, PartialEq)]
#[cfg_attr(feature = "_internals", derive(Debug))]
pub struct Session {
    pub info: SessionInfo,
    pub history: History,
    pub id_token: Option<String>,
    /// Kept where it names the user and the current one does not.
    pub earlier_id_token: Option<String>,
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

/// What a session remembers of its earlier tokens. Authenticated, but not secret. The order of
/// the fields is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// Tokens that the session was given and that may still be good, for a logout to end.
    pub tokens: Vec<IssuedToken>,
    /// The `issued` of the session that this one was refreshed from.
    pub refreshed_from: Option<Millis>,
    /// The `acr` of an earlier ID token, where the current one has none.
    pub acr: Option<String>,
    /// The session has an access token, which was left out since nothing could show it.
    pub access_token_omitted: bool,
    /// Stored after the rest, where earlier releases neither read nor write it.
    #[serde(skip)]
    pub login_order: Option<LoginOrder>,
    /// `lifetime_s` at the login. Stored after `login_order`.
    #[serde(skip)]
    pub first_lifetime_s: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct IssuedToken {
    pub key: Key,
    /// In seconds.
    pub expires: u64,
}

impl History {
    /// Past the limit, the token that expires first is forgotten.
    pub fn remember(&mut self, token: IssuedToken) {
        self.tokens.retain(|known| known.key != token.key);
        self.tokens.sort_by_key(|known| Reverse(known.expires));
        self.tokens.truncate(limits::REMEMBERED_TOKENS - 1);
        self.tokens.push(token);
    }
}

impl IssuedToken {
    /// For a token that does not say when it expires.
    pub const NEVER: u64 = u32::MAX as u64;

    /// `stated` is when the provider said that it expires. A JWT's own word wins.
    pub fn new(token: &str, stated: Option<u64>) -> Self {
        let own = Jwt::parse(token).ok().and_then(|jwt| jwt.unverified_claims().seconds("exp"));
        Self { key: Key::token(token), expires: own.or(stated).unwrap_or(Self::NEVER) }
    }
}

impl Session {
    /// Every token of this session, past or present, that may still be good at `now`.
    pub fn issued_tokens(&self, now: Millis, skew: u64) -> Vec<IssuedToken> {
        let mut tokens = self.history.tokens.clone();
        for token in [&self.id_token, &self.access_token].into_iter().flatten() {
            let token = IssuedToken::new(token, None);
            if tokens.iter().all(|known| known.key != token.key) {
                tokens.push(token);
            }
        }
        tokens.retain(|token| token.expires + skew > now / 1000);
        tokens
    }

    /// Whether its profile may lack something that today's settings would have kept.
    pub fn is_outdated(&self, provider: &ProviderConfig) -> bool {
        let mark = self.profile.as_ref().and_then(|own| own.claims().text(Profile::TRIMMED_FOR));
        provider.keeps_profile() && mark != Some(&provider.profile_mark)
    }

    /// Those of [`Self::unverified_claims`], and what the session holds beside them.
    pub fn all_claims(&self) -> Claims {
        let mut claims = self.unverified_claims();
        if let Some(profile) = &self.profile {
            claims.fill_from(profile.claims());
        }
        if let Some(Ok(earlier)) = self.earlier_id_token.as_deref().map(Jwt::parse) {
            claims.fill_from(&earlier.into_unverified_claims());
        }
        claims
    }

    /// The ID token's claims. Good for ending a session or comparing, not for admitting anyone.
    pub fn unverified_claims(&self) -> Claims {
        let token = self.id_token.as_deref().and_then(|token| Jwt::parse(token).ok());
        token.map(Jwt::into_unverified_claims).unwrap_or_default()
    }
}
