//! OAuth protected resources (RFC 9728), as MCP's authorization rules want them.

use std::rc::Rc;

use serde_json::json;

use crate::config::{Config, authorization_servers, metadata_path};
use crate::error::{Code, Result, quote};
use crate::flow::routing::Routing;
use crate::http::{Origin, Reply, Request, Url};
use crate::policy::{Rules, scopes};

pub fn metadata_url(resource: &Url) -> String {
    format!("{}{}", resource.origin(), metadata_path(resource))
}

/// Clients guess where metadata is. They take a 404 for "try the next", and a 401 for a failure.
pub fn is_guess_at_metadata(config: &Config, request: &Request) -> bool {
    const DOCUMENTS: [&str; 3] =
        ["oauth-protected-resource", "oauth-authorization-server", "openid-configuration"];
    let path = str::from_utf8(request.path()).unwrap_or_default();
    let name = path.split_once("/.well-known/").and_then(|(_, rest)| rest.split('/').next());
    name.is_some_and(|name| DOCUMENTS.contains(&name)) && config.resources().next().is_some()
}

pub struct Resources {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
}

impl Resources {
    /// It is public, and a client in a browser must be able to read it.
    pub(in crate::flow) fn metadata(&self, request: &Request) -> Result<Reply> {
        if request.is_preflight() {
            return Ok(
                Reply::preflight(request, &["GET"]).header("access-control-allow-origin", "*")
            );
        }
        let resource = self
            .routing
            .described_resource(request)
            .ok_or_else(|| Code::Internal.because("no such resource"))?;
        let routes =
            || self.config.routes.iter().filter(|route| route.resource.as_ref() == Some(resource));

        let mut issuers: Vec<String> = Vec::new();
        for issuer in routes().flat_map(|route| authorization_servers(&self.config, route)) {
            if !issuers.contains(&issuer) {
                issuers.push(issuer);
            }
        }
        let scopes = scopes::advertised(&self.config, &routes().collect::<Vec<_>>());
        let fields = [
            ("resource", json!(resource)),
            ("authorization_servers", json!(issuers)),
            ("bearer_methods_supported", json!(["header"])),
            ("scopes_supported", json!(scopes)),
        ];
        // RFC 9728 §3.2: an empty list is left out.
        let body = fields.into_iter().filter(|(_, value)| *value != json!([])).collect();
        Ok(Reply::json(200, &body).header("access-control-allow-origin", "*"))
    }

    /// The request's own `Host` vouches for nothing here: with DNS rebinding, a stranger's page
    /// has the same one.
    pub(in crate::flow) fn check_origin(
        &self,
        request: &Request,
        rules: &Rules,
        resource: &Url,
    ) -> Result<()> {
        let own = || Origin::split(resource.as_str()).map(|(origin, _)| origin);
        let is_allowed = |origin: &[u8]| {
            let is = |other: &Origin| other.text.as_bytes() == origin;
            own().as_ref().is_some_and(is)
                || self.config.base_url.as_deref().is_some_and(is)
                || self.config.trusts_origin(origin)
                || lists_origin(rules, origin)
        };
        match request.all("origin").find(|origin| !is_allowed(origin)) {
            Some(origin) => Err(Code::OriginRefused.because(format!(
                "origin {} is not in the route's allowed_origins",
                quote(origin)
            ))),
            None => Ok(()),
        }
    }
}

/// Whether the `allowed_origins` of every selected resource route have `origin`.
pub fn lists_origin(rules: &Rules, origin: &[u8]) -> bool {
    let mut routes = rules.routes().filter(|(_, route)| route.resource.is_some());
    rules.resource.is_some()
        && routes
            .all(|(_, route)| route.allowed_origins.iter().any(|own| own.text.as_bytes() == origin))
}
