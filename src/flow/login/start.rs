//! Sends a browser to a provider.

use std::rc::Rc;

use super::query::LoginQuery;
use crate::config::{Config, Kind, StepUp, Text};
use crate::encoding::base64url;
use crate::error::{Code, Failure, Result};
use crate::flow::exchange::Exchange;
use crate::flow::pages::{Page, login_link};
use crate::flow::routing::Routing;
use crate::http::{Origin, Reply, ReturnAddress, form, with_query};
use crate::identity::Identity;
use crate::limits;
use crate::policy::Rules;
use crate::provider::protocol::authorization::{self, LoginBinding, Prompt};
use crate::provider::protocol::delegated;
use crate::provider::{CallPurpose, Provider, Providers, Requester};
use crate::runtime::{Counter, Series};
use crate::session::ReturnPaths;
use crate::session::cookie::{LoginAttempt, LoginCookies, LoginParameters, Site, State, format};

/// This many logins for one page in quick succession are a loop. It takes twice as many where a
/// logout, the provider or a step-up asked for each.
const LOOP: usize = 3;
/// How much of a return path that is in `state` the login's cookie repeats.
const COOKIE_PATH_BYTES: usize = 40;

pub struct Login {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub return_paths: Rc<ReturnPaths>,
}

/// What one login is for.
struct LoginRequest<'a> {
    provider: &'a Provider,
    requester: Requester,
    return_to: ReturnAddress,
    step_up: Option<StepUp>,
    query: LoginQuery,
}

impl Login {
    /// Starts a login in place of the page that was asked for. `current` is a session to step up.
    pub(in crate::flow) async fn interrupt(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        current: Option<&Identity>,
        reason: &Failure,
    ) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        let requester = Requester::Unauthenticated(site.io.client_address());
        let return_to =
            self.routing.on_this_host(exchange.request, exchange.here(&self.config.tokens));
        check_no_loop(exchange, &site, &return_to, reason)?;

