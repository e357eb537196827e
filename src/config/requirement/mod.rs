//! A requirement, compiled to a tree of conditions. `policy::requirement` judges by it.

mod check;
mod settings;

use std::collections::BTreeSet;
use std::num::NonZeroU32;

use schemars::JsonSchema;
use serde::Deserialize;

use self::settings::RequirementSettings;
use super::{HeaderValue, Networks};
use crate::jose::ClaimName;

pub(super) use check::Names;

/// Any value within a key, and all keys.
#[derive(Deserialize, JsonSchema)]
#[serde(from = "RequirementSettings")]
#[schemars(with = "RequirementSettings")]
pub struct Requirement {
    /// All must hold.
    pub nodes: Vec<Node>,
    /// A key that was written as `{}`, and so left no node to be refused.
    empty_map: Option<String>,
    /// Only one that reads nothing of a request but its identity has one. No two have the same.
    pub number: Option<NonZeroU32>,
}

pub enum Node {
    Condition(Condition),
    AllOf(Vec<Requirement>),
    AnyOf(Vec<Requirement>),
    Not(Box<Requirement>),
}

/// A leaf of the tree. Lists that may be long are sets, so that their length costs little.
pub enum Condition {
    Networks(Networks),
    Credentials(Vec<CredentialKind>),
    Providers(Vec<String>),
    /// Email addresses are in lower case.
    Users(BTreeSet<String>),
    Roles(BTreeSet<String>),
    /// In lower case.
    EmailDomains(BTreeSet<String>),
    Claim {
        name: ClaimName,
        accepted: BTreeSet<String>,
    },
    Capture {
        name: String,
        source: HeaderValue,
    },
    AllScopes(Vec<String>),
    Scopes(Vec<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    Session,
    Token,
    Password,
    ApiKey,
    Certificate,
}

/// What a requirement asks of one of its parts. Each `not` above the part turns it over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    True,
    False,
}

/// Ordered from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Unmet,
    /// It is not met now, but a login may show that it is.
    NeedsLogin,
    Met,
}

impl Requirement {
    /// Combines the verdicts that `judge` gives on the conditions. Negation is handed down to them,
    /// so a condition of which nothing is known can be unmet both ways.
    pub fn verdict(
        &self,
        wanted: Wanted,
        judge: &impl Fn(&Condition, Wanted) -> Verdict,
    ) -> Verdict {
        wanted.of_all(self.nodes.iter().map(|node| node.verdict(wanted, judge)))
    }

    /// Whether someone could meet it for whom the conditions that `is_impossible` cannot be as wanted.
    pub fn is_possible(&self, is_impossible: impl Fn(&Condition, Wanted) -> bool) -> bool {
        let judge = |condition: &Condition, wanted| Verdict::of(!is_impossible(condition, wanted));
        self.verdict(Wanted::True, &judge) == Verdict::Met
    }

    /// Whether it was written as `{}`.
    pub(super) fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.empty_map.is_none()
    }

    /// Every condition, at any depth.
    pub fn conditions(&self) -> Vec<(&Condition, Wanted)> {
        let mut all = Vec::new();
        self.collect(Wanted::True, &mut all);
        all
    }

    fn collect<'a>(&'a self, wanted: Wanted, all: &mut Vec<(&'a Condition, Wanted)>) {
        for node in &self.nodes {
            match node {
                Node::Condition(condition) => all.push((condition, wanted)),
                Node::AllOf(list) | Node::AnyOf(list) => {
                    list.iter().for_each(|inner| inner.collect(wanted, all));
                }
                Node::Not(inner) => inner.collect(wanted.opposite(), all),
            }
        }
    }

    /// Every scope that helps to meet it.
    pub fn named_scopes(&self) -> impl Iterator<Item = &str> {
        let lists = self.conditions().into_iter().filter_map(|found| match found {
            (Condition::AllScopes(scopes) | Condition::Scopes(scopes), Wanted::True) => {
                Some(scopes)
            }
            _ => None,
        });
        lists.flatten().map(String::as_str)
    }

    pub fn names_networks(&self) -> bool {
        self.conditions().iter().any(|(condition, _)| matches!(condition, Condition::Networks(_)))
    }

    /// Whether some user of `provider` could meet it.
    pub fn admits_provider(&self, provider: &str) -> bool {
        self.is_possible(|condition, wanted| condition.excludes_provider(provider, wanted))
    }

    /// Whether this keeps out some accounts of `provider`, however they are set up.
    pub(super) fn narrows(&self, provider: &str) -> bool {
        !self.is_possible(|condition, wanted| condition.narrows(provider, wanted))
    }

    /// The claims and variables that it reads.
    pub(super) fn values_read(&self) -> impl Iterator<Item = HeaderValue> {
        self.conditions().into_iter().filter_map(|(condition, _)| match condition {
            Condition::Roles(_) => Some(HeaderValue::Roles),
            Condition::EmailDomains(_) => Some(HeaderValue::Claim(ClaimName::first_of(&["email"]))),
            Condition::Claim { name, .. } => Some(HeaderValue::Claim(name.clone())),
            Condition::Capture { source, .. } => Some(source.clone()),
            _ => None,
        })
    }
}

