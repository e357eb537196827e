//! One request on its way to a decision.

use std::rc::Rc;

use super::decision::StateEntries;
use super::guard::mcp::McpAccess;
use super::guard::repeat::Coverage;
use super::guard::token_sources;
use crate::config::{Config, TokenSource};
use crate::credential::{CookieUpdate, SessionCookies};
use crate::error::{Code, Failure, Result};
use crate::http::{LocalPath, Request};
use crate::identity::Identity;
use crate::limits;
use crate::revocation::Revocable;
use crate::runtime::Io;
use crate::session::cookie::{Jar, Site};

pub struct Exchange<'a> {
    pub request: &'a Request,
    pub jar: Jar<'a>,
    /// `Set-Cookie` lines for the response.
    pub set_cookies: Vec<String>,
    /// More of them, from a refresh.
    pub cookie_update: CookieUpdate,
    /// Whether it has a bearer token, good or bad.
    pub has_token: bool,
    /// Whether that came as a Basic password, which the app would take for one of its own.
    pub token_is_password: bool,
    /// The number of the route that it is counted under.
    pub route: Option<usize>,
    pub identity: Option<Rc<Identity>>,
    /// Why the request was redirected or is anonymous, for the log.
    pub failure: Option<Failure>,
    /// Why it would have been refused, but for `dry_run`.
    pub dry_run_refusal: Option<Failure>,
    /// Where an error page's link leads, if not to the same address.
    pub retry_link: Option<String>,
    /// What the challenge of a refusal says beside the error.
    pub challenge: Challenge,
    /// What was checked before the credential was removed, for a second run of the filter.
    pub coverage: Option<Coverage>,
    /// For `revocation.close_streams`.
    pub closed_with: Option<Revocable>,
    /// Set once the head has passed, on a route with `mcp`.
    pub mcp: Option<McpAccess>,
    /// Entries beside those that follow from the decision.
    pub filter_state: StateEntries,
}

#[derive(Default)]
pub struct Challenge {
    /// Separated by spaces.
    pub scope: String,
    /// Set at a protected resource.
    pub resource_metadata: Option<String>,
    /// The request's `Origin` is one that the resource lets read its refusals.
    pub shared_with_origin: bool,
    /// The route asks for `Basic`.
    pub basic: bool,
}

impl<'a> Exchange<'a> {
    pub fn new(request: &'a Request, config: &Config) -> Self {
        Self {
            request,
            jar: Jar::parse(request.all("cookie"), config.session.as_deref()),
            set_cookies: Vec::new(),
            cookie_update: CookieUpdate::default(),
            has_token: false,
            token_is_password: false,
            route: None,
            identity: None,
            failure: None,
            dry_run_refusal: None,
            retry_link: None,
            challenge: Challenge::default(),
            coverage: None,
            closed_with: None,
            mcp: None,
            filter_state: StateEntries::new(),
        }
    }

    pub fn session_cookies<'s>(&'s mut self, site: &'s Site) -> SessionCookies<'s> {
        SessionCookies {
            site,
            jar: &self.jar,
            authority: self.request.header(":authority"),
            update: &mut self.cookie_update,
        }
    }

    /// The address of this request, to come back to.
    pub fn here(&self, sources: &[TokenSource]) -> LocalPath {
        let clean = token_sources::target_without_tokens(sources, self.request);
        LocalPath::or_root(clean.as_deref().unwrap_or(self.request.target()))
    }

    /// Must come before any other wait.
    pub async fn read_body(&self, io: &Io) -> Result<Vec<u8>> {
        let too_large =
            || Code::BodyTooLarge.because(format!("the limit is {} bytes", limits::BODY_BYTES));
        if self.request.content_length().is_some_and(|size| size > limits::BODY_BYTES as u64) {
            return Err(too_large());
        }
        if !self.request.has_body {
            return Ok(Vec::new());
        }

        match io.body(self.request.id).await? {
            Some(body) if body.len() > limits::BODY_BYTES => Err(too_large()),
            Some(body) => Ok(body),
            None => Err(Code::BodyMissing.because(
                "the client is slow, or a later filter or the route answered before the body came",
            )),
        }
    }
}
