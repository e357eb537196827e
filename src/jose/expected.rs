//! What a provider's tokens must say of issuer, audience and time.

use serde_json::Value;

use super::{Algorithm, ClaimName, Claims, Issuer, texts};
use crate::error::{Code, Failure, Result, quote, quote_list};
use crate::http::is_same_url;

#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Bearer,
    /// An ID token fresh from the token endpoint, with the nonce of its login.
    Login {
        nonce: &'a str,
    },
    /// An ID token fresh from a refresh.
    Refresh,
    /// The ID token in a session. A refresh need not replace it, so it may have expired, but it
    /// cannot be older than a session can be.
    Session {
        lifetime: u64,
    },
    /// An access token fresh from the token endpoint. Its audience is some API.
    AccessToken,
    /// A signed reply of the userinfo endpoint.
    Userinfo,
    Logout,
    /// RFC 8417.
    SecurityEvent,
}

/// What a provider's tokens must say. Times are in seconds.
pub struct Expected<'a> {
    pub issuer: Issuer<'a>,
    pub client_id: &'a str,
    pub audiences: &'a [String],
    pub audience_claim: &'a ClaimName,
    /// The URLs of all protected resources, and that of the one that is being asked for.
    pub resources: &'a [String],
    pub resource: Option<&'a str>,
    /// Empty for all that are supported.
    pub algorithms: &'a [Algorithm],
    pub allows_padding: bool,
    pub now: u64,
    pub skew: u64,
}

impl Expected<'_> {
    pub fn check_issuer(&self, claims: &Claims) -> Result<()> {
        if self.issuer.issued(claims) {
            return Ok(());
        }
        let cause =
            format!("expected issuer {:?}, found {}", self.issuer.name, quote(claims.issuer()));
        Err(Code::TokenIssuer.because(cause))
    }

    /// `fallback` stands in for a bearer token's audience claim where that is absent.
    pub fn check_audience(&self, claims: &Claims, fallback: Option<&Value>) -> Result<()> {
        self.check_resource(claims)?;
        let audience = self.audience_claim.find(claims).or(fallback);
        if self.resource.is_some() || self.is_listed(audience) {
            return Ok(());
        }
        Err(wrong_audience(self.audiences, audience))
    }

    /// At a protected resource, `aud` must name it. Elsewhere, a token for a resource needs a
    /// listed audience in `aud` itself, whatever client it was issued to.
    pub fn check_resource(&self, claims: &Claims) -> Result<()> {
        let audience = claims.get("aud");
        let names = |resource: &str| {
            audience.into_iter().flat_map(texts).any(|name| is_same_url(&name, resource))
        };
        match self.resource {
            Some(resource) if !names(resource) => Err(wrong_audience(&[resource.into()], audience)),
            None if self.resources.iter().any(|resource| names(resource))
                && !self.is_listed(audience) =>
            {
                Err(wrong_audience(self.audiences, audience))
            }
            _ => Ok(()),
        }
    }

    /// For a message to us, which names us in `aud` whatever claim a bearer token uses.
    pub(super) fn check_listed(&self, claims: &Claims) -> Result<()> {
        let audience = claims.get("aud");
        if self.is_listed(audience) {
            Ok(())
        } else {
            Err(wrong_audience(self.audiences, audience))
        }
    }

    fn is_listed(&self, audience: Option<&Value>) -> bool {
        // The scheme and host of a URL have no case. A last slash may name another API.
        let is_same = |own: &str, name: &str| own.len() == name.len() && is_same_url(own, name);
        let mut names = audience.into_iter().flat_map(texts);
        names.any(|name| self.audiences.iter().any(|own| is_same(own, &name)))
    }

    /// Checks `exp` and `nbf`, where present.
    pub fn check_period(&self, claims: &Claims) -> Result<()> {
        if let Some(exp) = date(claims, "exp")?.filter(|exp| exp + self.skew <= self.now) {
            return Err(Code::TokenExpired.because(format!("it expired {} s ago", self.now - exp)));
        }
        self.check_started(claims, "nbf")
    }

    pub(super) fn check_issued_at(&self, claims: &Claims) -> Result<()> {
        required_date(claims, "iat")?;
        self.check_started(claims, "iat")
    }

    fn check_started(&self, claims: &Claims, name: &str) -> Result<()> {
        match date(claims, name)? {
            Some(start) if start > self.now + self.skew => Err(Code::TokenNotYetValid
                .because(format!("{name} is {} s in the future", start - self.now))),
            _ => Ok(()),
        }
    }

    /// OpenID Connect Core §3.1.3.7, steps 3 to 5. Other audiences beside the client are fine
    /// if they are trusted, or if `azp` says that the token was issued to the client.
    pub(super) fn check_client(&self, claims: &Claims) -> Result<()> {
        let names = || claims.get("aud").into_iter().flat_map(texts);
        let trusted =
            |name: &str| name == self.client_id || self.audiences.iter().any(|a| a == name);
        match claims.get("azp") {
            Some(party) if party != self.client_id => Err(Code::TokenAudience.because(format!(
                "expected azp {:?}, found {}",
                self.client_id,
                quote(party.to_string())
            ))),
            party
                if names().any(|name| name == self.client_id)
                    && (party.is_some() || names().all(|name| trusted(&name))) =>
            {
                Ok(())
            }
            _ => Err(wrong_audience(&[self.client_id.into()], claims.get("aud"))),
        }
    }

    pub(super) fn check_age(&self, claims: &Claims, most: u64) -> Result<()> {
        let age = self.now.saturating_sub(required_date(claims, "iat")?);
        if age > most + self.skew {
            return Err(Code::TokenExpired.because(format!("it was issued {age} s ago")));
        }
        Ok(())
    }
}

fn date(claims: &Claims, name: &str) -> Result<Option<u64>> {
    claims.get(name).map(|_| required_date(claims, name)).transpose()
}

pub(super) fn required_date(claims: &Claims, name: &str) -> Result<u64> {
    let wrong = || Code::TokenClaims.because(format!("{name} is missing or not a number"));
    claims.seconds(name).ok_or_else(wrong)
}

fn wrong_audience(expected: &[String], found: Option<&Value>) -> Failure {
    let found = quote_list(found.into_iter().flat_map(texts));
    Code::TokenAudience
        .because(format!("expected audience {}, found {found}", quote_list(expected)))
}
