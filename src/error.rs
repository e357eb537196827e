//! Why a request was refused: a stable code for programs, a fixed sentence for people, and the
//! real cause for the log.

use std::fmt;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident $name:literal $status:literal $message:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(from = "String", into = "String")]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn status(self) -> u16 {
                match self { $(Self::$variant => $status),* }
            }

            /// What the client is told. It says nothing of the configuration.
            pub fn message(self) -> &'static str {
                match self { $(Self::$variant => $message),* }
            }
        }
    };
}

codes! {
    NoCredential "no_credential" 401 "You need to sign in."
    TokenMalformed "token_malformed" 401 "The token could not be read."
    TokenTooLarge "token_too_large" 401 "The token is too large."
    TokenAlgorithm "token_algorithm" 401 "The token's algorithm is not accepted."
    TokenKeyUnknown "token_key_unknown" 401 "The token was signed with an unknown key."
    TokenSignature "token_signature" 401 "The token's signature is wrong."
    TokenExpired "token_expired" 401 "The token has expired."
    TokenNotYetValid "token_not_yet_valid" 401 "The token is not valid yet."
    TokenIssuer "token_issuer" 401 "The token's issuer is not accepted."
    TokenAudience "token_audience" 401 "The token is meant for another audience."
    TokenClaims "token_claims" 401 "The token has a missing or wrong claim."
    TokenInactive "token_inactive" 401 "The provider does not accept the token."
    TokenBinding "token_binding" 401 "The token is bound to a key or certificate that this request does not prove."
    SessionInvalid "session_invalid" 401 "Your session could not be read."
    SessionExpired "session_expired" 401 "Your session has expired."
    RefreshRefused "refresh_refused" 401 "The provider did not renew your session."
    LoggedOut "logged_out" 401 "You have been signed out."
    WrongProvider "wrong_provider" 401 "This page needs a sign-in with another provider."
    PasswordRefused "password_refused" 401 "The user name or password is wrong."
    ApiKeyRefused "api_key_refused" 401 "The API key is unknown, expired or revoked."
    CertificateRefused "certificate_refused" 401 "The client certificate is not accepted."
    StepUpRequired "step_up_required" 401 "This page needs a stronger or more recent sign-in."
    StepUpFailed "step_up_failed" 403 "Your sign-in was not strong or recent enough for this page."
    Forbidden "forbidden" 403 "Your account does not have access to this page."
    InsufficientScope "insufficient_scope" 403 "Your token lacks a scope that this page needs."
    ImpersonationDenied "impersonation_denied" 403 "You may not act as that user."
    GroupsOverage "groups_overage" 403 "You are in too many groups for the provider to list them."
    LoginDenied "login_denied" 403 "The provider did not allow the sign-in."
    OriginRefused "origin_refused" 403 "This address does not serve that kind of request."
    LoginStale "login_stale" 400 "This sign-in is too old or already used, or cookies are blocked."
    LoginLoop "login_loop" 400 "You signed in, but your browser did not bring the session back."
    LoginFailed "login_failed" 400 "The sign-in could not be completed."
    HostNotAllowed "host_not_allowed" 400 "This host name is not served here."
    PathAmbiguous "path_ambiguous" 400 "The path can be read in too many ways."
    BadRequest "bad_request" 400 "The request is not valid."
    InvalidRequest "invalid_request" 400 "The OAuth request is not valid."
    InvalidClient "invalid_client" 400 "This application is not known here."
    InvalidClientMetadata "invalid_client_metadata" 400 "This application cannot be registered."
    InvalidRedirectUri "invalid_redirect_uri" 400 "This application's redirect URI is not allowed."
    InvalidTarget "invalid_target" 400 "The resource is missing, or not the right one."
    InvalidGrant "invalid_grant" 400 "The code or token is not valid, or no longer."
    UnsupportedResponseType "unsupported_response_type" 400 "That response type is not supported."
    UnsupportedGrantType "unsupported_grant_type" 400 "That grant type is not supported."
    NotFound "not_found" 404 "There is no such document here."
    McpUnreadable "mcp_unreadable" 400 "The MCP message could not be checked."
    MethodNotAllowed "method_not_allowed" 405 "This address does not accept that method."
    BodyMissing "body_missing" 408 "The request's body did not arrive."
    BodyTooLarge "body_too_large" 413 "The request's body is too large."
    MediaType "unsupported_media_type" 415 "This address accepts only JSON."
    RateLimited "rate_limited" 429 "There have been too many attempts."
    SessionTooLarge "session_too_large" 500 "Your account's tokens are too large for cookies, usually because of many groups."
    FilterRepeated "filter_repeated" 500 "The sign-in service met this request twice, and cannot check it again."
    McpNotHeld "mcp_not_held" 500 "Envoy lacks the hold filter that rules for MCP need."
    Internal "internal_error" 500 "Something went wrong in the sign-in service."
    McpAnswer "mcp_answer" 502 "The MCP server's answer could not be checked."
    ProviderUnavailable "provider_unavailable" 503 "The sign-in provider is not answering."
    ProviderMisconfigured "provider_misconfigured" 503 "Sign-in is not set up correctly on this site."
    Unsupported "unsupported" 503 "The sign-in provider uses a feature that this site does not support."
    Overloaded "overloaded" 503 "The sign-in service is busy."
}

impl Code {
    /// `cause` goes to the log. Outside text in it must pass through [`quote`].
    pub fn because(self, cause: impl Into<String>) -> Failure {
        Failure { code: self, cause: cause.into(), shown: None, challenge: None }
    }

    /// Whether other keys could help. Some issuers replace a key and keep its id.
    pub fn is_about_keys(self) -> bool {
        matches!(self, Self::TokenKeyUnknown | Self::TokenSignature)
    }

    /// Whether the same request may succeed later, so that nothing should be given up.
    pub fn is_temporary(self) -> bool {
        matches!(self.status(), 429 | 503)
    }
}

/// Stored by name, so that replicas of different releases agree.
impl From<Code> for String {
    fn from(code: Code) -> Self {
        code.name().into()
    }
}

impl From<String> for Code {
    fn from(name: String) -> Self {
        Self::ALL.iter().copied().find(|code| code.name() == name).unwrap_or(Self::Internal)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub code: Code,
    pub cause: String,
    /// Text for the client beside the fixed message, such as a provider's reason.
    pub shown: Option<String>,
    /// Parameters for the `Bearer` challenge.
    pub challenge: Option<String>,
}

impl Failure {
    pub fn showing(self, text: &str) -> Self {
        Self { shown: Some(text.chars().take(500).collect()), ..self }
    }

    pub fn challenging(self, parameters: String) -> Self {
        Self { challenge: Some(parameters), ..self }
    }

    /// The same cause under the code that the caller's client needs.
    pub fn reported_as(self, code: Code) -> Self {
        Self { code, ..self }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "code={} {}", self.code.name(), self.cause)
    }
}

/// Outside text made fit for a log line: short, in quotes, with control characters escaped.
pub fn quote(text: impl AsRef<[u8]>) -> String {
    const MOST: usize = 200;
    let text = text.as_ref();
    let short = String::from_utf8_lossy(text.get(..MOST).unwrap_or(text));
    format!("{short:?}{}", if text.len() > MOST { "..." } else { "" })
}

/// The first few of a list for a log line, each [`quote`]d.
pub fn quote_list(items: impl IntoIterator<Item: AsRef<str>>) -> String {
    const MOST: usize = 5;
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(MOST).map(|item| quote(item.as_ref())).collect();
    format!("[{}{}]", shown.join(", "), if items.next().is_some() { ", ..." } else { "" })
}
