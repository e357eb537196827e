//! A requirement as it is written, and how it becomes a tree.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Condition, CredentialKind, Node, Requirement};
use crate::config::{HeaderValue, Networks};
use crate::http::fold_address;
use crate::jose::ClaimName;

/// Any value within a key, and all keys.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(inline)]
pub(super) struct RequirementSettings {
    /// The user must have one of these roles.
    roles: Option<Vec<String>>,
    /// `$user` must be one of these names. In an email address, the case of ASCII letters does not
    /// count.
    users: Option<Vec<String>>,
    /// The user's `email` must be at one of these domains, and not marked as unverified.
    email_domains: Option<Vec<String>>,
    /// The token or session must have one of these scopes.
    scopes: Option<Vec<String>>,
    /// The token or session must have all of these scopes.
    all_scopes: Option<Vec<String>>,
    /// Each claim named here must have the value, or one of the values, given for it.
    #[schemars(with = "Option<BTreeMap<String, Accepted>>")]
    claims: Option<BTreeMap<ClaimName, Accepted>>,
    /// The user must come from one of these providers. `basic`, `api_key` and `certificate` stand
    /// for passwords, API keys and client certificates.
    providers: Option<Vec<String>>,
    /// The caller must show one of these kinds of credential.
    credentials: Option<Vec<CredentialKind>>,
    /// The client's address must be one of these, or in one of these CIDR ranges.
    networks: Option<Networks>,
    /// Each `{name}` of the route's `pattern` that is named here must equal the value, or one of the
    /// values, of the claim or variable given for it: `$user`, `$roles`, `$provider` or
    /// `$impersonator`.
    #[schemars(with = "Option<BTreeMap<String, ClaimName>>")]
    captures: Option<BTreeMap<String, HeaderValue>>,
    /// One of these requirements must be met.
    any_of: Option<Vec<Requirement>>,
    /// All of these requirements must be met.
    all_of: Option<Vec<Requirement>>,
    /// This requirement must be known not to be met.
    not: Option<Box<Requirement>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a string, number or boolean, or a list of them")]
enum Accepted {
    One(Scalar),
    Any(Vec<Scalar>),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum Scalar {
    Text(String),
    Flag(bool),
    Number(serde_json::Number),
}

impl Accepted {
    /// Values compare as text, since providers differ on whether an id or a flag is a string.
    fn into_texts(self) -> BTreeSet<String> {
        let values = match self {
            Self::One(value) => vec![value],
            Self::Any(values) => values,
        };
        let as_text = |value| match value {
            Scalar::Text(text) => text,
            Scalar::Flag(flag) => flag.to_string(),
            Scalar::Number(number) => number.to_string(),
        };
        values.into_iter().map(as_text).collect()
    }
}

impl From<RequirementSettings> for Requirement {
    fn from(written: RequirementSettings) -> Self {
        let has_empty_claims = written.claims.as_ref().is_some_and(BTreeMap::is_empty);
        let has_empty_captures = written.captures.as_ref().is_some_and(BTreeMap::is_empty);
        let users = |names: Vec<String>| names.iter().map(|n| fold_address(n).into()).collect();
        let domains = |names: Vec<String>| names.iter().map(|n| n.to_ascii_lowercase()).collect();

        let mut conditions = Vec::new();
        conditions.extend(written.networks.map(Condition::Networks));
        conditions.extend(written.credentials.map(Condition::Credentials));
        conditions.extend(written.providers.map(Condition::Providers));
        conditions.extend(written.users.map(users).map(Condition::Users));
        conditions.extend(written.roles.map(BTreeSet::from_iter).map(Condition::Roles));
        conditions.extend(written.email_domains.map(domains).map(Condition::EmailDomains));
        for (name, accepted) in written.claims.unwrap_or_default() {
            conditions.push(Condition::Claim { name, accepted: accepted.into_texts() });
        }
        for (name, source) in written.captures.unwrap_or_default() {
            conditions.push(Condition::Capture { name, source });
        }
        conditions.extend(written.all_scopes.map(Condition::AllScopes));
        conditions.extend(written.scopes.map(Condition::Scopes));

        let mut nodes: Vec<Node> = conditions.into_iter().map(Node::Condition).collect();
        nodes.extend(written.all_of.map(Node::AllOf));
        nodes.extend(written.any_of.map(Node::AnyOf));
        nodes.extend(written.not.map(Node::Not));
        let empty_map =
            has_empty_claims.then_some("claims").or(has_empty_captures.then_some("captures"));
        let compiled = Self { nodes, empty_map: empty_map.map(String::from), number: None };
        let reads_request = compiled.conditions().iter().any(|(condition, _)| {
            matches!(condition, Condition::Networks(_) | Condition::Capture { .. })
        });
        Self { number: if reads_request { None } else { next_number() }, ..compiled }
    }
}

fn next_number() -> Option<NonZeroU32> {
    static LAST: AtomicU32 = AtomicU32::new(0);
    let last = LAST.fetch_update(Relaxed, Relaxed, |last| last.checked_add(1));
    NonZeroU32::new(last.ok()? + 1)
}
