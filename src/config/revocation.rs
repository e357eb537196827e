//! How access is ended, beyond the logouts that always work.

use std::rc::Rc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::read::{Check, ensure};
use super::{Paths, ProviderConfig, Requirement, Settings};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Revocation {
    /// Who may end all that a user holds, at `paths.end_sessions`.
    pub operators: Option<Requirement>,
    /// Close a request that is still open, such as a WebSocket, when its credential is revoked or
    /// its session reaches `lifetime_s`.
    pub close_streams: bool,
    /// What a session or a token gets while the store is down and this replica has not yet loaded
    /// its revocations.
    pub when_unknown: WhenUnknown,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenUnknown {
    /// It is judged by what this replica knows.
    #[default]
    Admit,
    /// 503.
    Refuse,
}

/// An endpoint that ends access, and the keys that say who may use it, need each other.
pub(super) fn prepare_paths(settings: &mut Settings, providers: &[Rc<ProviderConfig>]) -> Check {
    if settings.operators().is_some() {
        settings.paths.end_sessions.get_or_insert_with(|| Paths::END_SESSIONS.into());
    } else {
        ensure(
            settings.paths.end_sessions.is_none(),
            "paths.end_sessions",
            "needs revocation.operators",
        )?;
    }
    let has_senders = providers.iter().any(|provider| provider.security_events.is_some());
    match settings.paths.security_events {
        Some(_) => {
            ensure(has_senders, "paths.security_events", "needs a provider with security_events")
        }
        None => ensure(
            !has_senders,
            "paths.security_events",
            "is needed, since a provider has security_events",
        ),
    }
}
