//! What pages of other origins may do: with the user's cookies, and with our replies.

use std::rc::Rc;

use super::routing::Routing;
use crate::config::Config;
use crate::error::{Code, Result, quote};
use crate::http::{Reply, Request};

pub struct CrossOrigin {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
}

impl CrossOrigin {
    /// For a request that a cookie identifies. `SameSite` does not stop a sibling subdomain.
    pub(super) fn check_cookie_use(&self, request: &Request) -> Result<()> {
        let enforced =
            self.config.session.as_ref().is_some_and(|own| own.trusted_origins.is_some());
        if !enforced || !request.can_act() {
            return Ok(());
        }

        let origin = request.header("origin");
        let own = match request.header("sec-fetch-site") {
            // With neither header, it is no browser's.
            b"" => origin.is_empty() || self.routing.is_own_origin(request, origin),
            relation => matches!(relation, b"same-origin" | b"none"),
        };
        if own || self.config.trusts_origin(origin) {
            return Ok(());
        }
        // Over plain http there is no Sec-Fetch-Site to tell the site's own form from a sandbox's.
        if origin == b"null" && request.header("sec-fetch-site").is_empty() {
            let hint = "The browser sent Origin: null. If the form is this site's own, its page has \
                        Referrer-Policy: no-referrer; use same-origin there, or serve it over https.";
            return Err(Code::OriginRefused.because(hint).showing(hint));
        }
        let cause = format!("origin {} is not in session.trusted_origins", quote(origin));
        Err(Code::OriginRefused.because(cause))
    }

    /// Lets a trusted origin read `reply`. A CORS filter after ours never sees its request.
    pub(super) fn share(&self, request: &Request, reply: Reply) -> Reply {
        let already_shared =
            reply.headers.iter().any(|(name, _)| *name == "access-control-allow-origin");
        if already_shared || !self.config.trusts_origin(request.header("origin")) {
            return reply;
        }
        reply.shared_with(request).header("access-control-allow-credentials", "true")
    }
}
