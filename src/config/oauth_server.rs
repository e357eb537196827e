//! The site as the authorization server of its protected resources.

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{Check, ensure};
use super::{Config, Paths, Route, cluster};
use crate::http::{Origin, RedirectUri, ReturnAddress};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OauthServer {
    /// The only places that a client can be sent back to. A loopback URI matches on any port, and
    /// may end in `*` for any rest.
    pub redirect_uris: Vec<RedirectUri>,
    /// Clients that need not register.
    #[serde(default)]
    pub clients: Vec<OauthClient>,
    /// Origins such as `https://claude.ai`. A client may name itself by the URL of a metadata
    /// document on one of them.
    #[serde(default)]
    pub client_origins: Vec<Origin>,
    /// The Envoy cluster for those origins, as for a provider.
    #[serde(default = "cluster::istio")]
    pub cluster: String,
    /// The most seconds that an access token lasts, up to 3600. It ends sooner if the provider's
    /// tokens do.
    #[serde(default = "ten_minutes")]
    pub access_token_s: u32,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OauthClient {
    /// The client has no secret: PKCE and its redirect URIs stand in for one.
    pub client_id: String,
    /// For the consent page. Default: `client_id`.
    pub name: Option<String>,
    /// Each must also be allowed by `oauth_server.redirect_uris`.
    pub redirect_uris: Vec<RedirectUri>,
}

fn ten_minutes() -> u32 {
    600
}

impl OauthServer {
    pub fn allows(&self, uri: &RedirectUri) -> bool {
        self.redirect_uris.iter().any(|allowed| allowed.covers(uri))
    }

    fn check(&self) -> Check {
        ensure(
            !self.redirect_uris.is_empty(),
            "redirect_uris",
            "is empty, so no client could work",
        )?;
        for (i, uri) in self.redirect_uris.iter().enumerate() {
            let text = uri.as_str();
            let start = text.strip_suffix('*').filter(|_| uri.is_loopback()).unwrap_or(text);
            let problem = "* may stand only at the end of a loopback URI's path";
            ensure(!start.contains('*'), &format!("redirect_uris[{i}]"), problem)?;
        }
        ensure((1..=3600).contains(&self.access_token_s), "access_token_s", "expected 1 to 3600")?;
        ensure(
            self.client_origins.iter().all(|origin| origin.secure || origin.is_loopback()),
            "client_origins",
            "must be https",
        )?;

        for (i, client) in self.clients.iter().enumerate() {
            let at = |key: &str| format!("clients[{i}].{key}");
            let is_new = self.clients.iter().take(i).all(|own| own.client_id != client.client_id);
            let problem = "each client needs an id of its own";
            ensure(is_new && !client.client_id.is_empty(), &at("client_id"), problem)?;
            let uris = &client.redirect_uris;
            ensure(
                !uris.is_empty()
                    && uris.iter().all(|uri| self.allows(uri) && !uri.as_str().contains('*')),
                &at("redirect_uris"),
                "expected one or more, without *, that oauth_server.redirect_uris allows",
            )?;
        }
        Ok(())
    }
}

impl Config {
    /// Whether the site itself issues the tokens for `route`.
    pub fn issues_tokens_for(&self, route: &Route) -> bool {
        let is_chosen = |name: &String| route.provider.as_ref().is_none_or(|only| only == name);
        self.oauth_server.is_some()
            && route.resource.is_some()
            && self.login_providers().any(|provider| is_chosen(&provider.name))
    }

    /// The routes of `resource` for which it does, with their numbers.
    pub fn routes_issued_for(&self, resource: &str) -> impl Iterator<Item = (usize, &Route)> {
        self.routes.iter().enumerate().filter(move |(_, route)| {
            route.resource.as_ref().is_some_and(|own| own.as_str() == resource)
                && self.issues_tokens_for(route)
        })
    }

    /// The one whose provider and step-up a login for `resource` uses. The widest comes last.
    pub fn login_route(&self, resource: &str) -> Option<(usize, &Route)> {
        self.routes_issued_for(resource).last()
    }

    /// Whether a login that is to return to `page` is for an OAuth client, and not for the browser.
    pub fn is_client_login(&self, page: &ReturnAddress) -> bool {
        page.origin.is_none()
            && self.paths.oauth_authorize.as_deref() == Some(page.path.without_query())
    }
}

/// Gives the server's endpoints their default paths, if it is on.
pub(super) fn complete_paths(paths: &mut Paths, server: Option<&OauthServer>) -> Check {
    let own = [
        (&mut paths.oauth_authorize, "authorize"),
        (&mut paths.oauth_token, "token"),
        (&mut paths.oauth_register, "register"),
        (&mut paths.oauth_revoke, "revoke"),
    ];
    for (path, name) in own {
        if server.is_some() {
            path.get_or_insert_with(|| format!("/oauth2/{name}"));
        } else {
            let key = format!("paths.oauth_{name}");
            ensure(path.is_none(), &key, "needs the top-level key oauth_server")?;
        }
    }
    Ok(())
}

pub(super) fn check(config: &Config) -> Check {
    let Some(server) = &config.oauth_server else { return Ok(()) };
    server.check().map_err(|e| e.within("oauth_server"))?;
    ensure(config.base_url.is_some(), "oauth_server", "needs base_url, which is its issuer")?;
    ensure(
        config.routes.iter().any(|route| config.issues_tokens_for(route)),
        "oauth_server",
        "needs a route with a resource, and a provider that logs users in for it",
    )?;
    Ok(())
}
