//! Where credentials other than sessions come from.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::read::{Check, ConfigError, ensure};
use super::{Environment, Secret};
use crate::http::is_token;
use crate::limits;

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "Written")]
pub enum TokenSource {
    Header { name: String, prefix: String },
    Cookie(String),
    Query(String),
    WebsocketProtocol(String),
    BasicPassword,
}

impl TokenSource {
    /// RFC 6750 §2.1.
    pub fn authorization() -> Self {
        Self::Header { name: "authorization".into(), prefix: "Bearer ".into() }
    }

    pub fn is_header(&self, name: &str) -> bool {
        matches!(self, Self::Header { name: own, .. } if own == name)
    }

    pub fn is_cookie(&self, name: &[u8]) -> bool {
        matches!(self, Self::Cookie(own) if own.as_bytes() == name)
    }
}

/// One of `header`, `cookie`, `query`, `websocket_protocol` and `basic_password`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(inline)]
struct Written {
    /// A header that holds the token.
    header: Option<String>,
    /// What precedes the token in that header, in any letter case.
    prefix: Option<String>,
    /// A cookie that holds the token.
    cookie: Option<String>,
    /// A query parameter that holds the token. It is removed before forwarding.
    query: Option<String>,
    /// The start of a WebSocket subprotocol that goes on with the token in base64url. It is
    /// removed before forwarding.
    websocket_protocol: Option<String>,
    /// `true`: the token is the password in `Authorization: Basic`, with any user name, as git and
    /// package managers send it. It is removed before forwarding.
    basic_password: bool,
}

impl TryFrom<Written> for TokenSource {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let Written { header, prefix, cookie, query, websocket_protocol, basic_password } = written;
        if ![&header, &cookie, &query, &websocket_protocol]
            .into_iter()
            .flatten()
            .all(|n| is_token(n))
        {
            return Err("the name is empty, or has a space or separator in it");
        }
        let is_absent_or = |written: &Option<String>, implied: &str| {
            written.as_ref().is_none_or(|text| text.trim_end().eq_ignore_ascii_case(implied))
        };
        let is_basic = basic_password
            && is_absent_or(&header, "authorization")
            && is_absent_or(&prefix, "basic");
        match (header, prefix, cookie, query, websocket_protocol) {
            (_, _, None, None, None) if is_basic => Ok(Self::BasicPassword),
            _ if basic_password => Err("basic_password needs an entry of its own"),
            (Some(name), prefix, None, None, None) => Ok(Self::Header {
                name: name.to_ascii_lowercase(),
                prefix: prefix.unwrap_or_default(),
            }),
            (None, None, Some(name), None, None) => Ok(Self::Cookie(name)),
            (None, None, None, Some(name), None) => Ok(Self::Query(name)),
            (None, None, None, None, Some(prefix)) => Ok(Self::WebsocketProtocol(prefix)),
            _ => Err(
                "needs exactly one of header (with or without prefix), cookie, query, websocket_protocol and basic_password",
            ),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "BasicAuth")]
pub(super) struct BasicAuthSettings {
    /// Lines of `user:hash`, as `htpasswd -B` writes them.
    htpasswd: Secret,
    /// User names, each with its roles.
    #[serde(default)]
    roles: BTreeMap<String, Vec<String>>,
}

pub struct BasicAuth {
    pub roles: BTreeMap<String, Vec<String>>,
    pub passwords: BTreeMap<String, PasswordHash>,
}

pub struct PasswordHash {
    pub text: String,
    pub cost: u32,
}

impl BasicAuth {
    pub const PROVIDER: &str = "basic";

    pub(super) fn new(mut settings: BasicAuthSettings, environment: Environment) -> Check<Self> {
        let mut checked = Self { roles: settings.roles, passwords: BTreeMap::new() };
        if let Some(file) = settings.htpasswd.resolve("htpasswd", environment)? {
            checked.read_passwords(file)?;
        }
        Ok(checked)
    }

    fn read_passwords(&mut self, file: &str) -> Check {
        for (line, number) in file.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let wrong =
                |problem: &str| ConfigError::new("htpasswd", format!("line {number}: {problem}"));
            let (user, hash) = (line.split_once(':').filter(|(user, _)| !user.is_empty()))
                .ok_or_else(|| wrong("expected user:hash"))?;
            let parts = hash.parse::<bcrypt::HashParts>();
            let cost = parts.map_err(|_| wrong("not a bcrypt hash; use htpasswd -B"))?.get_cost();
            if !(4..=limits::BCRYPT_COST).contains(&cost) {
                return Err(wrong("the cost must be 4 to 12, since hashing holds up the worker"));
            }
            if self
                .passwords
                .insert(user.into(), PasswordHash { text: hash.into(), cost })
                .is_some()
            {
                return Err(wrong("the user occurs twice"));
            }
        }
        ensure(!self.passwords.is_empty(), "htpasswd", "has no entries")
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientCertificates {
    /// What names the user. The roles are the subject's O values.
    #[serde(default)]
    pub user: CertificateUser,
}

impl ClientCertificates {
    pub const PROVIDER: &str = "certificate";
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CertificateUser {
    /// The subject's common name.
    #[default]
    Cn,
    /// The first URI among the subject's alternative names.
    UriSan,
}