impl Node {
    pub fn verdict(
        &self,
        wanted: Wanted,
        judge: &impl Fn(&Condition, Wanted) -> Verdict,
    ) -> Verdict {
        match self {
            Self::Condition(condition) => judge(condition, wanted),
            Self::AllOf(list) => wanted.of_all(list.iter().map(|one| one.verdict(wanted, judge))),
            Self::AnyOf(list) => {
                wanted.opposite().of_all(list.iter().map(|one| one.verdict(wanted, judge)))
            }
            Self::Not(inner) => inner.verdict(wanted.opposite(), judge),
        }
    }

    pub fn key(&self) -> &'static str {
        match self {
            Self::Condition(condition) => condition.key(),
            Self::AllOf(_) => "all_of",
            Self::AnyOf(_) => "any_of",
            Self::Not(_) => "not",
        }
    }
}

impl Condition {
    pub fn key(&self) -> &'static str {
        match self {
            Self::Networks(_) => "networks",
            Self::Credentials(_) => "credentials",
            Self::Providers(_) => "providers",
            Self::Users(_) => "users",
            Self::Roles(_) => "roles",
            Self::EmailDomains(_) => "email_domains",
            Self::Claim { .. } => "claims",
            Self::Capture { .. } => "captures",
            Self::AllScopes(_) => "all_scopes",
            Self::Scopes(_) => "scopes",
        }
    }

    /// Whether a stranger with a new account at `provider` cannot have it as `wanted`. Anyone can
    /// ask for a scope, has a path of their own, and is missing from a list.
    pub fn narrows(&self, provider: &str, wanted: Wanted) -> bool {
        let universal = |role: &String| role.starts_with("system:authenticated");
        match (self, wanted) {
            (Self::Users(_) | Self::EmailDomains(_) | Self::Claim { .. }, Wanted::True) => true,
            (Self::Roles(roles), Wanted::True) => !roles.iter().any(universal),
            (Self::Networks(networks), Wanted::True) => !networks.has_whole_internet(),
            (Self::Credentials(kinds), _) => [CredentialKind::Session, CredentialKind::Token]
                .iter()
                .all(|kind| !wanted.is(kinds.contains(kind))),
            _ => self.excludes_provider(provider, wanted),
        }
    }

    fn excludes_provider(&self, provider: &str, wanted: Wanted) -> bool {
        matches!(self, Self::Providers(names) if !wanted.is(names.iter().any(|name| name == provider)))
    }
}

impl CredentialKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::Token => "token",
            Self::Password => "password",
            Self::ApiKey => "api_key",
            Self::Certificate => "certificate",
        }
    }
}

impl Wanted {
    pub fn is(self, truth: bool) -> bool {
        truth == (self == Self::True)
    }

    pub fn opposite(self) -> Self {
        if self == Self::True { Self::False } else { Self::True }
    }

    /// The verdict on "all of these", from those on each. To be true, every one must be as wanted,
    /// so the worst counts. To be false, one is enough, so the best counts.
    fn of_all(self, verdicts: impl Iterator<Item = Verdict>) -> Verdict {
        let neutral = Verdict::of(self == Self::True);
        let mut result = neutral;
        for verdict in verdicts.filter(|verdict| *verdict != neutral) {
            if verdict != Verdict::NeedsLogin {
                return verdict;
            }
            result = verdict;
        }
        result
    }
}

impl Verdict {
    pub fn of(is_met: bool) -> Self {
        if is_met { Self::Met } else { Self::Unmet }
    }
}