        let query = LoginQuery {
            target: String::new(),
            // The route's own provider follows from the page.
            provider: current
                .filter(|_| rules.provider.is_none())
                .map(|who| who.provider.to_string()),
            // Left alone, the provider would answer from its own session, which has just fallen short.
            prompt: if current.is_some() { Prompt::Reauthenticate } else { Prompt::Default },
            login_hint: None,
            moved: false,
            is_retry: false,
        };
        if exchange.request.is_link_probe() {
            return Ok(self.offer_login(&site, &return_to, query));
        }
        if let Some(base) = self.routing.other_login_origin(exchange.request) {
            return Ok(self.move_to(base, &return_to, query));
        }
        let Some(provider) = self.providers.choose(rules.provider.or(query.provider.as_deref()))?
        else {
            return Ok(Reply::redirect(login_link(&self.config.paths, &return_to, &[])));
        };
        let login =
            LoginRequest { provider, requester, return_to, step_up: rules.step_up.clone(), query };
        self.start(exchange, &site, login).await
    }

    /// The login endpoint. The route of the page to return to picks the provider and the step-up.
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let request = exchange.request;
        let site = self.routing.site(request)?;
        let requester = Requester::Unauthenticated(site.io.client_address());
        // A provider may send its parameters as a form.
        let posted = request.method() == b"POST" && request.is_form() && request.query().is_empty();
        let form =
            if posted { exchange.read_body(&site.io).await? } else { request.query().into() };
        let query = LoginQuery::parse(&form, &self.providers)?;
        let return_to = self.routing.return_address(request, &query.target)?;
        if request.is_link_probe() && !query.moved {
            return Ok(self.offer_login(&site, &return_to, query));
        }
        if let Some(base) = self.routing.other_login_origin(request).filter(|_| !query.moved) {
            return Ok(self.move_to(base, &return_to, query));
        }

        let rules = self.routing.rules_of_page(request, &return_to)?;
        if let (Some(fixed), Some(asked)) = (rules.provider, &query.provider)
            && fixed != asked
        {
            self.providers.named(asked)?;
            let cause = format!("the return path needs provider {fixed}, not {asked}");
            return Err(Code::WrongProvider.because(cause));
        }
        let Some(provider) = self.providers.choose(rules.provider.or(query.provider.as_deref()))?
        else {
            return Ok(self.chooser(&return_to, &query.parameters()));
        };
        if query.prompt == Prompt::SwitchAccount && provider.config.switch_by_logout {
            let current = format::read(&site, &self.providers, &exchange.jar);
            if current.is_ok_and(|opened| opened.provider.index == provider.index) {
                return Ok(self.log_out_first(&return_to, query));
            }
        }
        let login = LoginRequest { provider, requester, return_to, step_up: rules.step_up, query };
        self.start(exchange, &site, login).await
    }

    fn move_to(&self, base: &Origin, return_to: &ReturnAddress, query: LoginQuery) -> Reply {
        Reply::redirect(self.link_at(base, return_to, query))
    }

    fn link_at(&self, origin: &Origin, return_to: &ReturnAddress, query: LoginQuery) -> String {
        let query = LoginQuery { moved: true, ..query };
        origin.url(&login_link(&self.config.paths, return_to, &query.parameters()))
    }

    /// A link probe must end at the link itself, and with success, for the browser to get that.
    fn offer_login(&self, site: &Site, return_to: &ReturnAddress, query: LoginQuery) -> Reply {
        let link = self.link_at(&site.origin, return_to, query);
        Page::new(&self.config.pages, Text::TitleLoginRequired)
            .link(Text::LinkSignIn, &link)
            .reply(200)
    }

    fn log_out_first(&self, return_to: &ReturnAddress, query: LoginQuery) -> Reply {
        let query = LoginQuery { prompt: Prompt::Reauthenticate, ..query };
        let login = login_link(&self.config.paths, return_to, &query.parameters());
        Reply::redirect(with_query(&self.config.paths.logout, &form(&[("rd", login)])))
    }

    fn chooser(&self, return_to: &ReturnAddress, more: &[(&str, &str)]) -> Reply {
        let mut page =
            Page::new(&self.config.pages, Text::TitleSignIn).say(Text::ChooseProvider, &[]);
        for provider in self.config.login_providers() {
            let parameters = [&[("provider", provider.name.as_str())], more].concat();
            let label = provider.label.as_ref().unwrap_or(&provider.name);
            page = page.choice(label, &login_link(&self.config.paths, return_to, &parameters));
        }
        page.reply(200)
    }

    async fn start(
        &self,
        exchange: &mut Exchange<'_>,
        site: &Site,
        login: LoginRequest<'_>,
    ) -> Result<Reply> {
        let io = &site.io;
        let LoginRequest { provider, requester, .. } = login;
        let carried = login.return_to.shortened(limits::INLINE_LINK_BYTES);
        let mut attempt = LoginAttempt {
            provider: provider.config.name.clone(),
            seed: base64url(io.random::<32>()?),
            return_path: carried.path.clone(),
            return_origin: login.return_to.origin.clone(),
            long_link: false,
            step_up: login.step_up.clone(),
            reauthenticates: login.query.prompt == Prompt::Reauthenticate,
            pushed: provider.key_cache.metadata(requester).await?.endpoints.pushes,
        };

        let (location, state) = if provider.config.kind == Kind::Delegated {
            let purpose = CallPurpose::StartLogin;
            provider.call(purpose, requester, delegated::start, delegated::parse_start).await?
        } else {
            attempt.return_path = carried.path.shortened(COOKIE_PATH_BYTES);
            let state = State { return_to: carried.clone(), is_retry: login.query.is_retry };
            let state = LoginParameters(site).seal_state(&state)?;
            let binding = attempt.binding(state, site.origin.url(&self.config.paths.callback));
            (authorization_url(&login, requester, &binding).await?, binding.state)
        };

        if carried != login.return_to {
            attempt.long_link = self.return_paths.keep(provider, &state, &login.return_to.path);
        }
        exchange.set_cookies.extend(LoginCookies(site).begin(&attempt, &state, &exchange.jar)?);
        io.metrics.count(Counter::LoginsStarted);
        io.metrics
            .labelled
            .count(Series::Logins { provider: &provider.config.name, result: "started" });
        Ok(Reply::redirect(location))
    }
}

fn check_no_loop(
    exchange: &mut Exchange,
    site: &Site,
    page: &ReturnAddress,
    reason: &Failure,
) -> Result<()> {
    let receipts = LoginCookies(site).clear_receipts(page, &exchange.jar);
    let asked_for =
        matches!(reason.code, Code::StepUpRequired | Code::LoggedOut | Code::RefreshRefused);
    let most = if asked_for { 2 * LOOP } else { LOOP };
    if receipts.len() < most {
        return Ok(());
    }
    exchange.set_cookies.extend(receipts);
    Err(Code::LoginLoop.because(format!(
        "{most} logins left no usable session ({}); check session.domain and session.path",
        reason.cause
    )))
}

async fn authorization_url(
    login: &LoginRequest<'_>,
    requester: Requester,
    binding: &LoginBinding,
) -> Result<String> {
    let (provider, config) = (login.provider, &login.provider.config);
    let metadata = provider.key_cache.metadata(requester).await?;
    let step_up = login.step_up.clone().unwrap_or_default();
    let hint = login.query.login_hint.as_deref();
    let parameters = authorization::parameters(config, binding, &step_up, login.query.prompt, hint);
    if !metadata.endpoints.pushes {
        return authorization::url(&metadata, &parameters);
    }

    let pushed = provider.call(
        CallPurpose::StartLogin,
        requester,
        |client| authorization::push(client, parameters.clone()),
        |reply| authorization::parse_pushed(config, reply),
    );
    authorization::url(&metadata, &pushed.await?)
}
