//! Which conditions of a requirement decided its verdict, for the log and for `explain`.

use std::fmt;

use super::facts::{Facts, claim_values};
use crate::config::{Condition, Node, Requirement, Verdict, Wanted};
use crate::error::{quote, quote_list};
use crate::identity::Via;

pub struct Reason<'a> {
    /// Such as `any_of[1].not.roles`.
    path: String,
    condition: &'a Condition,
    facts: Facts<'a>,
}

pub fn reasons<'a>(require: &'a Requirement, facts: &Facts<'a>) -> Vec<Reason<'a>> {
    let mut search = Search { facts: *facts, found: Vec::new() };
    search.in_requirement(require, Wanted::True, "");
    search.found
}

struct Search<'a> {
    facts: Facts<'a>,
    found: Vec<Reason<'a>>,
}

impl<'a> Search<'a> {
    fn in_requirement(&mut self, require: &'a Requirement, wanted: Wanted, parent: &str) {
        let facts = self.facts;
        let judge = |condition: &Condition, wanted| facts.judge(condition, wanted);
        for (_, node) in deciding(&require.nodes, wanted, |node| node.verdict(wanted, &judge)) {
            let path = format!("{parent}{}", node.key());
            match node {
                Node::Condition(condition) => self.found.push(Reason { path, condition, facts }),
                Node::Not(inner) => self.in_requirement(inner, wanted.opposite(), &(path + ".")),
                Node::AllOf(list) | Node::AnyOf(list) => {
                    let as_all = if let Node::AllOf(_) = node { wanted } else { wanted.opposite() };
                    for (i, inner) in deciding(list, as_all, |one| one.verdict(wanted, &judge)) {
                        self.in_requirement(inner, wanted, &format!("{path}[{i}]."));
                    }
                }
            }
        }
    }
}

/// Of the parts of "all of these": the first that settles the verdict alone, or else every one.
fn deciding<T>(parts: &[T], wanted: Wanted, verdict: impl Fn(&T) -> Verdict) -> Vec<(usize, &T)> {
    let settling = [Verdict::of(wanted == Wanted::False), Verdict::NeedsLogin];
    let numbered = || parts.iter().enumerate();
    let first = settling.iter().find_map(|own| numbered().find(|(_, part)| verdict(part) == *own));
    first.map_or_else(|| numbered().collect(), |part| vec![part])
}

impl fmt::Display for Reason<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}: {}", self.path, self.asked_for(), self.finding())
    }
}

impl Reason<'_> {
    fn asked_for(&self) -> String {
        match self.condition {
            Condition::Networks(networks) => quote_list(networks.texts()),
            Condition::Credentials(kinds) => quote_list(kinds.iter().map(|kind| kind.name())),
            Condition::Users(set) | Condition::Roles(set) | Condition::EmailDomains(set) => {
                quote_list(set)
            }
            Condition::Providers(list) | Condition::AllScopes(list) | Condition::Scopes(list) => {
                quote_list(list)
            }
            Condition::Claim { name, .. } => quote_list(name.names()),
            Condition::Capture { name, .. } => quote_list([name]),
        }
    }

    /// A claim that is absent, one that is wrong and one that is unknown have different cures.
    fn finding(&self) -> String {
        let Facts { who, client, credential, .. } = self.facts;
        if let Condition::Networks(_) = self.condition {
            return client.map_or("the address is unknown".into(), |ip| format!("found {ip}"));
        }
        let Some(who) = who.filter(|who| who.via != Via::Nothing) else {
            return "nobody is signed in".into();
        };
        let found = match self.condition {
            Condition::EmailDomains(_) if who.email_unverified => {
                return "the provider marks the address unverified".into();
            }
            Condition::EmailDomains(_) => {
                found(who.email().and_then(|address| Some(address.split_once('@')?.1)))
            }
            Condition::Providers(_) => found([&who.provider]),
            Condition::Users(_) => found([&who.user]),
            Condition::Roles(_) => found(&who.roles),
            Condition::Claim { name, .. } => found(claim_values(name, who)),
            Condition::Capture { name, .. } => {
                format!("the path has {}", quote(self.facts.capture(name).unwrap_or_default()))
            }
            Condition::AllScopes(_) | Condition::Scopes(_) => found(who.scope.split_whitespace()),
            Condition::Credentials(_) | Condition::Networks(_) => {
                found(credential.map(|kind| kind.name()))
            }
        };
        match self.facts.truth(self.condition) {
            Some(_) => found,
            None if who.is_outdated() => format!("{found}, in a session from earlier settings"),
            None if matches!(self.condition, Condition::Capture { .. }) => {
                format!("{found}, which is not exactly the caller's, yet cannot be ruled out")
            }
            None => format!("{found}, which may not be all"),
        }
    }
}

fn found(values: impl IntoIterator<Item: AsRef<str>>) -> String {
    let mut values = values.into_iter().peekable();
    match values.peek() {
        Some(_) => format!("found {}", quote_list(values)),
        None => "the claim is absent".into(),
    }
}
