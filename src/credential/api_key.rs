//! API keys. A check is one hash and one look-up, so nothing is cached.

use std::rc::Rc;

use crate::config::ApiKeyConfig;
use crate::error::{Code, Result, quote};
use crate::http::Request;
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::runtime::Io;

pub struct ApiKeys {
    pub io: Rc<Io>,
    pub config: Rc<ApiKeyConfig>,
    pub identities: Rc<IdentityBuilder>,
}

impl ApiKeys {
    /// `None` if the request has no key.
    pub fn identify(&self, request: &Request) -> Result<Option<Rc<Identity>>> {
        let refused = |cause: String| Code::ApiKeyRefused.because(cause);
        let mut keys = request.all(&self.config.header).filter(|key| !key.is_empty());
        let Some(key) = keys.next() else { return Ok(None) };
        if keys.next().is_some() {
            return Err(refused("the request has two keys".into()));
        }
        let entry = self.config.find(key);
        let entry = entry.ok_or_else(|| refused("its hash is not in api_keys".into()))?;

        let expires = entry.expires.map_or(u64::MAX, |time| time.0);
        if self.io.now() / 1000 >= expires {
            return Err(refused(format!("the key of {} has expired", quote(&entry.user))));
        }
        let mut who = self.identities.local(
            Via::ApiKey,
            ApiKeyConfig::PROVIDER,
            &entry.user,
            &entry.roles,
        )?;
        who.expires = expires;
        Ok(Some(who.into()))
    }
}
