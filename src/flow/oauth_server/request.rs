//! A client's authorization request (RFC 6749 §4.1.1), and the way back to the client.

use serde::{Deserialize, Serialize};

use super::AuthorizationServer;
use super::clients::{Client, Source};
use super::registration::bad_uri;
use crate::config::Route;
use crate::encoding::from_base64url;
use crate::error::{Code, Failure, Result, quote};
use crate::http::{RedirectUri, Reply, form, form_value, is_same_url, with_query};
use crate::policy::scopes;
use crate::runtime::ClientAddress;
use crate::session::cookie::Site;
use crate::session::grant::Grant;

const STATE_BYTES: usize = 2048;

/// A client, and a place that it has been shown to own. Until then, no error is a redirect.
pub struct Requester {
    pub id: String,
    pub client: Client,
    pub source: Source,
    pub way_back: WayBack,
}

#[derive(Serialize, Deserialize)]
pub struct WayBack {
    pub redirect_uri: RedirectUri,
    state: Option<String>,
}

impl WayBack {
    /// With our issuer, so that a client of several servers cannot mix them up (RFC 9207).
    pub fn send(&self, site: &Site, fields: &[(&str, &str)]) -> Reply {
        let mut fields = fields.to_vec();
        fields.extend(self.state.as_deref().map(|state| ("state", state)));
        fields.push(("iss", &site.origin.text));
        Reply::new(303).header("location", with_query(self.redirect_uri.as_str(), &form(&fields)))
    }

    pub fn send_error(&self, site: &Site, failure: &Failure) -> Reply {
        let description = failure.shown.as_deref().unwrap_or(failure.code.message());
        self.send(site, &[("error", failure.code.name()), ("error_description", description)])
    }
}

impl AuthorizationServer {
    pub(super) async fn requester(
        &self,
        site: &Site,
        query: &[u8],
        asker: ClientAddress,
    ) -> Result<Requester> {
        let id = required(query, "client_id")?;
        let (client, source) = self.clients.find(site, &id, asker).await?;
        let named = match (optional(query, "redirect_uri")?, client.redirect_uris.as_slice()) {
            (Some(named), _) => named,
            (None, [only]) => only.as_str().into(),
            (None, _) => return Err(bad_uri("redirect_uri is missing.".into())),
        };
        let redirect_uri = self.allowed_uri(named)?;
        if !client.redirect_uris.iter().any(|own| own.matches(&redirect_uri)) {
            let uri = quote(redirect_uri.as_str());
            return Err(bad_uri(format!("{uri} is not one of the client's redirect URIs.")));
        }
        let state = optional(query, "state")?;
        if state.as_ref().is_some_and(|state| state.len() > STATE_BYTES) {
            return Err(bad_request(&format!("state has over {STATE_BYTES} bytes.")));
        }
        let way_back = WayBack { redirect_uri, state };
        Ok(Requester { id, client, source, way_back })
    }

    /// What `requester` asks for. Scopes that mean nothing at the resource are left out.
    pub(super) fn requested_grant(&self, requester: &Requester, query: &[u8]) -> Result<Grant> {
        if required(query, "response_type")? != "code" {
            let problem = "response_type must be code.";
            return Err(Code::UnsupportedResponseType.because(problem).showing(problem));
        }
        let code_challenge = required(query, "code_challenge")?;
        if required(query, "code_challenge_method")? != "S256"
            || from_base64url(&code_challenge).is_none_or(|digest| digest.len() != 32)
        {
            return Err(bad_request("PKCE needs a code_challenge made with S256."));
        }

        let resource = self.requested_resource(query)?;
        let routes: Vec<&Route> =
            self.config.routes_issued_for(resource).map(|(_, route)| route).collect();
        let mut scopes = scopes::advertised(&self.config, &routes);
        let known = scopes::known(&self.config, &routes);
        let asked = optional(query, "scope")?.unwrap_or_default();
        if asked.split(' ').any(|scope| known.contains(&scope)) {
            scopes = known;
            scopes.retain(|scope| asked.split(' ').any(|own| own == *scope));
        }

        let uri = requester.way_back.redirect_uri.clone();
        Ok(Grant::new(&requester.id, uri, code_challenge, resource.into(), scopes.join(" ")))
    }

    /// RFC 8707. A site with one resource does not need to be told.
    fn requested_resource(&self, query: &[u8]) -> Result<&str> {
        let asked = optional(query, "resource").map_err(|f| f.reported_as(Code::InvalidTarget))?;
        let routes = self.config.routes.iter().filter(|route| self.config.issues_tokens_for(route));
        let mut urls: Vec<&str> =
            routes.filter_map(|route| Some(route.resource.as_ref()?.as_str())).collect();
        urls.retain(|url| asked.as_ref().is_none_or(|asked| is_same_url(asked, url)));
        urls.sort_unstable();
        urls.dedup();
        match urls.as_slice() {
            [only] => Ok(only),
            _ => Err(Code::InvalidTarget
                .because(format!("resource {} is none of ours", quote(asked.unwrap_or_default())))),
        }
    }
}

/// RFC 6749 §3.1: no field may come twice, and an empty one counts as absent.
pub fn optional(form: &[u8], name: &str) -> Result<Option<String>> {
    if form_urlencoded::parse(form).filter(|(key, _)| key == name).count() > 1 {
        return Err(bad_request(&format!("{name} is repeated.")));
    }
    Ok(form_value(form, name))
}

pub fn required(form: &[u8], name: &str) -> Result<String> {
    optional(form, name)?.ok_or_else(|| bad_request(&format!("{name} is missing.")))
}

pub fn bad_request(problem: &str) -> Failure {
    Code::InvalidRequest.because(problem).showing(problem)
}
