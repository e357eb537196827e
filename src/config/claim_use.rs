//! Which claims the configuration reads, so that caches and cookies hold no others.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::provider::ProviderSettings;
use super::{Condition, HeaderValue, Requirement, Settings, StateValue, Wanted};
use crate::jose::ClaimName;

pub struct ClaimUse {
    /// Named by a header, a requirement or `filter_state`.
    named: BTreeSet<ClaimName>,
    /// The top-level claims that are read for each request. `None` for all.
    pub per_request: Option<BTreeSet<Rc<str>>>,
    /// Whether anything reads `$roles`.
    reads_roles: bool,
    /// The roles that some requirement names under `not`.
    pub excluded_roles: BTreeSet<String>,
}

impl ClaimUse {
    pub(super) fn new(settings: &Settings) -> Self {
        let mut named = BTreeSet::new();
        let mut per_request = BTreeSet::new();
        let mut reads_roles = false;
        for value in settings.values_read() {
            reads_roles |= value == HeaderValue::Roles;
            if let HeaderValue::Claim(name) = value {
                named.insert(name);
            }
        }
        for entry in &settings.filter_state {
            reads_roles |= entry.value == StateValue::Roles;
            if let StateValue::Claim(name) = &entry.value {
                named.insert(name.clone());
            }
        }
        if settings.assertion.is_some() {
            reads_roles = true;
            per_request.extend(["sub".into(), "email".into()]);
        }
        if settings.routes.iter().any(|route| route.step_up.is_some()) {
            per_request.insert("acr".into());
        }
        per_request.extend(named.iter().flat_map(ClaimName::roots).map(Rc::from));

        let shows_all = settings.paths.userinfo.is_some() || settings.shows(&HeaderValue::Claims);
        let per_request = (!shows_all).then_some(per_request);
        Self { named, per_request, reads_roles, excluded_roles: excluded_roles(settings) }
    }

    /// The claims of `provider` that headers and requirements read.
    pub(super) fn read_from<'a>(
        &'a self,
        provider: &'a ProviderSettings,
    ) -> impl Iterator<Item = &'a ClaimName> {
        self.named.iter().chain(self.reads_roles.then_some(&provider.roles_claim))
    }

    /// Whether a header, a requirement or `filter_state` reads this top-level claim by its name.
    pub(super) fn names_claim(&self, root: &str) -> bool {
        self.named.iter().flat_map(ClaimName::roots).any(|named| named == root)
    }

    /// The claims from `provider`'s userinfo that a session must carry.
    pub(super) fn kept_in_session(&self, provider: &ProviderSettings) -> BTreeSet<String> {
        let names = self.named.iter().chain([&provider.user_claim, &provider.roles_claim]);
        let always = ["sub", "email", "email_verified", "xms_edov", "name", "_claim_names"];
        let roots = names.flat_map(ClaimName::roots).map(String::from);
        roots.chain(always.map(String::from)).chain(provider.access_token_roots()).collect()
    }
}

fn excluded_roles(settings: &Settings) -> BTreeSet<String> {
    let mut excluded = BTreeSet::new();
    for found in settings.requirements().flat_map(Requirement::conditions) {
        if let (Condition::Roles(roles), Wanted::False) = found {
            excluded.extend(roles.iter().cloned());
        }
    }
    excluded
}
