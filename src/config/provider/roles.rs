//! From a provider's claims to our roles.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{ProviderConfig, ProviderSettings};
use crate::config::read::{Check, ensure};
use crate::jose::{Claims, texts};

/// Our roles, each with the provider's roles or groups that give it.
#[derive(Default, Deserialize, JsonSchema)]
#[schemars(inline)]
pub struct RoleMap(BTreeMap<String, BTreeSet<String>>);

impl RoleMap {
    pub fn roles(&self) -> BTreeSet<String> {
        self.0.keys().cloned().collect()
    }

    /// The provider's roles that give one of ours.
    pub fn sources(&self) -> BTreeSet<&str> {
        self.0.values().flatten().map(String::as_str).collect()
    }

    fn given_by<'a>(&'a self, theirs: &'a [String]) -> impl Iterator<Item = &'a String> {
        let held = |sources: &BTreeSet<String>| theirs.iter().any(|role| sources.contains(role));
        self.0.iter().filter(move |(_, sources)| held(sources)).map(|(role, _)| role)
    }
}

impl ProviderConfig {
    /// Takes the provider's roles that can give none of ours out of `claims`.
    pub fn trim_roles(&self, claims: &mut Claims) {
        if !self.trims_roles {
            return;
        }
        let sources = self.role_map.sources();
        self.roles_claim.replace_each(claims, |value| {
            let mut kept = self.roles_in(value);
            kept.retain(|role| sources.contains(role.as_str()));
            // An empty list counts as absent, and the next name in `roles_claim` would be read.
            if kept.is_empty() {
                kept.push(String::new());
            }
            kept.into()
        });
    }
}

impl ProviderSettings {
    /// The roles of whoever has these claims: those in the first name of `roles_claim` that is
    /// present, and those that the map gives for any of its names.
    pub fn roles(&self, claims: &Claims) -> Vec<String> {
        let mut roles = self.roles_claim.find(claims).map_or(Vec::new(), |v| self.roles_in(v));
        if self.role_map.0.is_empty() {
            return roles;
        }
        let theirs = self.roles_in_every_claim(claims);
        let mut mapped: Vec<String> = self.role_map.given_by(&theirs).cloned().collect();
        if self.only_mapped_roles {
            return mapped;
        }
        mapped.retain(|role| !roles.contains(role));
        roles.append(&mut mapped);
        roles
    }

    /// Whether one of `asked` is only in a later name of `roles_claim`, and so is not given.
    pub fn hides_role(&self, claims: &Claims, asked: &BTreeSet<String>) -> bool {
        if asked.is_empty() || self.only_mapped_roles {
            return false;
        }
        let given = self.roles(claims);
        let theirs = self.roles_in_every_claim(claims);
        theirs.iter().any(|role| asked.contains(role) && !given.contains(role))
    }

    fn roles_in_every_claim(&self, claims: &Claims) -> Vec<String> {
        self.roles_claim.present(claims).flat_map(|(_, value)| self.roles_in(value)).collect()
    }

    /// From a list, a string, or the keys of an object, as Zitadel sends them.
    fn roles_in(&self, claim: &Value) -> Vec<String> {
        match (claim, &self.roles_separator) {
            (Value::Object(fields), _) => {
                let held = fields.iter().filter(|(_, value)| !value.is_null() && **value != false);
                held.map(|(role, _)| role.clone()).collect()
            }
            (Value::String(joined), Some(separator)) => {
                joined.split(separator).map(|role| role.trim().into()).collect()
            }
            (value, _) => texts(value).map(Into::into).collect(),
        }
    }

    pub(super) fn check_roles(&self) -> Check {
        ensure(self.roles_separator.as_deref() != Some(""), "roles_separator", "is empty")?;
        for (role, sources) in &self.role_map.0 {
            ensure(!role.is_empty(), "role_map", "a role's name is empty")?;
            ensure(
                !sources.is_empty() && !sources.contains(""),
                &format!("role_map.{role}"),
                "expected a list of the provider's roles or groups, none of them empty",
            )?;
        }
        ensure(
            !self.only_mapped_roles || !self.role_map.0.is_empty(),
            "only_mapped_roles",
            "needs role_map, or nobody has a role",
        )
    }
}
