//! Who may push security events about a provider's users.

use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{ProviderConfig, ProviderSettings};
use crate::config::ClaimUse;
use crate::config::read::{self, Check, ensure};
use crate::http::Url;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SecurityEvents {
    /// The `aud` values accepted in its events. Default: the provider's `audiences`.
    #[serde(default)]
    pub audiences: Vec<String>,
    /// The `iss` of its events. Default: the provider's.
    pub issuer: Option<String>,
    /// Where the keys that sign them are. Default: the provider's keys.
    pub jwks_uri: Option<Url>,
}

impl ProviderSettings {
    /// Where events have keys of their own, gives a provider that only fetches those.
    pub(super) fn prepare_security_events(
        &mut self,
        claim_use: &ClaimUse,
    ) -> Check<Option<Rc<ProviderConfig>>> {
        let has_keys = self.has_keys();
        let Some(events) = &mut self.security_events else { return Ok(None) };
        if events.audiences.is_empty() {
            events.audiences.clone_from(&self.audiences);
        }
        let is_named = !events.audiences.is_empty() && !events.audiences.contains(&String::new());
        ensure(is_named, "audiences", "expected at least one, and none that is empty")?;
        let issuer = events.issuer.as_ref().unwrap_or(&self.issuer);
        ensure(!issuer.is_empty(), "issuer", "is needed, and must not be empty")?;
        let Some(keys) = &events.jwks_uri else {
            return ensure(has_keys, "jwks_uri", "is needed, since the provider has no keys")
                .map(|()| None);
        };
        let written = json!({
            "name": self.name,
            "issuer": issuer,
            "tenants": if events.issuer.is_some() { &[] } else { self.tenants.as_slice() },
            "jwks_uri": keys.as_str(),
            "audiences": events.audiences,
            "cluster": self.cluster,
            "timeout_ms": self.timeout_ms,
            "keys_refresh_s": self.keys_refresh_s,
        });
        Ok(Some(Rc::new(ProviderConfig::new(read::typed(&written)?, &written, claim_use, None)?)))
    }
}
