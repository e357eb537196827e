//! Whether an identity meets a requirement, a step-up or an impersonation rule.

use crate::config::{Impersonation, Requirement, StepUp};
use crate::error::{Code, Result, quote};
use crate::identity::Identity;
use crate::jose::{ClaimSource as _, texts};
use crate::runtime::Millis;

pub fn check(require: &Requirement, who: &Identity) -> Result<()> {
    let unmet = |key: &str, wanted: &dyn std::fmt::Debug| {
        Err(Code::Forbidden
            .because(format!("user {} does not meet {key} {wanted:?}", quote(&*who.user))))
    };
    type Has<'a> = &'a dyn Fn(&String) -> bool;
    let lists: [(_, _, Has); 4] = [
        ("providers", &require.providers, &|name| *name == *who.provider),
        ("users", &require.users, &|name| *name == *who.user),
        ("roles", &require.roles, &|role| who.roles.iter().any(|own| **own == **role)),
        ("email_domains", &require.email_domains, &|wanted| {
            email_domain(who).is_some_and(|domain| domain.eq_ignore_ascii_case(wanted))
        }),
    ];
    for (key, list, has) in lists {
        if let Some(list) = list.as_ref().filter(|list| !list.iter().any(has)) {
            return unmet(key, list);
        }
    }
    for (name, accepted) in require.claims.iter().flatten() {
        if !name.find(who).into_iter().flat_map(texts).any(|value| accepted.contains(&value)) {
            return unmet("claims", &name.names());
        }
    }
    // Last, so that a client is told to get a scope only when that would help.
    match &require.scopes {
        Some(scopes)
            if !who.scope.split(' ').any(|own| scopes.iter().any(|scope| scope == own)) =>
        {
            let failure = Code::InsufficientScope
                .because(format!("user {} has none of the scopes {scopes:?}", quote(&*who.user)));
            Err(failure.challenging(format!(
                r#"error="insufficient_scope", scope="{}""#,
                scopes.join(" ")
            )))
        }
        _ => Ok(()),
    }
}

fn email_domain(who: &Identity) -> Option<&str> {
    let (name, domain) = who.email()?.split_once('@')?;
    (!name.is_empty() && !domain.contains('@') && !who.email_unverified).then_some(domain)
}

pub fn is_too_old(step_up: &StepUp, who: &Identity, now: Millis) -> bool {
    let age = who.auth_time.map(|time| (now / 1000).saturating_sub(time));
    step_up.max_age_s.is_some_and(|most| age.is_none_or(|age| age > most.into()))
}

/// Fails with the challenge of RFC 9470 §3.
pub fn check_step_up(step_up: &StepUp, who: &Identity, now: Millis) -> Result<()> {
    let acr = who.claim("acr").and_then(|acr| texts(acr).next()).unwrap_or_default();
    let cause = if !step_up.acr.is_empty() && !step_up.acr.iter().any(|wanted| *wanted == acr) {
        format!("expected acr {:?}, found {}", step_up.acr, quote(&*acr))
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
    challenge.extend(
        (!step_up.acr.is_empty()).then(|| format!(r#", acr_values="{}""#, step_up.acr.join(" "))),
    );
    challenge.extend(step_up.max_age_s.map(|age| format!(r#", max_age="{age}""#)));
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
    rules.iter().find(|rule| {
        rule.roles.iter().any(|role| caller.roles.iter().any(|own| **own == **role))
            && rule.users.iter().any(names)
    })
}
