//! A JWT on its way from text to proof.

use serde_json::Value;

use super::expected::required_date;
use super::{Algorithm, Claims, Expected, Key, KeySet, Purpose};
use crate::encoding::from_base64url;
use crate::error::{Code, Failure, Result, quote};
use crate::limits;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// How long a logout token counts when it has no `exp`, which older providers leave out.
const LOGOUT_TOKEN_SECONDS: u64 = 600;

/// A token that has been read and nothing more.
pub struct Jwt<'a> {
    text: &'a str,
    header: Claims,
    claims: Claims,
}

impl<'a> Jwt<'a> {
    /// Whether `text` starts like a JWT. Some opaque tokens have dots too.
    pub fn resembles(text: &str) -> bool {
        let header = text.split_once('.').and_then(|(header, _)| object(header));
        header.is_some_and(|header| header.get("alg").is_some())
    }

    /// The bound on every token, JWT or not.
    pub fn check_size(token: &[u8]) -> Result<()> {
        let cause = || format!("{} bytes, and the limit is {}", token.len(), limits::TOKEN_BYTES);
        if token.len() <= limits::TOKEN_BYTES {
            Ok(())
        } else {
            Err(Code::TokenTooLarge.because(cause()))
        }
    }

    pub fn parse(text: &'a str) -> Result<Self> {
        Self::check_size(text.as_bytes())?;
        let read = || {
            let (signed, _) = text.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some(Self { text, header: object(header)?, claims: object(claims)? })
        };
        read().ok_or_else(|| {
            Code::TokenMalformed.because("not three base64url parts with a JSON header and claims")
        })
    }

    /// For choosing a provider or comparing tokens, never for admitting anyone.
    pub fn unverified_claims(&self) -> &Claims {
        &self.claims
    }

    /// The same, to keep.
    pub fn into_unverified_claims(self) -> Claims {
        self.claims
    }

    pub fn is_logout_token(&self) -> bool {
        self.claims.get("events").is_some_and(|events| events.get(LOGOUT_EVENT).is_some())
            || self.header.text("typ").is_some_and(|typ| typ.to_lowercase().ends_with("logout+jwt"))
    }

    /// Every check but the signature.
    pub fn check(&self, expected: &Expected, purpose: Purpose) -> Result<Checked<'a>> {
        let algorithm = self.algorithm(expected)?;
        let claims = &self.claims;
        if !expected.issuer.issued(claims) {
            return Err(Code::TokenIssuer.because(format!(
                "expected issuer {:?}, found {}",
                expected.issuer.name,
                quote(claims.text("iss").unwrap_or_default())
            )));
        }
        if !matches!(purpose, Purpose::Logout) {
            require(!self.is_logout_token(), "a logout token is not a credential")?;
            require(claims.text("sub").is_some(), "sub is missing")?;
            required_date(claims, "exp")?;
        }
        match purpose {
            Purpose::Bearer => expected.check_audience(expected.audience_claim.find(claims))?,
            _ => {
                expected.check_client(claims)?;
                required_date(claims, "iat")?;
                expected.check_started(claims, "iat")?;
            }
        }
        match purpose {
            Purpose::Session { lifetime } => expected.check_age(claims, lifetime)?,
            _ => expected.check_period(claims)?,
        }
        match purpose {
            Purpose::Login { nonce } => {
                require(claims.text("nonce") == Some(nonce), "nonce is not that of this login")?;
            }
            Purpose::Logout => self.check_logout(expected)?,
            _ => {}
        }
        Ok(Checked { text: self.text, algorithm, key_id: self.header.text("kid").map(Into::into) })
    }

    fn algorithm(&self, expected: &Expected) -> Result<Algorithm> {
        // RFC 7515 §4.1.11: we understand no extension, so none may be critical.
        if self.header.get("crit").is_some() {
            return Err(Code::TokenMalformed.because("the header has critical extensions"));
        }
        let allowed =
            |found: &_| expected.algorithms.is_empty() || expected.algorithms.contains(found);
        self.header.get("alg").and_then(Algorithm::named).filter(allowed).ok_or_else(|| {
            let found = quote(self.header.text("alg").unwrap_or_default());
            Code::TokenAlgorithm.because(format!("algorithm {found} is not allowed"))
        })
    }

    /// OpenID Connect Back-Channel Logout §2.6.
    fn check_logout(&self, expected: &Expected) -> Result<()> {
        let claims = &self.claims;
        let event = claims.get("events").and_then(|events| events.get(LOGOUT_EVENT));
        require(event.is_some_and(Value::is_object), "the logout event is missing")?;
        require(!claims.0.contains_key("nonce"), "a logout token must not have a nonce")?;
        require(claims.text("sid").or(claims.text("sub")).is_some(), "sid and sub are missing")?;
        expected.check_age(claims, LOGOUT_TOKEN_SECONDS)
    }
}

