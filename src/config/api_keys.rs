//! API keys, of which only the hashes are kept.

use chrono::DateTime;
use ctutils::CtEq as _;
use foldhash::HashMap;
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest as _, Sha256};

use super::read::{Check, ensure};
use super::{HeaderPattern, Settings};
use crate::encoding::Digest;
use crate::http::same_header;
use crate::limits::Millis;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ApiKeys")]
pub(super) struct ApiKeySettings {
    /// The header that holds a key. It never reaches the app.
    #[serde(default = "default_header")]
    header: String,
    /// The keys accepted, as `oidc-gate api-key` prints them.
    keys: Vec<ApiKey>,
}

fn default_header() -> String {
    "x-api-key".into()
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApiKey {
    /// The SHA-256 of the key, in hex.
    #[schemars(with = "String")]
    sha256: Hash,
    /// Who holds the key, as `$user`.
    pub user: String,
    /// Its roles.
    #[serde(default)]
    pub roles: Vec<String>,
    /// When the key stops working, such as `2030-01-31T00:00:00Z`.
    #[schemars(with = "Option<String>")]
    pub expires: Option<Timestamp>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Hash(Digest);

/// In seconds.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Timestamp(pub u64);

pub struct ApiKeyConfig {
    /// In lower case.
    pub header: String,
    /// By the first half of the hash, so that finding one does not compare the rest.
    keys: HashMap<[u8; 16], ApiKey>,
}

impl ApiKeyConfig {
    pub const PROVIDER: &str = "api_key";

    pub(super) fn new(written: ApiKeySettings, settings: &Settings) -> Check<Self> {
        let header = written.header.to_ascii_lowercase();
        let is_free = matches!(HeaderPattern::try_from(header.clone()), Ok(HeaderPattern::Name(_)))
            && header != "authorization"
            && !settings.tokens.iter().any(|source| source.is_header(&header))
            && !settings.identity_headers().any(|own| same_header(&own.name, &header));
        ensure(is_free, "header", "expected a header with no other use, such as x-api-key")?;

        let mut keys = HashMap::default();
        for (i, key) in written.keys.into_iter().enumerate() {
            ensure(!key.user.trim().is_empty(), &format!("keys[{i}].user"), "is empty")?;
            let is_new = keys.insert(key.sha256.first_half(), key).is_none();
            ensure(is_new, &format!("keys[{i}].sha256"), "occurs twice")?;
        }
        Ok(Self { header, keys })
    }

    pub fn find(&self, key: &[u8]) -> Option<&ApiKey> {
        let hash = Hash(Sha256::digest(key).into());
        self.keys.get(&hash.first_half()).filter(|entry| entry.sha256.0.ct_eq(&hash.0).into())
    }

    #[cfg(not(target_arch = "wasm32"))]
    pub fn entries(&self) -> impl Iterator<Item = &ApiKey> {
        self.keys.values()
    }
}

impl ApiKey {
    pub fn has_expired(&self, now: Millis) -> bool {
        self.expires.is_some_and(|time| time.0 <= now / 1000)
    }
}

impl Hash {
    fn first_half(&self) -> [u8; 16] {
        self.0.first_chunk().copied().unwrap_or_default()
    }
}

impl TryFrom<String> for Hash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = base16ct::mixed::decode_vec(text).unwrap_or_default();
        let digest = bytes.try_into();
        digest.map(Self).map_err(|_| "expected 64 hex digits: the key's hash, not the key itself")
    }
}

impl TryFrom<String> for Timestamp {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let time = DateTime::parse_from_rfc3339(&text)
            .map_err(|_| "expected a date, a time and a zone, such as 2030-01-31T00:00:00Z")?;
        Ok(Self(time.timestamp().try_into().unwrap_or(0)))
    }
}
