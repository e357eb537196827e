//! The audit trail: one line of JSON in the log for each event that gives, lends or ends access.

use serde_json::{Map, Value};

use crate::config::ProviderConfig;
use crate::error::Failure;
use crate::http::Request;
use crate::identity::Identity;
use crate::runtime::{Io, warn};
use crate::session::Session;
use crate::session::grant::Grant;

/// Longer values are cut.
const VALUE_CHARS: usize = 256;

/// One event. `docs/monitoring.md` lists the events and their fields.
#[must_use]
pub struct Audit(Map<String, Value>);

impl Audit {
    pub fn new(event: &'static str, request: &Request) -> Self {
        Self(Map::new())
            .with("event", event)
            .with("request_id", &request.trace_id())
            .with("host", &String::from_utf8_lossy(request.header(":authority")))
    }

    /// Adds a field, unless it is empty. Never give it a token or a secret.
    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        if !value.is_empty() {
            self.0.insert(name.into(), value.chars().take(VALUE_CHARS).collect::<String>().into());
        }
        self
    }

    /// Who caused the event.
    pub fn by(self, who: &Identity) -> Self {
        self.with("user", &who.user).with("provider", &who.provider)
    }

    /// The session that began or ended, and its user.
    pub fn of_session(self, provider: &ProviderConfig, session: &Session) -> Self {
        let claims = session.all_claims();
        self.with("user", &provider.user_claim.identifier(&claims).unwrap_or_default())
            .with("provider", &provider.name)
            .with("sub", claims.text("sub").unwrap_or_default())
            .with("sid", session.info.sid.as_deref().unwrap_or_default())
    }

    /// What a client was given.
    pub fn of_grant(self, grant: &Grant) -> Self {
        self.with("client", &grant.client_mark())
            .with("resource", &grant.resource)
            .with("scope", &grant.scope)
    }

    /// For an event that takes a credential to cause. No such line is ever left out.
    pub fn write(self) {
        warn(self.line());
    }

    /// For an attempt that failed. Anyone can cause those, so their rate is limited.
    pub fn write_failure(self, io: &Io, failure: &Failure) {
        io.warn_rate_limited(self.with("error", failure.code.name()).line());
    }

    fn line(self) -> String {
        format!("audit {}", Value::Object(self.0))
    }
}
