//! What a flow tells the host to do.

use std::rc::Rc;

use super::guard::mcp::BodyCheck;
use crate::credential::CookieCondition;
use crate::error::Failure;
use crate::http::Reply;
use crate::identity::Identity;
use crate::mcp::ListFilter;
use crate::revocation::Revocable;
use crate::runtime::Counter;

pub struct Decision {
    pub action: Action,
    pub outcome: Outcome,
    /// The number of the route that it is counted under.
    pub route: Option<usize>,
    /// Whom a forwarded request acts as, or who was refused.
    pub identity: Option<Rc<Identity>>,
    /// Why the request was refused or redirected.
    pub failure: Option<Failure>,
    /// Why it would have been refused, but for `dry_run`.
    pub dry_run_refusal: Option<Failure>,
    /// `Set-Cookie` lines for the response, be it ours or the app's.
    pub cookies: Vec<String>,
    /// To be asked again when the app responds.
    pub cookie_condition: Option<CookieCondition>,
    /// No shared cache may keep the app's response.
    pub private_response: bool,
    /// For `revocation.close_streams`.
    pub closed_with: Option<Revocable>,
    pub filter_state: StateEntries,
    /// With this, only the head may move on, with its edits. The rest of the decision waits for
    /// [`Dispatcher::decide_body`](super::Dispatcher::decide_body).
    pub body_check: Option<Box<BodyCheck>>,
    /// For the app's response.
    pub list_filter: Option<ListFilter>,
}

/// Keys and values. Envoy puts `wasm.` before each key.
pub type StateEntries = Vec<(Rc<str>, Vec<u8>)>;

pub enum Action {
    Forward(Edits),
    Reply(Reply),
}

/// Changes to a request's headers, to be applied in this order.
#[derive(Default)]
pub struct Edits {
    pub remove: Vec<String>,
    /// An empty value removes the header.
    pub replace: Vec<(&'static str, Vec<u8>)>,
    pub add: Vec<(Rc<str>, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Allowed,
    Anonymous,
    Public,
    /// Sent to log in.
    Redirected,
    /// Served by one of our endpoints.
    Answered,
    Unauthenticated,
    Denied,
    Error,
}

impl Outcome {
    pub(super) fn of_refusal(failure: &Failure) -> Self {
        match failure.code.status() {
            401 => Self::Unauthenticated,
            403 => Self::Denied,
            _ => Self::Error,
        }
    }

    pub fn name(self) -> &'static str {
        self.counter().name().strip_prefix("decisions_").unwrap_or_default()
    }

    pub(super) fn counter(self) -> Counter {
        match self {
            Self::Allowed => Counter::Allowed,
            Self::Anonymous => Counter::Anonymous,
            Self::Public => Counter::Public,
            Self::Redirected => Counter::Redirected,
            Self::Answered => Counter::Answered,
            Self::Unauthenticated => Counter::Unauthenticated,
            Self::Denied => Counter::Denied,
            Self::Error => Counter::Failed,
        }
    }
}
