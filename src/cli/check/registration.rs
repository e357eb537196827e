//! The URIs that a provider must be told of.

use serde::Serialize;

use crate::config::{Config, Kind, ProviderConfig};

/// Stands for the site's origin where no `base_url` gives it.
pub const ORIGIN: &str = "ORIGIN";

#[derive(Serialize)]
pub struct Registration {
    pub provider: String,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uri: Option<String>,
    pub backchannel_logout_uri: Option<String>,
    pub frontchannel_logout_uri: Option<String>,
}

impl Registration {
    pub fn new(config: &Config, provider: &ProviderConfig) -> Self {
        let origin = config.base_url.as_ref().map_or(ORIGIN, |base| &base.text);
        let uri_of = |wanted: &str| {
            let (.., path) = config.paths.all().find(|(_, key, _)| *key == wanted)?;
            Some(format!("{origin}{path}"))
        };
        let spa_uris = config.spa_redirect_uris.iter().map(|uri| uri.as_str().into());
        let after_logout = config.post_logout_url.as_ref().map(|url| url.as_str().into());

        // A plain OAuth 2 provider has no logout, unless the configuration names one.
        let is_oidc = provider.kind == Kind::Oidc;
        let logs_out = is_oidc || provider.end_session_endpoint.is_some();
        Self {
            provider: provider.name.clone(),
            redirect_uris: uri_of("callback").into_iter().chain(spa_uris).collect(),
            post_logout_redirect_uri: after_logout.or(uri_of("signed_out")).filter(|_| logs_out),
            backchannel_logout_uri: uri_of("backchannel_logout").filter(|_| is_oidc),
            frontchannel_logout_uri: uri_of("frontchannel_logout").filter(|_| is_oidc),
        }
    }

    pub fn lacks_origin(&self) -> bool {
        self.redirect_uris.iter().any(|uri| uri.starts_with(ORIGIN))
    }

    pub fn to_text(&self) -> String {
        let redirects = self.redirect_uris.iter().map(|uri| ("redirect URI", Some(uri)));
        let logouts = [
            ("post-logout redirect URI", self.post_logout_redirect_uri.as_ref()),
            ("back-channel logout URI (optional)", self.backchannel_logout_uri.as_ref()),
            ("front-channel logout URI", self.frontchannel_logout_uri.as_ref()),
        ];

        let mut text = format!("provider {}: register these URIs\n", self.provider);
        for (label, uri) in redirects.chain(logouts) {
            text.extend(uri.map(|uri| format!("  {label:<35} {uri}\n")));
        }
        if self.lacks_origin() {
            text += "  ORIGIN is each address that users open, such as http://localhost:10000; base_url fixes it.\n";
        }
        text
    }
}
