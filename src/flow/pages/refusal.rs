//! A failure as the client sees it: a page, JSON, or a gRPC message. The cause is not in it.

use std::rc::Rc;

use serde_json::json;

use super::link::{login_link, prompt_parameters};
use super::page::Page;
use crate::config::{Config, Endpoint};
use crate::error::{Code, Failure};
use crate::flow::exchange::Exchange;
use crate::http::{LocalPath, Reply, Request, ReturnAddress};
use crate::identity::Via;
use crate::provider::protocol::authorization::Prompt;

pub struct Refusals {
    pub config: Rc<Config>,
}

impl Refusals {
    pub(in crate::flow) fn reply(
        &self,
        exchange: &Exchange,
        endpoint: Option<Endpoint>,
        failure: &Failure,
    ) -> Reply {
        let (request, code) = (exchange.request, failure.code);
        let mut reply = if request.is_grpc() {
            // Envoy turns the status into a gRPC one and the body into its message.
            Reply {
                body: format!("{}: {}", code.name(), code.message()),
                ..Reply::new(code.status())
            }
        } else if request.wants_page() {
            self.page(exchange, endpoint, failure).reply(code.status())
        } else {
            as_json(request, failure)
        };

        let challenges =
            [self.basic_challenge(request, code), self.bearer_challenge(exchange, failure)];
        for challenge in challenges.into_iter().flatten() {
            reply = reply.header("www-authenticate", challenge);
        }
        if code.is_temporary() {
            reply = reply.header("retry-after", "2");
        }
        if let (Code::MethodNotAllowed, Some(endpoint)) = (code, endpoint) {
            reply = reply.header("allow", endpoint.methods().join(", "));
        }
        reply
    }

    /// This opens a browser's password box, so only a client that shows it is no browser gets
    /// one: by `X-CSRF-Token`, which other sites cannot make a browser send.
    fn basic_challenge(&self, request: &Request, code: Code) -> Option<String> {
        let offered =
            self.config.basic_auth.is_some() && !request.header("x-csrf-token").is_empty();
        (offered && code.status() == 401)
            .then(|| format!(r#"Basic realm="{}", charset="UTF-8""#, self.config.name))
    }

    /// RFC 6750 §3.
    fn bearer_challenge(&self, exchange: &Exchange, failure: &Failure) -> Option<String> {
        let scheme = format!(r#"Bearer realm="{}""#, self.config.name);
        if let Some(parameters) = &failure.challenge {
            return Some(format!("{scheme}, {parameters}"));
        }
        if failure.code.status() != 401 {
            return None;
        }
        if !exchange.has_token {
            return Some(scheme);
        }
        let description = failure.code.message();
        Some(format!(r#"{scheme}, error="invalid_token", error_description="{description}""#))
    }

    fn page(&self, exchange: &Exchange, endpoint: Option<Endpoint>, failure: &Failure) -> Page {
        let code = failure.code;
        let title = match code.status() {
            _ if code.is_temporary() => "Please try again shortly",
            403 => "Access denied",
            _ if exchange.retry_link.is_some() || code == Code::LoginLoop => "Sign-in failed",
            401 => "Sign-in required",
            _ => "That did not work",
        };
        let mut page = Page::new(title, code.message());
        if let Some(shown) = &failure.shown {
            page = page.quote(shown);
        }

        // A form cannot be sent again by a link, and an endpoint that refused would refuse again.
        let again = exchange.request.is_navigation() && (endpoint.is_none() || code.is_temporary());
        let here = if again { exchange.here(&self.config.tokens) } else { LocalPath::root() };
        self.add_way_out(page, exchange, code, &here).footer(&format!(
            "{} · request {}",
            code.name(),
            exchange.request.trace_id()
        ))
    }

    fn add_way_out(&self, page: Page, exchange: &Exchange, code: Code, here: &LocalPath) -> Page {
        let paths = &self.config.paths;
        let page_here = ReturnAddress::local(here.clone());
        if let Some(link) = &exchange.retry_link {
            return page.link("Try again", link);
        }
        match (code.status(), &exchange.identity) {
            (403, Some(who)) if who.via == Via::Session => page
                .text(&format!("You are signed in as {}.", who.user))
                .link(
                    "Use another account",
                    &login_link(paths, &page_here, prompt_parameters(Prompt::SwitchAccount)),
                )
                .link("Sign out", &paths.logout),
            (403, Some(who)) => page
                .text(&format!("You are known as {}.", who.user))
                .link("Try again", here.as_str()),
            (401, _) if self.config.login_providers().next().is_some() => {
                page.link("Sign in", &login_link(paths, &page_here, &[]))
            }
            // A refresh can fail for good in ways that look like an outage.
            (500 | 503, None) if exchange.jar.has_session() => page
                .link("Try again", here.as_str())
                .link("Sign in again", &login_link(paths, &page_here, &[])),
            _ => page.link("Try again", here.as_str()),
        }
    }
}

fn as_json(request: &Request, failure: &Failure) -> Reply {
    let description = match &failure.shown {
        Some(shown) => format!("{} {shown}", failure.code.message()),
        None => failure.code.message().into(),
    };
    let body = json!({
        "error": failure.code.name(),
        "error_description": description,
        "request_id": request.trace_id(),
    });
    Reply::json(failure.code.status(), &body)
}
