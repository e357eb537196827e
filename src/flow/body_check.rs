//! The second step of a decision on a route with `mcp`: the body has come.

use super::decision::{Action, Decision, Outcome};
use super::dispatch::Dispatcher;
use super::exchange::Exchange;
use super::guard::mcp::{self, BodyCheck, Refusal};
use crate::error::{Code, Result};
use crate::http::Request;
use crate::mcp::Body;
use crate::policy::scopes;

impl Dispatcher {
    /// Completes `head`. `bytes` may be cut one byte past the limit.
    pub fn decide_body(&self, mut head: Decision, bytes: Result<Vec<u8>>) -> Decision {
        let Some(check) = head.body_check.take() else { return head };
        let BodyCheck { request, access } = *check;
        let body = match bytes.and_then(|bytes| access.read(&request, &bytes)) {
            Ok(body) => body,
            Err(failure) => return self.refuse_body(head, &request, None, failure.into()),
        };
        let items = match body.as_ref().map(Body::items).transpose() {
            Ok(items) => items.unwrap_or_default(),
            Err(failure) => return self.refuse_body(head, &request, None, failure.into()),
        };

        let refusal = access.judge(&items);
        let mut decision = match refusal {
            Some(refusal) if !refusal.is_dry_run => {
                self.refuse_body(head, &request, body.as_ref(), refusal)
            }
            _ => {
                head.dry_run_refusal = head.dry_run_refusal.or(refusal.map(|own| own.failure));
                if body.as_ref().is_none_or(Body::asks_for_list) {
                    head.list_filter = Some(access.into_list_filter());
                }
                self.report(&request, &head);
                head
            }
        };
        if let Some(body) = &body {
            decision.filter_state.extend(mcp::state_entries(&self.config.name, body, &items));
        }
        decision
    }

    fn refuse_body(
        &self,
        head: Decision,
        request: &Request,
        body: Option<&Body>,
        Refusal { failure, scopes: needed, .. }: Refusal,
    ) -> Decision {
        let mut exchange = Exchange::new(request, &self.config);
        exchange.route = head.route;
        exchange.identity = head.identity;
        exchange.cookie_update.lines = head.cookies;
        exchange.cookie_update.condition = head.cookie_condition;
        if let Ok(rules) = self.routing.rules(request) {
            exchange.challenge = self.guard.challenge(request, &rules, &failure);
        }
        if failure.code == Code::InsufficientScope {
            let held = exchange.identity.as_ref().map_or("", |who| &who.scope);
            let advertised = &exchange.challenge.scope;
            exchange.challenge.scope = scopes::widened(&self.config, advertised, held, &needed);
        }

        let reply = match body.and_then(|body| mcp::as_call_error(request, body, &failure)) {
            Some(reply) if exchange.challenge.shared_with_origin => reply.shared_with(request),
            Some(reply) => reply,
            None => self.refusals.reply(&exchange, None, &failure),
        };
        let outcome = Outcome::of_refusal(&failure);
        exchange.failure = Some(failure);
        self.conclude(exchange, outcome, Action::Reply(reply))
    }
}
