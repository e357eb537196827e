//! Carries out a decision on the current stream.

use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::types::{Action as Next, MapType};

use super::root::Plugin;
use super::stream::Phase;
use crate::flow::{Action, Decision, Edits};
use crate::http::Reply;

const REQUEST: MapType = MapType::HttpRequestHeaders;

/// The names of the filter state entries. Envoy puts `wasm.` before them.
pub struct StateKeys([String; 5]);

impl StateKeys {
    pub fn new(prefix: &str) -> Self {
        Self(
            ["outcome", "user", "provider", "impersonator", "error"]
                .map(|key| format!("{prefix}.{key}")),
        )
    }
}

impl Plugin {
    /// Carries out a decision that had to wait, if its stream is still there.
    pub fn finish(&mut self, id: u32, decision: Decision) {
        let open = match self.streams.get(&id) {
            Some(Phase::Waiting) => true,
            Some(Phase::Arriving(_) | Phase::Reading) => {
                matches!(decision.action, Action::Reply(_))
            }
            _ => false,
        };
        if !open || hostcalls::set_effective_context(id).is_err() {
            return;
        }
        let (next, phase) = self.carry_out(decision);
        match phase {
            Some(phase) => self.streams.insert(id, phase),
            None => self.streams.remove(&id),
        };
        if next == Next::Continue {
            let _ = hostcalls::resume_http_request();
        }
    }

    pub fn carry_out(&self, decision: Decision) -> (Next, Option<Phase>) {
        self.publish(&decision);
        let Decision { action, identity, cookies, .. } = decision;
        match action {
            Action::Reply(reply) => send(reply, &cookies),
            Action::Forward(edits) => {
                match edit(&edits, identity.as_ref().map_or(&[], |who| who.headers())) {
                    Ok(()) => {
                        return (
                            Next::Continue,
                            (!cookies.is_empty()).then_some(Phase::Renewed(cookies)),
                        );
                    }
                    Err(_) => send(Reply::new(500), &cookies),
                }
            }
        }
        (Next::Pause, Some(Phase::Closed))
    }

    /// Puts the decision into filter state, for the access log and the RBAC filter.
    fn publish(&self, decision: &Decision) {
        let who = decision.identity.as_deref();
        let values = [
            Some(decision.outcome.name()),
            who.map(|who| who.user.as_str()),
            who.map(|who| who.provider.as_str()),
            who.and_then(|who| who.impersonator.as_deref()),
            decision.failure.as_ref().map(|failure| failure.code.name()),
        ];
        for (key, value) in self.state_keys.0.iter().zip(values) {
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                let _ = hostcalls::set_property(vec![key], Some(value.as_bytes()));
            }
        }
    }
}

fn edit(edits: &Edits, identity: &[(Rc<str>, String)]) -> Result<(), proxy_wasm::types::Status> {
    for name in &edits.remove {
        hostcalls::remove_map_value(REQUEST, name)?;
    }
    for (name, value) in &edits.replace {
        hostcalls::set_map_value_bytes(
            REQUEST,
            name,
            Some(value.as_slice()).filter(|value| !value.is_empty()),
        )?;
    }
    identity.iter().try_for_each(|(name, value)| hostcalls::add_map_value(REQUEST, name, value))
}

pub fn send(reply: Reply, cookies: &[String]) {
    let own = reply.headers.iter().map(|(name, value)| (*name, value.as_str()));
    let headers = own.chain(cookies.iter().map(|line| ("set-cookie", line.as_str()))).collect();
    let _ =
        hostcalls::send_http_response(reply.status.into(), headers, Some(reply.body.as_bytes()));
}
