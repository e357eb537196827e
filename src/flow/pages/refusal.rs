//! A failure as the client sees it: a page, JSON, or a gRPC message. The cause is not in it.

use std::rc::Rc;

use serde_json::json;

use super::link::{login_link, prompt_parameters};
use super::page::Page;
use crate::config::{Config, Endpoint, Text};
use crate::error::{Code, Failure};
use crate::flow::exchange::{Challenge, Exchange};
use crate::http::{LocalPath, Reply, Request, ReturnAddress, strip_prefix_ignoring_case};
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
        // No sign-in or password would help at a protected resource.
        let at_resource = exchange.challenge.resource_metadata.is_some();
        let mut reply = if request.is_grpc() {
            // Envoy turns the status into a gRPC one and the body into its message.
            Reply {
                body: format!("{}: {}", code.name(), code.message()),
                ..Reply::new(code.status())
            }
        } else if request.wants_page() && !at_resource {
            self.page(exchange, endpoint, failure).reply(code.status())
        } else {
            as_json(request, failure)
        };

        let challenges = [
            self.basic_challenge(exchange, code).filter(|_| !at_resource),
            self.bearer_challenge(exchange, failure),
        ];
        for challenge in challenges.into_iter().flatten() {
            reply = reply.header("www-authenticate", challenge);
        }
        if exchange.challenge.shared_with_origin {
            reply = reply.shared_with(request);
        }
        if endpoint.is_some_and(Endpoint::serves_any_origin) {
            reply = reply.header("access-control-allow-origin", "*");
        }
        if code.is_temporary() {
            reply = reply.header("retry-after", "2");
        }
        if let (Code::MethodNotAllowed, Some(endpoint)) = (code, endpoint) {
            reply = reply.header("allow", endpoint.methods().join(", "));
        }
        reply
    }

    /// This opens a browser's password box. So unless the route asks for it, only a client that
    /// shows it is no browser gets one: by `X-CSRF-Token`, which other sites cannot make one send.
    fn basic_challenge(&self, exchange: &Exchange, code: Code) -> Option<String> {
        let is_tool = !exchange.request.header("x-csrf-token").is_empty();
        let offered = exchange.challenge.basic || (self.config.basic_auth.is_some() && is_tool);
        (offered && code.status() == 401)
            .then(|| format!(r#"Basic realm="{}", charset="UTF-8""#, self.config.name))
    }

    /// RFC 6750 §3, and RFC 9728 §5.1.
    fn bearer_challenge(&self, exchange: &Exchange, failure: &Failure) -> Option<String> {
        let Challenge { scope, resource_metadata, basic, .. } = &exchange.challenge;
        // Given both, a registry's client would take this one's realm for a token service.
        let sent = strip_prefix_ignoring_case(exchange.request.header("authorization"), "Bearer ");
        if *basic && sent.is_none() {
            return None;
        }
        let mut challenge = format!(r#"Bearer realm="{}""#, self.config.name);
        match (&failure.challenge, failure.code.status()) {
            (Some(error), _) => challenge += &format!(", {error}"),
            (None, 401) if exchange.has_token => {
                challenge += &format!(
                    r#", error="invalid_token", error_description="{}""#,
                    failure.code.message()
                );
            }
            (None, 401) => {}
            (None, 403) if resource_metadata.is_some() => {}
            (None, _) => return None,
        }

        if !scope.is_empty() {
            challenge += &format!(r#", scope="{scope}""#);
        }
        if let Some(url) = resource_metadata {
            challenge += &format!(r#", resource_metadata="{url}""#);
        }
        Some(challenge)
    }

    fn page(&self, exchange: &Exchange, endpoint: Option<Endpoint>, failure: &Failure) -> Page<'_> {
        let (pages, code) = (&self.config.pages, failure.code);
        let misconfigured =
            matches!(code, Code::ProviderMisconfigured | Code::Unsupported | Code::FilterRepeated);
        let title = match code.status() {
            _ if misconfigured => Text::TitleMisconfigured,
            _ if code.is_temporary() => Text::TitleOutage,
            403 => Text::TitleDenied,
            _ if exchange.retry_link.is_some() || code == Code::LoginLoop => Text::TitleLoginFailed,
            401 => Text::TitleLoginRequired,
            _ => Text::TitleError,
        };
        let mut page = Page::new(pages, title).paragraph(pages.message(code));
        if misconfigured {
            page = page.say(Text::TellOwner, &[]);
        }
        if let Some(shown) = &failure.shown {
            page = page.quote(shown);
        }

        // A form cannot be sent again by a link, and an endpoint that refused would refuse again.
        let again = exchange.request.is_navigation() && (endpoint.is_none() || code.is_temporary());
        let here = if again { exchange.here(&self.config.tokens) } else { LocalPath::root() };
        let footer = format!(
            "{} · {} {}",
            code.name(),
            pages.text(Text::Request),
            exchange.request.trace_id()
        );
        self.add_way_out(page, exchange, code, &here).footer(footer)
    }

    fn add_way_out<'a>(
        &self,
        page: Page<'a>,
        exchange: &Exchange,
        code: Code,
        here: &LocalPath,
    ) -> Page<'a> {
        if let Some(link) = &exchange.retry_link {
            return page.link(Text::LinkRetry, link);
        }
        let paths = &self.config.paths;
        let login = |prompt| {
            login_link(paths, &ReturnAddress::local(here.clone()), prompt_parameters(prompt))
        };
        match (code.status(), &exchange.identity) {
            (403, Some(who)) if who.via == Via::Session => page
                .say(Text::SignedInAs, &[("user", &who.user)])
                .link(Text::LinkSwitch, &login(Prompt::SwitchAccount))
                .link(Text::LinkSignOut, &paths.logout),
            (403, Some(who)) => {
                page.say(Text::KnownAs, &[("user", &who.user)]).link(Text::LinkRetry, here.as_str())
            }
            (401, _) if self.config.login_providers().next().is_some() => {
                page.link(Text::LinkSignIn, &login(Prompt::Default))
            }
            // A refresh can fail for good in ways that look like an outage.
            (500 | 503, None) if exchange.jar.has_session() => page
                .link(Text::LinkRetry, here.as_str())
                .link(Text::LinkSignInAgain, &login(Prompt::Default)),
            _ => page.link(Text::LinkRetry, here.as_str()),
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
