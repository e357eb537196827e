//! Where the filter's own endpoints are.

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{Check, ensure};
use super::routes::check_path;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Paths {
    /// The redirect URI's path: the provider sends the browser here after a login.
    pub callback: String,
    /// Starts a login. Takes `?rd=` for the page to return to and `?provider=`, or the `iss`,
    /// `login_hint` and `target_link_uri` of a login that the provider begins.
    pub login: String,
    /// Ends the session, here and at the provider. Takes `?rd=` for the page to end on.
    pub logout: String,
    /// The post-logout redirect URI's path: the page shown after a logout.
    pub signed_out: String,
    /// Receives OpenID Connect back-channel logouts.
    pub backchannel_logout: String,
    /// Receives OpenID Connect front-channel logouts.
    pub frontchannel_logout: Option<String>,
    /// Tells the caller who they are, as JSON.
    pub userinfo: Option<String>,
    /// Public facts about the client, for a CLI or a single-page app.
    pub client_config: Option<String>,
    /// A page that shows the user a token to copy.
    pub token_display: Option<String>,
    /// Redeems a single-page app's code.
    pub spa_token: Option<String>,
    /// Redeems a single-page app's refresh token.
    pub spa_refresh: Option<String>,
    /// Publishes the public keys of `assertion`. Default: `/oauth2/jwks`, with `assertion`.
    pub jwks: Option<String>,
    /// The authorization endpoint. Default: `/oauth2/authorize`, with `oauth_server`.
    pub oauth_authorize: Option<String>,
    /// The token endpoint. Default: `/oauth2/token`, with `oauth_server`.
    pub oauth_token: Option<String>,
    /// Registers clients. Default: `/oauth2/register`, with `oauth_server`.
    pub oauth_register: Option<String>,
    /// Revokes tokens. Default: `/oauth2/revoke`, with `oauth_server`.
    pub oauth_revoke: Option<String>,
    /// Where operators end all that a user holds. Default: `/oauth2/end-sessions`, with
    /// `revocation.operators`.
    pub end_sessions: Option<String>,
    /// Receives the Shared Signals events of the providers that have `security_events`.
    pub security_events: Option<String>,
    /// Answers 200 once keys and revocations are loaded, and 503 before. For a readiness probe.
    pub ready: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Callback,
    Login,
    Logout,
    SignedOut,
    BackchannelLogout,
    FrontchannelLogout,
    Userinfo,
    ClientConfig,
    TokenDisplay,
    SpaToken,
    SpaRefresh,
    Jwks,
    EndSessions,
    SecurityEvents,
    Ready,
    /// Its paths follow from `routes[].resource`.
    ResourceMetadata,
    Oauth(OauthEndpoint),
}

/// Those of `oauth_server`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OauthEndpoint {
    /// Its path is fixed.
    Metadata,
    Authorize,
    Token,
    Register,
    Revoke,
}

impl Endpoint {
    pub fn methods(self) -> &'static [&'static str] {
        match self {
            Self::BackchannelLogout
            | Self::EndSessions
            | Self::SecurityEvents
            | Self::SpaToken
            | Self::SpaRefresh => &["POST"],
            Self::Login | Self::Logout => &["GET", "POST"],
            Self::Callback | Self::FrontchannelLogout | Self::TokenDisplay => &["GET"],
            Self::SignedOut
            | Self::Userinfo
            | Self::ClientConfig
            | Self::Jwks
            | Self::Oauth(OauthEndpoint::Metadata)
            | Self::Ready
            | Self::ResourceMetadata => &["GET", "HEAD"],
            Self::Oauth(OauthEndpoint::Authorize) => &["GET", "POST"],
            Self::Oauth(_) => &["POST"],
        }
    }

    /// Whether scripts of any origin may call it. It then looks at no cookie.
    pub fn serves_any_origin(self) -> bool {
        matches!(self, Self::Oauth(own) if own != OauthEndpoint::Authorize)
    }
}

impl Default for Paths {
    fn default() -> Self {
        Self {
            callback: "/oauth2/callback".into(),
            login: "/oauth2/login".into(),
            logout: "/oauth2/logout".into(),
            signed_out: "/oauth2/signed-out".into(),
            backchannel_logout: "/oauth2/backchannel-logout".into(),
            frontchannel_logout: None,
            userinfo: None,
            client_config: None,
            token_display: None,
            spa_token: None,
            spa_refresh: None,
            jwks: None,
            oauth_authorize: None,
            oauth_token: None,
            oauth_register: None,
            oauth_revoke: None,
            end_sessions: None,
            security_events: None,
            ready: None,
        }
    }
}

impl Paths {
    pub const END_SESSIONS: &str = "/oauth2/end-sessions";

    /// Each endpoint that has a path, with its key and that path.
    pub fn all(&self) -> impl Iterator<Item = (Endpoint, &'static str, &str)> {
        [
            (Endpoint::Callback, "callback", Some(&self.callback)),
            (Endpoint::Login, "login", Some(&self.login)),
            (Endpoint::Logout, "logout", Some(&self.logout)),
            (Endpoint::SignedOut, "signed_out", Some(&self.signed_out)),
            (Endpoint::BackchannelLogout, "backchannel_logout", Some(&self.backchannel_logout)),
            (
                Endpoint::FrontchannelLogout,
                "frontchannel_logout",
                self.frontchannel_logout.as_ref(),
            ),
            (Endpoint::Userinfo, "userinfo", self.userinfo.as_ref()),
            (Endpoint::ClientConfig, "client_config", self.client_config.as_ref()),
            (Endpoint::TokenDisplay, "token_display", self.token_display.as_ref()),
            (Endpoint::SpaToken, "spa_token", self.spa_token.as_ref()),
            (Endpoint::SpaRefresh, "spa_refresh", self.spa_refresh.as_ref()),
            (Endpoint::Jwks, "jwks", self.jwks.as_ref()),
            (
                Endpoint::Oauth(OauthEndpoint::Authorize),
                "oauth_authorize",
                self.oauth_authorize.as_ref(),
            ),
            (Endpoint::Oauth(OauthEndpoint::Token), "oauth_token", self.oauth_token.as_ref()),
            (
                Endpoint::Oauth(OauthEndpoint::Register),
                "oauth_register",
                self.oauth_register.as_ref(),
            ),
            (Endpoint::Oauth(OauthEndpoint::Revoke), "oauth_revoke", self.oauth_revoke.as_ref()),
            (Endpoint::EndSessions, "end_sessions", self.end_sessions.as_ref()),
            (Endpoint::SecurityEvents, "security_events", self.security_events.as_ref()),
            (Endpoint::Ready, "ready", self.ready.as_ref()),
        ]
        .into_iter()
        .filter_map(|(endpoint, key, path)| Some((endpoint, key, path?.as_str())))
    }

    pub(super) fn check(&self) -> Check {
        for (i, (_, key, path)) in self.all().enumerate() {
            check_path(path, key)?;
            ensure(
                path.bytes().all(|b| b.is_ascii_graphic()),
                key,
                "must be ASCII, without spaces",
            )?;
            for (_, earlier, taken) in self.all().take(i) {
                ensure(path != taken, key, format!("is the same as paths.{earlier}"))?;
            }
        }
        Ok(())
    }
}
