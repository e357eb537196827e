//! Sends a browser to a provider.

use super::Exchange;
use super::page::Page;
use crate::config::{Kind, StepUp};
use crate::credential::{Identity, sources};
use crate::encoding::base64url;
use crate::error::{Code, Failure, Result};
use crate::gate::Gate;
use crate::http::{LocalPath, Reply, form, with_query};
use crate::idp::{Idp, Lane};
use crate::limits;
use crate::policy::{Rules, requirement};
use crate::provider::{authorization, delegated};
use crate::runtime::Counter;
use crate::session::{Attempt, Site};
use crate::state::Links;

/// This many logins for one page in quick succession are a loop, unless the provider or a step-up
/// asked for each.
const LOOP: usize = 3;

/// A link to the login endpoint.
pub(super) fn link(gate: &Gate, return_to: &LocalPath, more: &[(&str, &str)]) -> String {
    let back = [("rd", return_to.as_str())].into_iter().filter(|(_, path)| *path != "/");
    with_query(
        &gate.config.paths.login,
        &form(&back.chain(more.iter().copied()).collect::<Vec<_>>()),
    )
}

/// The address of this request, to come back to.
pub(super) fn here(x: &Exchange) -> LocalPath {
    let clean = sources::target_without_tokens(&x.gate.config.tokens, x.request);
    LocalPath::or_root(clean.as_deref().unwrap_or(x.request.target()))
}

/// Starts a login in place of the page that was asked for. `current` is a session to step up.
pub(super) async fn interrupt(
    x: &mut Exchange<'_>,
    rules: &Rules<'_>,
    current: Option<&Identity>,
    reason: &Failure,
) -> Result<Reply> {
    let (gate, site) = (x.gate, x.gate.site(x.request)?);
    let return_to = here(x);
    let receipts = site.clear_receipts(&return_to, &x.jar);
    if receipts.len() >= LOOP
        && !matches!(reason.code, Code::StepUpRequired | Code::LoggedOut | Code::RefreshRefused)
    {
        x.cookies.extend(receipts);
        let cause = format!(
            "{LOOP} logins left no usable session ({}); check session.domain and session.path",
            reason.cause
        );
        return Err(Code::LoginLoop.because(cause));
    }
    let Some(idp) = choose(gate, rules.provider.or(current.map(|who| who.provider.as_str())))?
    else {
        return Ok(Reply::redirect(link(gate, &return_to, &[])));
    };
    let too_old = |(step_up, who)| requirement::is_too_old(step_up, who, gate.io.now());
    let prompt = rules.step_up.as_ref().zip(current).is_some_and(too_old).then_some("login");
    start(x, &site, idp, return_to, rules.step_up.clone(), prompt).await
}

/// The login endpoint. The route of the return path picks the provider and the step-up.
pub(super) async fn serve(x: &mut Exchange<'_>) -> Result<Reply> {
    let (gate, request, site) = (x.gate, x.request, x.gate.site(x.request)?);
    let return_to = site.origin.local_path(&request.parameter("rd").unwrap_or_default());
    let path = return_to.as_str().split(['?', '#']).next().unwrap_or_default().as_bytes();
    let rules = gate.router.rules(&gate.config, request, [&b"GET"[..]].into_iter(), path)?;
    let asked = request.parameter("provider");
    if let Some((fixed, asked)) =
        rules.provider.zip(asked.as_deref()).filter(|(fixed, asked)| fixed != asked)
    {
        gate.login_idp(asked)?;
        return Err(Code::WrongProvider
            .because(format!("the return path needs provider {fixed}, not {asked}")));
    }
    let switch = request.parameter("switch").map(|_| ("switch", "1"));
    let Some(idp) = choose(gate, rules.provider.or(asked.as_deref()))? else {
        let page = gate.config.login_providers().fold(
            Page::new("Sign in", "Choose how to sign in."),
            |page, provider| {
                let more: Vec<_> =
                    [("provider", provider.name.as_str())].into_iter().chain(switch).collect();
                page.choice(
                    provider.label.as_ref().unwrap_or(&provider.name),
                    &link(gate, &return_to, &more),
                )
            },
        );
        return Ok(page.reply(200));
    };
    let prompt = switch.map(|_| idp.config.switch_prompt.as_str());
    start(x, &site, idp, return_to, rules.step_up, prompt).await
}

/// The named provider, or the only one. `None` leaves the choice to the user.
pub(super) fn choose<'a>(gate: &'a Gate, name: Option<&str>) -> Result<Option<Idp<'a>>> {
    match name {
        Some(name) => gate.login_idp(name).map(Some),
        None => Ok(gate.login_idps().next().filter(|_| gate.login_idps().count() == 1)),
    }
}

async fn start(
    x: &mut Exchange<'_>,
    site: &Site<'_>,
    idp: Idp<'_>,
    return_to: LocalPath,
    step_up: Option<StepUp>,
    prompt: Option<&str>,
) -> Result<Reply> {
    let (io, provider, idp) = (idp.io(), idp.config, idp.for_client());
    let metadata = idp.metadata().await?;
    let mut attempt = Attempt {
        provider: provider.name.clone(),
        seed: base64url(io.random::<32>()?),
        return_to: return_to.shortened(limits::INLINE_LINK_BYTES),
        long_link: false,
        step_up,
    };
    let (location, state) = if provider.kind == Kind::Delegated {
        idp.ask(Lane::Start, || delegated::start(&metadata), delegated::parse_start).await?
    } else {
        let binding = attempt
            .binding(base64url(io.random::<16>()?), site.origin.url(&x.gate.config.paths.callback));
        let step_up = attempt.step_up.clone().unwrap_or_default();
        let mut parameters = authorization::parameters(provider, &binding, &step_up, prompt);
        if metadata.pushes(provider) {
            let call = || authorization::push(idp.client(&metadata), parameters);
            parameters = idp
                .ask(Lane::Start, call, |reply| authorization::parse_pushed(provider, reply))
                .await?;
        }
        (authorization::url(&metadata, &parameters)?, binding.state)
    };
    attempt.long_link =
        attempt.return_to != return_to && Links(&idp.state.spaces).keep(io, &state, &return_to);
    x.cookies.extend(site.begin_login(&attempt, &state, &x.jar)?);
    io.metrics.count(Counter::LoginsStarted);
    Ok(Reply::redirect(location))
}
