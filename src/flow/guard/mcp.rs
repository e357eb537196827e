//! A route's rules for an MCP server: what a body may ask for, and what a list may show.
//!
//! Such a request is decided in two steps. Its head is decided like any other, and moves on as far
//! as the `hold` filter. Only when its body has passed too does it get an outcome, which the
//! `guard` filter waits for.

use std::net::IpAddr;
use std::rc::Rc;

use serde_json::json;

use crate::config::{Config, Mcp};
use crate::error::{Code, Failure, Result, quote};
use crate::flow::decision::{Edits, StateEntries};
use crate::http::{Reply, Request};
use crate::identity::Identity;
use crate::mcp::{self, Body, Item, ListFilter};
use crate::policy::requirement::{self, Facts};
use crate::policy::{Captures, Rules};

/// Of a method or a name in filter state.
const STATE_CHARS: usize = 256;

/// One admitted caller, and the rules that its request has selected.
pub struct McpAccess {
    config: Rc<Config>,
    /// One for each route with such rules, under each reading of the path.
    routes: Vec<Captures>,
    caller: Rc<Identity>,
    who: Rc<Identity>,
    client: Option<IpAddr>,
}

/// A request whose head has passed, and whose body has yet to.
pub struct BodyCheck {
    pub(in crate::flow) request: Request,
    pub(in crate::flow) access: McpAccess,
}

/// Why a body, or one thing in it, is refused.
pub struct Refusal {
    pub failure: Failure,
    /// Those that the rule names.
    pub scopes: Vec<String>,
    pub is_dry_run: bool,
}

impl BodyCheck {
    pub fn limit(&self) -> usize {
        self.access.body_limit()
    }
}

impl McpAccess {
    /// `None` where no selected route has such rules.
    pub(super) fn new(
        config: &Rc<Config>,
        rules: &Rules,
        request: &Request,
        caller: &Rc<Identity>,
        who: &Rc<Identity>,
    ) -> Option<Self> {
        let mut routes = Vec::new();
        for (route, _) in rules.routes().filter(|(_, route)| route.mcp.is_some()) {
            routes.extend(rules.captures_of(route).map(|all| Captures { route, all: all.into() }));
        }
        if routes.is_empty() {
            return None;
        }
        let (config, caller, who) = (config.clone(), caller.clone(), who.clone());
        Some(Self { config, routes, caller, who, client: request.client })
    }

    /// Refuses what the head alone shows to be unreadable, and asks for an answer that is not.
    pub(super) fn check_head(&self, request: &Request, edits: &mut Edits) -> Result<()> {
        if request.all("upgrade").next().is_some() {
            return Err(mcp::unreadable("Messages over an upgraded connection cannot be checked."));
        }
        if request.method() == b"POST" && !request.has_body {
            return Err(mcp::unreadable("It is empty."));
        }
        if request.content_length().is_some_and(|size| size > self.body_limit() as u64) {
            return Err(self.too_large());
        }
        if request.all("accept-encoding").next().is_some() {
            edits.replace.push(("accept-encoding", b"identity".into()));
        }
        Ok(())
    }

    /// `None` for the empty body that some clients send with a GET or a DELETE.
    pub(in crate::flow) fn read(&self, request: &Request, bytes: &[u8]) -> Result<Option<Body>> {
        if bytes.len() > self.body_limit() {
            return Err(self.too_large());
        }
        if bytes.is_empty() && request.method() != b"POST" {
            return Ok(None);
        }
        mcp::check_headers(request)?;
        Body::parse(bytes).map(Some)
    }

    /// The refusal that counts most: one that is enforced, and that no further scope would cure.
    pub(in crate::flow) fn judge(&self, items: &[Item]) -> Option<Refusal> {
        let all = items.iter().flat_map(|&item| self.routes.iter().map(move |route| (item, route)));
        let refusals = all.filter_map(|(item, route)| self.judge_at(route, item));
        refusals.min_by_key(|own| (own.is_dry_run, own.failure.code == Code::InsufficientScope))
    }

    /// What only lacks a scope stays in a list, or no client would ever ask for that scope.
    pub(in crate::flow) fn into_list_filter(self) -> ListFilter {
        ListFilter::new(move |item| {
            let refusal = self.judge(&[item]);
            refusal.is_none_or(|own| own.is_dry_run || own.failure.code == Code::InsufficientScope)
        })
    }

    fn judge_at(&self, at: &Captures, item: Item) -> Option<Refusal> {
        let route = self.config.routes.get(at.route)?;
        let facts = Facts::new(&self.caller, self.client).acting_as(&self.who);
        let facts = Facts { captures: &at.all, ..facts };

        let (mut failure, scopes) = match mcp::requirements_for(route.mcp.as_ref()?, item) {
            Ok(found) => {
                let unmet = found.iter().find_map(|own| requirement::check(own, &facts).err())?;
                (unmet, requirement::needed_scopes(found.into_iter()))
            }
            Err(failure) => (failure, Vec::new()),
        };

        let (kind, name) = (item.primitive.name(), quote(item.name));
        failure.cause += &format!(", for the {kind} {name} in routes[{}].mcp", at.route);
        if failure.code == Code::Forbidden {
            failure = failure.showing(&format!("You may not use the {kind} {name}."));
        }
        let scopes = scopes.into_iter().map(Into::into).collect();
        Some(Refusal { failure, scopes, is_dry_run: self.config.is_dry_run(route) })
    }

    fn body_limit(&self) -> usize {
        let rules =
            self.routes.iter().filter_map(|at| self.config.routes.get(at.route)?.mcp.as_ref());
        rules.map(|own: &Mcp| own.max_body_bytes).min().unwrap_or_default()
    }

    fn too_large(&self) -> Failure {
        let problem = format!("The limit is {} bytes.", self.body_limit());
        Code::BodyTooLarge.because(&problem).showing(&problem)
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self { failure, scopes: Vec::new(), is_dry_run: false }
    }
}

/// A client shows this as the call's error and goes on, where a 403 would end its connection or
/// start another login.
pub fn as_call_error(request: &Request, body: &Body, failure: &Failure) -> Option<Reply> {
    let text = failure.shown.as_deref().filter(|_| failure.code == Code::Forbidden)?;
    let data = json!({"error": failure.code.name(), "request_id": request.trace_id()});
    Some(Reply::json(200, &body.errors(text, &data)?))
}

/// What `body` asks for, for the access log. `instance` starts each key.
pub fn state_entries(instance: &str, body: &Body, items: &[Item]) -> StateEntries {
    let methods: Vec<&str> = body.methods().collect();
    let names = items.iter().map(|item| item.name).collect();
    let mut entries = StateEntries::new();
    for (key, values) in [("mcp_method", methods), ("mcp_name", names)] {
        let characters = values.iter().flat_map(|value| [","].into_iter().chain([*value]));
        let characters = characters.skip(1).flat_map(str::chars).filter(|c| !c.is_control());
        let text: String = characters.take(STATE_CHARS).collect();
        if !text.is_empty() {
            entries.push((format!("{instance}.{key}").into(), text.into()));
        }
    }
    entries
}
