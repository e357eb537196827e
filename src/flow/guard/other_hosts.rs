//! Requests for other teams' hosts on a shared gateway, with `other_hosts: pass`.
//!
//! Such a host may belong to another instance in the same chain, before or after this one. The
//! instances tell each other through filter state what they have added and taken away.

use std::rc::Rc;

use super::admission::IMPERSONATE_USER;
use crate::config::{Config, OtherHosts};
use crate::flow::decision::{Edits, StateEntries};
use crate::flow::routing::Routing;
use crate::http::{Request, same_header};
use crate::policy::IdentityHeaders;
use crate::runtime::Io;

/// The names of the identity headers that an earlier instance has set.
pub const ADDED: &str = "oidc-gate.added";
/// The `Impersonate-User` lines that an earlier instance has removed in passing.
const IMPERSONATE: &str = "oidc-gate.impersonate";

pub struct SharedGateway {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub headers: Rc<IdentityHeaders>,
}

impl SharedGateway {
    fn is_on(&self) -> bool {
        self.config.other_hosts == OtherHosts::Pass
    }

    /// The edits for a request that is not ours, or `None` for one that is.
    pub(in crate::flow) fn pass(
        &self,
        request: &Request,
        state: &mut StateEntries,
    ) -> Option<Edits> {
        if !self.is_on() || !self.routing.is_for_other_host(request) {
            return None;
        }
        let added = self.read(ADDED);
        let mut edits = Edits::default();
        for name in request.headers.names().filter(|name| self.headers.is_removed(name)) {
            // `authorization` is a credential, which that host checks for itself.
            let genuine = added.iter().any(|own| same_header(&String::from_utf8_lossy(own), name));
            if !genuine && name != "authorization" {
                edits.remove.push(name.into());
            }
        }
        write(state, IMPERSONATE, request.all(IMPERSONATE_USER).collect());
        Some(edits)
    }

    /// Gives a request of ours back what an earlier instance has taken from it.
    pub(in crate::flow) fn restore(&self, request: &mut Request) {
        if self.is_on() && !self.routing.is_for_other_host(request) {
            let lines = self.read(IMPERSONATE).into_iter();
            request.headers.extend(lines.map(|user| (IMPERSONATE_USER, user)));
        }
    }

    /// Keeps later instances from taking our identity headers for forged ones.
    pub(in crate::flow) fn note_added(&self, edits: &Edits, state: &mut StateEntries) {
        if self.is_on() {
            write(state, ADDED, edits.add.iter().map(|(name, _)| name.as_bytes()).collect());
        }
    }

    fn read(&self, key: &str) -> Vec<Vec<u8>> {
        let note = self.io.host.filter_state(key).unwrap_or_default();
        postcard::from_bytes(&note).unwrap_or_default()
    }
}

fn write(state: &mut StateEntries, key: &str, items: Vec<&[u8]>) {
    if !items.is_empty() {
        state.extend(postcard::to_allocvec(&items).map(|note| (key.into(), note)));
    }
}
