//! What happens to a request. It goes one way: own endpoints, route, credential, requirement,
//! headers. The result is a [`Decision`], and only the host acts on it.

mod backchannel;
mod callback;
mod endpoints;
mod forward;
mod guard;
mod login;
mod logout;
mod page;
mod refusal;
mod spa;

use std::rc::Rc;

pub use endpoints::find as find_endpoint;
pub use forward::Edits;

use crate::credential::Identity;
use crate::error::{Code, Failure, Result};
use crate::gate::Gate;
use crate::http::{Reply, Request};
use crate::runtime::Counter;
use crate::session::Jar;

pub struct Decision {
    pub action: Action,
    pub outcome: Outcome,
    /// Whose headers a forwarded request gets, or who was refused.
    pub identity: Option<Rc<Identity>>,
    /// Why the request was refused or redirected.
    pub failure: Option<Failure>,
    /// `Set-Cookie` lines for the response, be it ours or the app's.
    pub cookies: Vec<String>,
}

pub enum Action {
    Forward(Edits),
    Reply(Reply),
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
    pub fn name(self) -> &'static str {
        self.counter().name().strip_prefix("decisions_").unwrap_or_default()
    }

    fn counter(self) -> Counter {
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

/// One request on its way to a decision.
pub struct Exchange<'a> {
    pub gate: &'a Gate,
    pub request: &'a Request,
    pub jar: Jar<'a>,
    pub cookies: Vec<String>,
    identity: Option<Rc<Identity>>,
    failure: Option<Failure>,
    /// Where an error page's link leads, if not to the same address.
    retry: Option<String>,
}

pub async fn decide(gate: Rc<Gate>, request: Request) -> Decision {
    let jar = Jar::parse(request.all("cookie"), gate.config.session.as_ref());
    let mut x = Exchange {
        gate: &gate,
        request: &request,
        jar,
        cookies: Vec::new(),
        identity: None,
        failure: None,
        retry: None,
    };
    let (outcome, action) = match handle(&mut x).await {
        Ok(done) => done,
        Err(failure) => {
            let reply = refusal::reply(&x, &failure);
            let outcome = match failure.code.status() {
                401 => Outcome::Unauthenticated,
                403 => Outcome::Denied,
                _ => Outcome::Error,
            };
            x.failure = Some(failure);
            (outcome, Action::Reply(reply))
        }
    };
    gate.io.metrics.count(outcome.counter());
    // Arriving without a credential is how every visit starts, and not worth a line.
    if let Some(failure) = x.failure.as_ref().filter(|failure| failure.code != Code::NoCredential) {
        gate.warn(|| format!("{failure} (request {})", request.trace_id()));
    }
    Decision { action, outcome, identity: x.identity, failure: x.failure, cookies: x.cookies }
}

async fn handle(x: &mut Exchange<'_>) -> Result<(Outcome, Action)> {
    x.jar.check_complete()?;
    match find_endpoint(x.gate, x.request) {
        Some(endpoint) => {
            Ok((Outcome::Answered, Action::Reply(Box::pin(endpoints::serve(x, endpoint)).await?)))
        }
        None => guard::guard(x).await,
    }
}
