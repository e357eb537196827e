//! Tells a load balancer whether this replica knows enough to take traffic.

use std::rc::Rc;

use serde_json::json;

use crate::http::Reply;
use crate::provider::Providers;
use crate::revocation::Revocations;

pub struct Readiness {
    pub providers: Rc<Providers>,
    pub revocations: Rc<Revocations>,
}

impl Readiness {
    /// Once ready, a replica stays so: an outage of a provider or the store must not take all out.
    pub(in crate::flow) fn serve(&self) -> Reply {
        let keyless = self
            .providers
            .all()
            .filter(|own| own.config.has_keys() && own.key_cache.key_set_id().is_none());
        let mut missing: Vec<_> =
            keyless.map(|own| format!("keys of provider {}", own.config.name)).collect();
        if !self.revocations.is_loaded() {
            missing.push("revocation log".into());
        }
        let ready = missing.is_empty();
        Reply::json(if ready { 200 } else { 503 }, &json!({"ready": ready, "missing": missing}))
    }
}
