//! Which facts about a decision go into Envoy's filter state.

use serde::Deserialize;

use super::read::nearest;
use crate::jose::ClaimName;

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct StateEntry {
    /// Its key, after the instance's name.
    pub key: String,
    pub value: StateValue,
}

#[derive(Clone, PartialEq)]
pub enum StateValue {
    Outcome,
    User,
    Provider,
    Impersonator,
    Error,
    Roles,
    Claim(ClaimName),
}

const NAMED: [(&str, StateValue); 6] = [
    ("outcome", StateValue::Outcome),
    ("user", StateValue::User),
    ("provider", StateValue::Provider),
    ("impersonator", StateValue::Impersonator),
    ("error", StateValue::Error),
    ("roles", StateValue::Roles),
];

impl StateEntry {
    pub(super) fn defaults() -> Vec<Self> {
        let named = NAMED.into_iter().filter(|(_, value)| *value != StateValue::Roles);
        named.map(|(key, value)| Self { key: key.into(), value }).collect()
    }
}

impl TryFrom<String> for StateEntry {
    type Error = String;

    fn try_from(key: String) -> Result<Self, String> {
        if let Some(claim) = key.strip_prefix("claims.").filter(|claim| !claim.is_empty()) {
            if claim.contains(char::is_control) {
                return Err("has a control character".into());
            }
            return Ok(Self { value: StateValue::Claim(ClaimName::first_of(&[claim])), key });
        }
        let names = NAMED.map(|(name, _)| name);
        match NAMED.into_iter().find(|(name, _)| *name == key) {
            Some((_, value)) => Ok(Self { key, value }),
            None => Err(format!(
                "expected one of {}, or a claim as in claims.email{}",
                names.join(", "),
                nearest(&key, &names)
            )),
        }
    }
}
