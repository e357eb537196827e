//! How access is ended, beyond the logouts that always work.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Requirement;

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
