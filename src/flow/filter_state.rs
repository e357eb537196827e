//! A decision as entries in Envoy's filter state, for the access log, RBAC and CEL.

use std::rc::Rc;

use super::decision::{Outcome, StateEntries};
use crate::config::{Config, HeaderValue, StateValue};
use crate::error::Failure;
use crate::identity::Identity;
use crate::policy::IdentityHeaders;

pub struct FilterState {
    entries: Vec<(Rc<str>, StateValue)>,
    headers: Rc<IdentityHeaders>,
}

impl FilterState {
    pub fn new(config: &Config, headers: Rc<IdentityHeaders>) -> Self {
        let key = |name: &str| Rc::from(format!("{}.{name}", config.name));
        // The RBAC filter after ours refuses a request without an outcome.
        let mut entries = vec![(key("outcome"), StateValue::Outcome)];
        for entry in config.filter_state.iter().filter(|entry| entry.value != StateValue::Outcome) {
            entries.push((key(&entry.key), entry.value.clone()));
        }
        Self { entries, headers }
    }

    pub(super) fn entries(
        &self,
        outcome: Outcome,
        who: Option<&Identity>,
        failure: Option<&Failure>,
    ) -> StateEntries {
        let mut entries = StateEntries::with_capacity(self.entries.len());
        for (key, value) in &self.entries {
            let mut text = String::new();
            match (value, who) {
                (StateValue::Outcome, _) => text += outcome.name(),
                (StateValue::Error, _) => text += failure.map_or("", |failure| failure.code.name()),
                (_, None) => {}
                (StateValue::User, Some(who)) => text += &who.user,
                (StateValue::Provider, Some(who)) => text += &who.provider,
                (StateValue::Impersonator, Some(who)) => {
                    text += who.impersonator.as_deref().unwrap_or_default()
                }
                (StateValue::Roles, Some(who)) => {
                    self.headers.write(&mut text, &HeaderValue::Roles, who)
                }
                (StateValue::Claim(name), Some(who)) => {
                    self.headers.write_claim(&mut text, name, who)
                }
            }
            if !text.is_empty() {
                entries.push((key.clone(), text.into()));
            }
        }
        entries
    }
}
