//! API keys. A check is one hash and one look-up, so nothing is cached.

use std::rc::Rc;

use crate::config::ApiKeyConfig;
use crate::error::{Code, Result, quote};
use crate::http::Request;
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::revocation::{Key, Revocations};
use crate::runtime::{Io, Millis};

/// Lets secret scanners and people tell what a key is.
const PREFIX: &str = "ogk_";

pub struct ApiKeys {
    pub io: Rc<Io>,
    pub config: Rc<ApiKeyConfig>,
    pub identities: Rc<IdentityBuilder>,
    /// Only where operators can give orders.
    pub revocations: Option<Rc<Revocations>>,
}

impl ApiKeys {
    /// `None` if the request has no key.
    pub async fn identify(&self, request: &Request) -> Result<Option<Rc<Identity>>> {
        let refused = |cause: String| Code::ApiKeyRefused.because(cause);
        let mut keys = request.all(&self.config.header).filter(|key| !key.is_empty());
        let Some(key) = keys.next() else { return Ok(None) };
        if keys.next().is_some() {
            return Err(refused("the request has two keys".into()));
        }
        let entry = self.config.find(key);
        let entry = entry.ok_or_else(|| refused("its hash is not in api_keys".into()))?;

        if entry.has_expired(self.io.now()) {
            return Err(refused(format!("the key of {} has expired", quote(&entry.user))));
        }
        if let Some(revocations) = &self.revocations {
            revocations.wait_until_loaded().await?;
            if revocations.has_local_user_ended(Key::local_user(&entry.user), made(key)) {
                return Err(refused(format!("an operator has revoked {}", quote(&entry.user))));
            }
        }
        let mut who = self.identities.local(
            Via::ApiKey,
            ApiKeyConfig::PROVIDER,
            &entry.user,
            &entry.roles,
        )?;
        who.key_made = Some(made(key));
        who.expires = entry.expires.map_or(u64::MAX, |time| time.0);
        Ok(Some(who.into()))
    }
}

/// A key says when it was made, so that one from after a revocation works. Its hash covers that too.
#[cfg(not(target_arch = "wasm32"))]
pub fn new_api_key(now: Millis, random: [u8; 32]) -> String {
    format!("{PREFIX}{now}_{}", crate::encoding::base64url(random))
}

/// A key that was made by other means is older than any revocation.
fn made(key: &[u8]) -> Millis {
    let time = str::from_utf8(key).ok().and_then(|key| key.strip_prefix(PREFIX)?.split_once('_'));
    time.and_then(|(time, _)| time.parse().ok()).unwrap_or(0)
}