/// Does the arithmetic of a signature check, or knows its result already.
pub trait SignatureVerifier {
    fn verifies(&self, key: &Key, token: &SignedToken) -> Result<bool>;
}

/// A token as a signature check sees it.
pub struct SignedToken<'a> {
    pub algorithm: Algorithm,
    pub message: &'a [u8],
    pub signature: &'a [u8],
}

/// A token whose claims are in order. It may have to wait for keys, so it keeps only the text:
/// parsed, a stranger's JSON can take sixty times the room.
pub struct Checked<'a> {
    text: &'a str,
    algorithm: Algorithm,
    key_id: Option<String>,
}

impl Checked<'_> {
    pub fn verify(&self, keys: &KeySet, verifier: &impl SignatureVerifier) -> Result<Verified> {
        let malformed = || Code::TokenMalformed.because("the signature is not base64url");
        let (message, signature) = self.text.rsplit_once('.').ok_or_else(malformed)?;
        let signature = from_base64url(signature).ok_or_else(malformed)?;
        let token = SignedToken {
            algorithm: self.algorithm,
            message: message.as_bytes(),
            signature: &signature,
        };

        for key in keys.keys.iter().filter(|key| self.may_be_by(key)).take(limits::KEYS_TRIED) {
            if verifier.verifies(key, &token)? {
                let claims = message.split_once('.').and_then(|(_, claims)| object(claims));
                return Ok(Verified {
                    claims: claims.ok_or_else(malformed)?,
                    keys: KeySetId::of(keys),
                });
            }
        }
        Err(self.unsigned(keys))
    }

    fn may_be_by(&self, key: &Key) -> bool {
        let named = self.key_id.is_none() || key.id.is_none() || key.id == self.key_id;
        named && key.serves(self.algorithm)
    }

    fn unsigned(&self, keys: &KeySet) -> Failure {
        let Some(id) = &self.key_id else {
            return Code::TokenKeyUnknown.because("it names no key, and none of the issuer's fits");
        };
        if keys.keys.iter().all(|key| key.id != self.key_id) {
            return Code::TokenKeyUnknown.because(format!("the issuer has no key {}", quote(id)));
        }
        Code::TokenSignature.because(format!(
            "not signed by key {} with {:?}",
            quote(id),
            self.algorithm
        ))
    }
}

/// Enough of a key set's digest for a cached result to tell whether the keys have changed.
#[derive(Clone, Copy, PartialEq)]
pub struct KeySetId([u8; 11]);

impl KeySetId {
    pub fn of(keys: &KeySet) -> Self {
        Self(keys.digest.first_chunk().copied().unwrap_or_default())
    }
}

/// Proof that a token passed every check.
pub struct Verified {
    claims: Claims,
    keys: KeySetId,
}

impl Verified {
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    pub fn into_claims(self) -> Claims {
        self.claims
    }

    /// The key set that vouched for it.
    pub fn keys(&self) -> KeySetId {
        self.keys
    }
}

fn object(part: &str) -> Option<Claims> {
    serde_json::from_slice(&from_base64url(part)?).ok()
}

fn require(condition: bool, otherwise: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Code::TokenClaims.because(otherwise)) }
}
