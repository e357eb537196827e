//! Whether an identity meets a requirement, a step-up or an impersonation rule.

mod facts;
mod reasons;

pub use facts::Facts;
pub use reasons::reasons;

use crate::config::{Condition, Impersonation, Requirement, StepUp, Verdict, Wanted};
use crate::error::{Code, Failure, Result, quote, quote_list};
use crate::identity::Identity;
use crate::jose::{ClaimSource as _, texts};
use crate::runtime::Millis;

/// The parts of a requirement that one log line names.
const REASONS_LOGGED: usize = 6;

pub fn verdict(require: &Requirement, facts: &Facts) -> Verdict {
    require.verdict(Wanted::True, &|condition, wanted| facts.judge(condition, wanted))
}

/// Fails with 403, or with 401 where a new login may show that the requirement is met.
pub fn check(require: &Requirement, facts: &Facts) -> Result<()> {
    // An identity never changes, so neither does a verdict that depends on nothing else.
    let who = facts.who.filter(|who| facts.credential == Facts::new(who, None).credential);
    let has_met = who.filter(|_| require.number.is_some()).map(|who| &who.has_met);
    if has_met.is_some_and(|own| own.get().contains(&require.number)) {
        return Ok(());
    }
    match verdict(require, facts) {
        Verdict::Met => {
            has_met.inspect(|own| own.update(|[last, _]| [require.number, last]));
            Ok(())
        }
        Verdict::NeedsLogin => Err(Code::SessionExpired.because(cause(require, facts))),
        Verdict::Unmet => Err(refusal(require, facts)),
    }
}

/// Whether it would be met from some address.
pub fn is_met_from_somewhere(require: &Requirement, facts: &Facts) -> bool {
    let at_best = |condition: &Condition, wanted| match condition {
        Condition::Networks(_) => Verdict::Met,
        _ => facts.judge(condition, wanted),
    };
    require.verdict(Wanted::True, &at_best) == Verdict::Met
}

/// Fails if no request of `who` could meet it, from any address, for any path and with any scope.
pub fn check_user(require: &Requirement, who: &Identity) -> Result<()> {
    let facts = Facts::new(who, None);
    let at_best = |condition: &Condition, wanted| match condition {
        Condition::Networks(_)
        | Condition::Capture { .. }
        | Condition::Scopes(_)
        | Condition::AllScopes(_) => Verdict::Met,
        _ => facts.judge(condition, wanted),
    };
    if require.verdict(Wanted::True, &at_best) == Verdict::Met {
        return Ok(());
    }
    Err(Code::Forbidden.because(cause(require, &facts)))
}

/// A client is told to get a scope only when that would help.
fn refusal(require: &Requirement, facts: &Facts) -> Failure {
    let with_every_scope = |condition: &Condition, wanted| match (condition, wanted) {
        (Condition::Scopes(_) | Condition::AllScopes(_), Wanted::True) => Verdict::Met,
        _ => facts.judge(condition, wanted),
    };
    let cause = cause(require, facts);
    if require.verdict(Wanted::True, &with_every_scope) != Verdict::Met {
        return Code::Forbidden.because(cause);
    }
    Code::InsufficientScope.because(cause).challenging(r#"error="insufficient_scope""#.into())
}

fn cause(require: &Requirement, facts: &Facts) -> String {
    let subject =
        facts.who.map_or("the client".into(), |who| format!("user {}", quote(&*who.user)));
    let reasons = reasons(require, facts);
    let shown: Vec<String> = reasons.iter().take(REASONS_LOGGED).map(ToString::to_string).collect();
    let more = if reasons.len() > REASONS_LOGGED { "; ..." } else { "" };
    format!("{subject} does not meet {}{more}", shown.join("; nor "))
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
