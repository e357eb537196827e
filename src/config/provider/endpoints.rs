//! Which endpoints a provider needs, and where to look for those that were not given.

use super::{Kind, Opaque, ProviderSettings};
use crate::encoding::{Digest, digest};
use crate::http::Url;
use crate::jose::Issuer;

/// A provider's endpoints, from the configuration or from discovery.
#[derive(Clone, Debug, Default)]
pub struct Endpoints {
    /// For a delegated provider, its `authorization`.
    pub authorization_endpoint: Option<Url>,
    /// For a delegated provider, its `token_decision`.
    pub token_endpoint: Option<Url>,
    pub userinfo_endpoint: Option<Url>,
    pub end_session_endpoint: Option<Url>,
    pub revocation_endpoint: Option<Url>,
    pub introspection_endpoint: Option<Url>,
    pub device_authorization_endpoint: Option<Url>,
    pub pushed_authorization_request_endpoint: Option<Url>,
    pub jwks_uri: Option<Url>,
    /// Whether authorization requests are pushed (RFC 9126).
    pub pushes: bool,
}

impl ProviderSettings {
    /// The endpoints that the configuration gives.
    pub fn given(&self) -> Endpoints {
        Endpoints {
            authorization_endpoint: self.authorization_endpoint.clone(),
            token_endpoint: self.token_endpoint.clone(),
            userinfo_endpoint: self.userinfo_endpoint.clone(),
            end_session_endpoint: self.end_session_endpoint.clone(),
            revocation_endpoint: self.revocation_endpoint.clone(),
            introspection_endpoint: self.introspection_endpoint.clone(),
            device_authorization_endpoint: self.device_authorization_endpoint.clone(),
            pushed_authorization_request_endpoint: self
                .pushed_authorization_request_endpoint
                .clone(),
            jwks_uri: self.jwks_uri.clone(),
            pushes: self.pushed_authorization == Some(true),
        }
    }

    /// The first endpoint that these settings need and `known` lacks.
    pub fn missing(&self, known: &Endpoints) -> Option<&'static str> {
        let userinfo = self.uses_userinfo() || self.opaque_tokens == Some(Opaque::Userinfo);
        let pushed = self.logs_in() && known.pushes;
        [
            ("authorization_endpoint", self.logs_in(), &known.authorization_endpoint),
            ("token_endpoint", self.logs_in(), &known.token_endpoint),
            ("jwks_uri", self.fetches_keys(), &known.jwks_uri),
            ("userinfo_endpoint", userinfo, &known.userinfo_endpoint),
            ("introspection_endpoint", self.introspects(), &known.introspection_endpoint),
            (
                "pushed_authorization_request_endpoint",
                pushed,
                &known.pushed_authorization_request_endpoint,
            ),
        ]
        .into_iter()
        .find_map(|(name, needed, url)| (needed && url.is_none()).then_some(name))
    }

    /// Differs where two settings would fetch their metadata or keys from different places.
    pub fn key_source(&self) -> Digest {
        let [discovery, keys] =
            [&self.discovery_url, &self.jwks_uri].map(|url| url.as_ref().map_or("", Url::as_str));
        let fetched = [self.kind as u8, self.fetches_keys().into()];
        digest(&[
            &fetched,
            self.issuer.as_bytes(),
            discovery.as_bytes(),
            keys.as_bytes(),
            self.cluster.as_bytes(),
        ])
    }

    pub fn fetches_keys(&self) -> bool {
        self.has_keys() && self.jwks.is_none()
    }

    pub fn discovers(&self) -> bool {
        self.missing(&self.given()).is_some()
    }

    /// Where metadata may be, the likelier place first: OpenID Connect Discovery §4 appends to
    /// the issuer's path, and RFC 8414 §3 inserts before it.
    pub fn discovery_urls(&self) -> Vec<Url> {
        if let Some(url) = &self.discovery_url {
            return vec![url.clone()];
        }
        let Ok(issuer) = Url::parse(&self.issuer.replace(Issuer::TENANT, "organizations")) else {
            return Vec::new();
        };
        let (origin, path) = (issuer.origin(), issuer.path().trim_end_matches('/'));
        let mut urls = [
            format!("{origin}{path}/.well-known/openid-configuration"),
            format!("{origin}/.well-known/oauth-authorization-server{path}"),
        ];
        if self.kind == Kind::Oauth2 {
            urls.reverse();
        }
        urls.iter().filter_map(|url| Url::parse(url).ok()).collect()
    }
}
