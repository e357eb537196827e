//! A request for the app: route, credential, impersonation, requirement.

use std::rc::Rc;

use super::{Action, Exchange, Outcome, forward, login};
use crate::config::{Access, Unauthenticated};
use crate::credential::{self, Caller, Identity, Via};
use crate::error::{Code, Failure, Result, quote};
use crate::policy::{Rules, requirement};
use crate::runtime::Level;

const IMPERSONATE_USER: &str = "impersonate-user";

pub async fn guard(x: &mut Exchange<'_>) -> Result<(Outcome, Action)> {
    let (gate, request) = (x.gate, x.request);
    let rules = gate.rules(request)?;
    if rules.access == Access::Public
        || (gate.config.allow_cors_preflight && request.is_preflight())
    {
        return Ok((Outcome::Public, forward::action(x)));
    }
    gate.check_host(request)?;
    let caller = match credential::identify(x, rules.provider).await? {
        Caller::Known(caller) => caller,
        Caller::Nobody(reason) => return Box::pin(nobody(x, &rules, reason)).await,
    };
    let who = admit(x, &caller)?;
    rules.requirements().try_for_each(|require| requirement::check(require, &who))?;
    // Step-up is about the login that took place, so it asks the real caller.
    if let Some(step_up) = &rules.step_up
        && let Err(reason) = requirement::check_step_up(step_up, &caller, gate.io.now())
    {
        return match caller.via {
            Via::Session => Box::pin(send_to_login(x, &rules, Some(&caller), reason)).await,
            _ => Err(reason),
        };
    }
    Ok((Outcome::Allowed, forward::action(x)))
}

/// Whom the request acts as. The site's requirement holds for the caller and for that identity.
pub(super) fn admit(x: &mut Exchange, caller: &Rc<Identity>) -> Result<Rc<Identity>> {
    let (gate, request) = (x.gate, x.request);
    let check_site =
        |who: &Identity| gate.config.require.iter().try_for_each(|r| requirement::check(r, who));
    x.identity = Some(caller.clone());
    check_site(caller)?;
    let mut targets = request.all(IMPERSONATE_USER);
    let Some(target) = targets.next() else { return Ok(caller.clone()) };
    let name = str::from_utf8(target).ok().filter(|_| targets.next().is_none());
    let rule = name.and_then(|name| {
        Some((requirement::impersonation(&gate.config.impersonation, caller, name)?, name))
    });
    let [caller_name, target] = [caller.user.as_bytes(), target].map(quote);
    let (rule, name) = rule.ok_or_else(|| {
        Code::ImpersonationDenied.because(format!("no rule lets {caller_name} act as {target}"))
    })?;
    let who = Rc::new(Identity::impersonated(gate, caller, rule, name)?);
    // An audit trail has no gaps, so this line is outside the log's budget.
    let line = format!(
        "impersonation: {caller_name} of {} acts as {target} (request {})",
        caller.provider,
        request.trace_id()
    );
    gate.io.host.log(Level::Warn, &line);
    x.identity = Some(who.clone());
    check_site(&who).map(|()| who)
}

async fn nobody(
    x: &mut Exchange<'_>,
    rules: &Rules<'_>,
    reason: Failure,
) -> Result<(Outcome, Action)> {
    if rules.access == Access::Optional && x.request.all(IMPERSONATE_USER).next().is_none() {
        let who = Identity::anonymous(x.gate);
        if rules
            .requirements()
            .all(|require| who.as_ref().is_some_and(|who| requirement::check(require, who).is_ok()))
        {
            x.identity = who.map(Rc::new);
            x.failure = Some(reason).filter(|reason| reason.code != Code::NoCredential);
            return Ok((Outcome::Anonymous, forward::action(x)));
        }
    }
    match reason.code.status() {
        401 => send_to_login(x, rules, None, reason).await,
        _ => Err(reason),
    }
}

/// A redirect for those who can follow one; `reason` as a 401 for the rest.
async fn send_to_login(
    x: &mut Exchange<'_>,
    rules: &Rules<'_>,
    current: Option<&Identity>,
    reason: Failure,
) -> Result<(Outcome, Action)> {
    let redirects = match x.gate.config.unauthenticated {
        Unauthenticated::Auto => x.request.is_navigation(),
        Unauthenticated::Redirect => !x.request.is_grpc(),
        Unauthenticated::Challenge => false,
    };
    if !redirects || x.gate.login_idps().next().is_none() {
        return Err(reason);
    }
    let reply = login::interrupt(x, rules, current, &reason).await?;
    x.failure = Some(reason);
    Ok((Outcome::Redirected, Action::Reply(reply)))
}
