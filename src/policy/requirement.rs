//! Whether an identity meets a requirement, a step-up or an impersonation rule.

use std::collections::BTreeSet;

use crate::config::{Impersonation, Requirement, StepUp};
use crate::error::{Code, Failure, Result, quote, quote_list};
use crate::identity::Identity;
use crate::jose::{ClaimSource as _, texts};
use crate::runtime::Millis;

pub fn check(require: &Requirement, who: &Identity) -> Result<()> {
    if let Some(names) = &require.providers
        && !names.iter().any(|name| **name == *who.provider)
    {
        return Err(unmet(who, "providers", names, [&who.provider]));
    }
    if let Some(users) = &require.users
        && !users.contains(&*who.user)
    {
        return Err(unmet(who, "users", users, [&who.user]));
    }
    if let Some(roles) = &require.roles
        && !who.roles.iter().any(|role| roles.contains(&**role))
    {
        return Err(unmet(who, "roles", roles, &who.roles));
    }
    if let Some(domains) = &require.email_domains {
        check_email(domains, who)?;
    }
    for (name, accepted) in require.claims.iter().flatten() {
        let values = || name.find(who).into_iter().flat_map(texts);
        if !values().any(|value| accepted.0.contains(&*value)) {
            return Err(unmet(who, "claims", name.names(), values()));
        }
    }
    // Last, so that a client is told to get a scope only when that would help.
    check_scopes(require, who)
}

/// The log tells a claim that is absent from one that is wrong: their cures differ.
fn unmet(
    who: &Identity,
    key: &str,
    wanted: impl IntoIterator<Item: AsRef<str>>,
    found: impl IntoIterator<Item: AsRef<str>>,
) -> Failure {
    let mut found = found.into_iter().peekable();
    let finding = match found.peek() {
        Some(_) => format!("found {}", quote_list(found)),
        None => "the claim is absent".into(),
    };
    let (user, wanted) = (quote(&*who.user), quote_list(wanted));
    Code::Forbidden.because(format!("user {user} does not meet {key} {wanted}: {finding}"))
}

fn check_email(domains: &BTreeSet<String>, who: &Identity) -> Result<()> {
    if who.email_unverified {
        let cause = format!(
            "user {} does not meet email_domains: the provider marks the address unverified",
            quote(&*who.user)
        );
        return Err(Code::Forbidden.because(cause));
    }
    match who.email().and_then(|address| address.split_once('@')) {
        Some((name, domain))
            if !name.is_empty() && domains.contains(&domain.to_ascii_lowercase()) =>
        {
            Ok(())
        }
        parts => Err(unmet(who, "email_domains", domains, parts.map(|(_, domain)| domain))),
    }
}

fn check_scopes(require: &Requirement, who: &Identity) -> Result<()> {
    let has = |scope: &String| who.scope.split(' ').any(|own| own == scope);
    let user = || quote(&*who.user);
    let cause =
        match (require.all_scopes.iter().flatten().find(|scope| !has(scope)), &require.scopes) {
            (Some(lacking), _) => format!("user {} lacks the scope {}", user(), quote(lacking)),
            (None, Some(any)) if !any.iter().any(has) => {
                format!("user {} has none of the scopes {}", user(), quote_list(any))
            }
            _ => return Ok(()),
        };
    Err(Code::InsufficientScope.because(cause).challenging(r#"error="insufficient_scope""#.into()))
}

/// The scopes that a client must be told to ask for: all of them, since some clients replace
/// theirs with these. A refresh token is nothing that a resource needs.
pub fn needed_scopes<'a>(requirements: impl Iterator<Item = &'a Requirement>) -> Vec<&'a str> {
    let mut scopes = Vec::new();
    for scope in requirements.flat_map(Requirement::named_scopes) {
        if scope != "offline_access" && !scopes.contains(&scope) {
            scopes.push(scope);
        }
    }
    scopes
}

fn is_too_old(step_up: &StepUp, who: &Identity, now: Millis) -> bool {
    let age = who.auth_time.map(|time| (now / 1000).saturating_sub(time));
    step_up.max_age_s.is_some_and(|most| age.is_none_or(|age| age > most.into()))
}

/// Fails with the challenge of RFC 9470 §3.
pub fn check_step_up(step_up: &StepUp, who: &Identity, now: Millis) -> Result<()> {
    let acr = who.claim("acr").and_then(|acr| texts(acr).next()).unwrap_or_default();
    let cause = if !step_up.acr.is_empty() && !step_up.acr.iter().any(|wanted| *wanted == acr) {
        format!("expected acr {}, found {}", quote_list(&step_up.acr), quote(&*acr))
    } else if is_too_old(step_up, who, now) {
        let age = who.auth_time.map(|time| format!("{} s ago", (now / 1000).saturating_sub(time)));
        format!(
            "auth_time is {}, and max_age_s is {}",
            age.as_deref().unwrap_or("unknown"),
            step_up.max_age_s.unwrap_or(0)
        )
    } else {
        return Ok(());
    };

    let mut challenge = String::from(r#"error="insufficient_user_authentication""#);
    if !step_up.acr.is_empty() {
        challenge += &format!(r#", acr_values="{}""#, step_up.acr.join(" "));
    }
    if let Some(age) = step_up.max_age_s {
        challenge += &format!(r#", max_age="{age}""#);
    }
    Err(Code::StepUpRequired.because(cause).challenging(challenge))
}

/// The first rule that lets `caller` act as `target`.
pub fn impersonation<'a>(
    rules: &'a [Impersonation],
    caller: &Identity,
    target: &str,
) -> Option<&'a Impersonation> {
    let names = |pattern: &String| match pattern.strip_suffix('*') {
        Some(start) => target.len() > start.len() && target.starts_with(start),
        None => pattern == target,
    };
    let applies = |rule: &&Impersonation| {
        caller.roles.iter().any(|role| rule.roles.contains(&**role)) && rule.users.iter().any(names)
    };
    rules.iter().find(applies)
}
