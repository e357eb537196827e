//! What is changed in a request before the app sees it. Every forwarded request passes here.

use std::rc::Rc;

use super::token_sources::{self, PROTOCOLS};
use crate::config::{Config, HeaderValue, TokenSource};
use crate::error::Result;
use crate::flow::decision::Edits;
use crate::flow::exchange::Exchange;
use crate::flow::routing::Routing;
use crate::http::Request;
use crate::identity::{Identity, Via};
use crate::policy::{Assertions, IdentityHeaders, Rules, Statement};
use crate::session::cookie::{Cookie, can_pass_for};

pub struct Forwarder {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub headers: Rc<IdentityHeaders>,
    pub assertions: Option<Rc<Assertions>>,
}

#[derive(Clone, Copy, PartialEq)]
enum ClientToken {
    Passed,
    Removed,
}

impl Forwarder {
    /// For a request on which no credential was looked at, or none was found.
    pub(in crate::flow) fn without_credential(&self, exchange: &Exchange, rules: &Rules) -> Edits {
        self.edits(exchange, rules, ClientToken::Passed, None)
    }

    /// For a request that `caller` was let in with.
    pub(in crate::flow) fn admitted(
        &self,
        exchange: &Exchange,
        caller: &Identity,
        rules: &Rules,
    ) -> Result<Edits> {
        let who = exchange.identity.as_deref().unwrap_or(caller);
        let actor = (who.via == Via::Impersonation).then_some(caller);
        let mut assertion = None;
        if let Some(assertions) = &self.assertions
            && self.headers.on_routes(rules).any(|header| header.source == HeaderValue::Assertion)
        {
            let issuer = &self.routing.origin(exchange.request)?.text;
            assertion = assertions.get(&Statement { issuer, who, actor })?;
        }

        // Whoever acts as another must not bring their own tokens along, and a resource's token is
        // not the server's to use elsewhere.
        let removed = actor.is_some() || rules.resource.is_some();
        let token = if removed { ClientToken::Removed } else { ClientToken::Passed };
        Ok(self.edits(exchange, rules, token, assertion.as_deref()))
    }

    pub(in crate::flow) fn has_identity_header(&self, request: &Request) -> bool {
        request.headers.names().any(|name| self.headers.is_reserved(name))
    }

    fn edits(
        &self,
        exchange: &Exchange,
        rules: &Rules,
        token: ClientToken,
        assertion: Option<&str>,
    ) -> Edits {
        let (request, who) = (exchange.request, exchange.identity.as_deref());
        let sources = self.config.tokens.as_slice();
        let hides_tokens = token == ClientToken::Removed;
        let hidden_sources = if hides_tokens { sources } else { &[] };
        let has_password = exchange.token_is_password
            || (self.config.basic_auth.is_some() && token_sources::password(request).is_some());

        let mut edits = Edits::default();
        for name in request.headers.names() {
            if self.headers.is_removed(name)
                || self.config.api_keys.as_ref().is_some_and(|keys| keys.header == name)
                || ((has_password || hides_tokens) && name == "authorization")
                || hidden_sources.iter().any(|source| source.is_header(name))
            {
                edits.remove.push(name.into());
            }
        }
        if let Some(line) = self.cookies(exchange, hidden_sources) {
            edits.replace.push(("cookie", line));
        }
        if let Some(target) = token_sources::target_without_tokens(sources, request) {
            edits.replace.push((":path", target));
        }
        if let Some(protocols) = token_sources::protocols_without_tokens(sources, request) {
            edits.replace.push((PROTOCOLS, protocols));
        }
        if let Some(who) = who {
            edits.add = self.headers.render(rules, who, assertion);
        }
        edits
    }

    /// The app's `Cookie` header, if it differs from the client's.
    fn cookies(&self, exchange: &Exchange, hidden_sources: &[TokenSource]) -> Option<Vec<u8>> {
        // An app that reads our cookies must get the checked ones, and no namesakes.
        let known = self.config.session.as_ref().map(|session| session.names_known_to_app());
        let known = known.unwrap_or_default();
        let mut line = exchange.jar.without(|cookie: &Cookie| {
            cookie.ours
                || (!known.is_empty() && can_pass_for(cookie.text, &known))
                || hidden_sources.iter().any(|source| source.is_cookie(cookie.name))
        })?;

        if let Some(checked) = exchange.identity.as_ref().and_then(|who| who.tokens().cookies) {
            if !line.is_empty() {
                line.extend(b"; ");
            }
            line.extend(checked.as_bytes());
        }
        Some(line)
    }
}
