//! What is changed in a request before the app sees it. Every forwarded request passes here.

use std::rc::Rc;

use super::decision::{Action, Edits};
use super::exchange::Exchange;
use super::token_sources::{self, PROTOCOLS};
use crate::config::{Config, TokenSource};
use crate::identity::Via;
use crate::policy::IdentityHeaders;
use crate::session::cookie::{Cookie, can_pass_for};

pub struct Forwarder {
    pub config: Rc<Config>,
    pub headers: Rc<IdentityHeaders>,
}

impl Forwarder {
    pub(super) fn forward(&self, exchange: &Exchange) -> Action {
        let (request, who) = (exchange.request, exchange.identity.as_deref());
        let sources = self.config.tokens.as_slice();
        // Whoever acts as another must not bring their own tokens along.
        let hides_tokens = who.is_some_and(|who| who.via == Via::Impersonation);
        let hidden_sources = if hides_tokens { sources } else { &[] };
        let has_password =
            self.config.basic_auth.is_some() && token_sources::password(request).is_some();

        let mut edits = Edits::default();
        for (name, _) in &request.headers {
            if self.headers.is_reserved(name)
                || ((has_password || hides_tokens) && name == "authorization")
                || hidden_sources.iter().any(|source| source.is_header(name))
            {
                edits.remove.push(name.clone());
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
            edits.add = self.headers.render(who);
        }
        Action::Forward(edits)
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
