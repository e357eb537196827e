//! What is known of a request, and whether that makes one condition true, false or neither.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::net::IpAddr;

use serde_json::Value;

use crate::config::{Condition, CredentialKind, HeaderValue, Verdict, Wanted};
use crate::http::{fold_address, is_address};
use crate::identity::{Identity, Via};
use crate::jose::{ClaimName, texts};
use crate::policy::captures::Capture;
use crate::policy::readings::fold_case;

/// What is left out is unknown, and what is unknown meets neither a condition nor its `not`.
#[derive(Clone, Copy, Default)]
pub struct Facts<'a> {
    pub who: Option<&'a Identity>,
    /// That of the real caller, who may be acting as `who`.
    pub credential: Option<CredentialKind>,
    pub client: Option<IpAddr>,
    pub captures: &'a [Capture],
}

impl<'a> Facts<'a> {
    pub fn new(who: &'a Identity, client: Option<IpAddr>) -> Self {
        let credential = match who.via {
            Via::Session => Some(CredentialKind::Session),
            Via::Token => Some(CredentialKind::Token),
            Via::Password => Some(CredentialKind::Password),
            Via::ApiKey => Some(CredentialKind::ApiKey),
            Via::Certificate => Some(CredentialKind::Certificate),
            Via::Nothing | Via::Impersonation => None,
        };
        Self { who: Some(who), credential, client, captures: &[] }
    }

    /// The same request, with its caller acting as `who`.
    pub fn acting_as(self, who: &'a Identity) -> Self {
        Self { who: Some(who), ..self }
    }

    pub(super) fn judge(&self, condition: &Condition, wanted: Wanted) -> Verdict {
        if let Some(truth) = self.truth(condition) {
            return Verdict::of(wanted.is(truth));
        }
        let login_tells_more = !matches!(condition, Condition::Networks(_))
            && self.who.is_none_or(|who| who.via == Via::Nothing || who.is_outdated());
        if login_tells_more { Verdict::NeedsLogin } else { Verdict::Unmet }
    }

    /// `None` if it is unknown.
    pub(super) fn truth(&self, condition: &Condition) -> Option<bool> {
        match condition {
            Condition::Networks(networks) => Some(networks.contains(self.client?)),
            Condition::Credentials(kinds) => Some(kinds.contains(&self.credential?)),
            _ => self.truth_of_user(condition, self.who?),
        }
    }

    /// What an identity has is true of its user. What it lacks is false only if it is known to be.
    fn truth_of_user(&self, condition: &Condition, who: &Identity) -> Option<bool> {
        let has_scope = |scope: &String| who.scope.split(' ').any(|own| own == scope);
        let holds = match condition {
            Condition::Providers(names) => names.iter().any(|name| **name == *who.provider),
            Condition::Users(users) => users.contains(&*fold_address(&who.user)),
            Condition::Roles(roles) => who.roles.iter().any(|role| roles.contains(&**role)),
            Condition::EmailDomains(domains) => is_at_domain(who, domains),
            Condition::Claim { name, accepted } => {
                claim_values(name, who).any(|value| accepted.contains(&*value))
            }
            Condition::Capture { name, source } => {
                let segment = self.capture(name)?;
                has_value(source, who, |value| value.as_bytes() == segment)
            }
            Condition::AllScopes(scopes) => scopes.iter().all(has_scope),
            Condition::Scopes(scopes) => scopes.iter().any(has_scope),
            Condition::Networks(_) | Condition::Credentials(_) => return None,
        };
        (holds || self.can_rule_out(condition, who)).then_some(holds)
    }

    fn can_rule_out(&self, condition: &Condition, who: &Identity) -> bool {
        // An anonymous request could be anyone's.
        if who.via == Via::Nothing {
            return false;
        }
        match condition {
            // With its address dropped, an identity may go by another name.
            Condition::Users(users) => {
                !who.email_unverified
                    || is_address(&who.user)
                    || !users.iter().any(|u| is_address(u))
            }
            Condition::Roles(roles) => roles.iter().all(|role| who.knows_role(role)),
            Condition::EmailDomains(_) => {
                !who.email_unverified
                    && who.email().is_none_or(|address| address.matches('@').count() == 1)
                    && who.via != Via::Impersonation
                    && who.knows_claim(&ClaimName::first_of(&["email"]))
            }
            Condition::Claim { name, .. } => knows_values(name, who),
            Condition::Capture { name, source } => {
                self.capture(name).is_some_and(|segment| surely_differs(segment, source, who))
            }
            Condition::AllScopes(_) | Condition::Scopes(_) => match who.via {
                Via::Impersonation => false,
                // A provider need not say which scopes it has granted.
                Via::Session => !who.scope.is_empty(),
                _ => true,
            },
            Condition::Providers(_) | Condition::Networks(_) | Condition::Credentials(_) => true,
        }
    }

    pub(super) fn capture(&self, name: &str) -> Option<&[u8]> {
        self.captures.iter().find(|capture| capture.name == name).map(|capture| &*capture.segment)
    }
}

fn is_at_domain(who: &Identity, domains: &BTreeSet<String>) -> bool {
    let Some((name, domain)) = who.email().and_then(|address| address.split_once('@')) else {
        return false;
    };
    !who.email_unverified
        && !name.is_empty()
        && (domains.contains(domain) || domains.contains(&domain.to_ascii_lowercase()))
}

pub(super) fn claim_values<'a>(
    name: &ClaimName,
    who: &'a Identity,
) -> impl Iterator<Item = Cow<'a, str>> {
    name.find(who).into_iter().flat_map(texts)
}

/// The claims of someone who is impersonated are not known. Nor can a value be ruled out that may
/// lie within an object.
fn knows_values(name: &ClaimName, who: &Identity) -> bool {
    who.via != Via::Impersonation
        && who.knows_claim(name)
        && !name.find(who).is_some_and(Value::is_object)
}

fn has_value(source: &HeaderValue, who: &Identity, matches: impl Fn(&str) -> bool) -> bool {
    match source {
        HeaderValue::User => who.via != Via::Nothing && matches(&who.user),
        HeaderValue::Provider => who.via != Via::Nothing && matches(&who.provider),
        HeaderValue::Impersonator => who.impersonator.as_deref().is_some_and(matches),
        HeaderValue::Roles => who.roles.iter().any(|role| matches(role)),
        HeaderValue::Claim(name) => claim_values(name, who).any(|value| matches(&value)),
        _ => false,
    }
}

/// An app that ignores case would take `/users/BOB` for bob's.
fn surely_differs(segment: &[u8], source: &HeaderValue, who: &Identity) -> bool {
    let knows_all_values = match source {
        HeaderValue::Roles => who.knows_role(&String::from_utf8_lossy(segment)),
        HeaderValue::Claim(name) => knows_values(name, who),
        _ => true,
    };
    let folded = fold_case(segment);
    knows_all_values && !has_value(source, who, |value| fold_case(value.as_bytes()) == folded)
}
