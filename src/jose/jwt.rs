//! A JWT on its way from text to proof.

use std::cell::Cell;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_PAD_INDIFFERENT;
use serde_json::Value;

use super::expected::required_date;
use super::{Algorithm, Claims, Expected, Issuer, Key, KeySet, Purpose};
use crate::error::{Code, Failure, Result, quote};
use crate::limits;

/// The `typ` of the assertions that we give to apps.
pub const ASSERTION_TYPE: &str = "oidc-gate+jwt";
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
    /// Whether `text` starts like a signed JWT. Some opaque tokens have dots too.
    pub fn resembles(text: &str) -> bool {
        header_of(text)
            .is_some_and(|header| header.get("alg").is_some() && header.get("enc").is_none())
    }

    /// Whether `text` is a JWE, which only its recipient can read.
    pub fn is_encrypted(text: &str) -> bool {
        header_of(text).is_some_and(|header| header.get("enc").is_some())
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

    /// The header's `typ`, in lower case and without `application/` (RFC 7515 §4.1.9).
    pub fn media_type(&self) -> String {
        let typ = self.header.text("typ").unwrap_or_default().to_ascii_lowercase();
        typ.trim_start_matches("application/").into()
    }

    pub fn is_security_event(&self) -> bool {
        let mut events = self.claims.get("events").and_then(Value::as_object).into_iter().flatten();
        self.media_type() == "secevent+jwt"
            || events.any(|(kind, _)| kind.starts_with("https://schemas.openid.net/secevent/"))
    }

    pub fn is_logout_token(&self) -> bool {
        self.claims.get("events").is_some_and(|events| events.get(LOGOUT_EVENT).is_some())
            || self.media_type().ends_with("logout+jwt")
    }

    /// Every check but the signature.
    pub fn check(&self, expected: &Expected, purpose: Purpose) -> Result<Checked<'a>> {
        if !expected.allows_padding && self.text.contains('=') {
            return Err(Code::TokenMalformed.because("its base64 is padded; see padded_base64"));
        }
        let algorithm = self.algorithm(expected)?;
        let claims = &self.claims;
        // OpenID Connect Core §5.3.2 does not insist on `iss` or `aud` in signed userinfo.
        let optional = |name| matches!(purpose, Purpose::Userinfo) && claims.get(name).is_none();
        if !optional("iss") {
            expected.check_issuer(claims)?;
        }

        match purpose {
            Purpose::Bearer => {
                self.check_credential()?;
                expected.check_audience(claims, None)?;
            }
            Purpose::Login { nonce } => {
                self.check_id_token(expected)?;
                require(claims.text("nonce") == Some(nonce), "nonce is not that of this login")?;
            }
            Purpose::Refresh | Purpose::Session { .. } => self.check_id_token(expected)?,
            Purpose::AccessToken => self.check_credential()?,
            Purpose::Userinfo if optional("aud") => {}
            Purpose::Userinfo => expected.check_client(claims)?,
            Purpose::Logout => self.check_logout(expected)?,
            Purpose::SecurityEvent => self.check_security_event(expected)?,
        }
        match purpose {
            Purpose::Session { lifetime } => expected.check_age(claims, lifetime)?,
            _ => expected.check_period(claims)?,
        }

        Ok(Checked {
            text: self.text,
            algorithm,
            key_id: self.header.text("kid").map(Into::into),
            issuer: claims.text("iss").unwrap_or(expected.issuer.name).into(),
            claims: Cell::new(None),
        })
    }

    fn check_credential(&self) -> Result<()> {
        require(!self.is_logout_token(), "a logout token is not a credential")?;
        require(!self.is_security_event(), "a security event is not a credential")?;
        require(self.media_type() != ASSERTION_TYPE, "our own assertion is not a credential")?;
        required_date(&self.claims, "exp").map(drop)
    }

    /// OpenID Connect Core §3.1.3.7.
    fn check_id_token(&self, expected: &Expected) -> Result<()> {
        self.check_credential()?;
        require(self.claims.text("sub").is_some(), "sub is missing")?;
        expected.check_client(&self.claims)?;
        expected.check_issued_at(&self.claims)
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
    /// It tells of something that has happened, so it has no age at which it stops counting.
    fn check_security_event(&self, expected: &Expected) -> Result<()> {
        expected.check_listed(&self.claims)?;
        expected.check_issued_at(&self.claims)?;
        let events = self.claims.get("events").and_then(Value::as_object);
        require(events.is_some_and(|all| !all.is_empty()), "events is missing")?;
        require(!self.is_logout_token(), "a logout token goes to paths.backchannel_logout")
    }

    fn check_logout(&self, expected: &Expected) -> Result<()> {
        let claims = &self.claims;
        match expected.client_id {
            "" => expected.check_listed(claims)?,
            _ => expected.check_client(claims)?,
        }
        expected.check_issued_at(claims)?;
        let event = claims.get("events").and_then(|events| events.get(LOGOUT_EVENT));
        require(event.is_some_and(Value::is_object), "the logout event is missing")?;
        require(!claims.0.contains_key("nonce"), "a logout token must not have a nonce")?;
        require(claims.text("sid").or(claims.text("sub")).is_some(), "sid and sub are missing")?;
        expected.check_age(claims, LOGOUT_TOKEN_SECONDS)
    }
}

/// Does the arithmetic of a signature check, or knows its result already.
pub trait SignatureVerifier {
    fn verifies(&self, key: &Key, token: &SignedToken) -> bool;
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
    issuer: String,
    /// Only while nothing has waited.
    claims: Cell<Option<Claims>>,
}

impl Checked<'_> {
    /// Saves [`Self::verify`] from parsing `jwt` again. Call [`Self::drop_claims`] before any wait.
    pub fn reuse_claims(&self, jwt: Jwt) {
        self.claims.set(std::ptr::eq(jwt.text, self.text).then_some(jwt.claims));
    }

    pub fn drop_claims(&self) {
        self.claims.set(None);
    }

    pub fn verify(&self, keys: &KeySet, verifier: &impl SignatureVerifier) -> Result<Verified> {
        let malformed = || Code::TokenMalformed.because("the signature is not base64url");
        let (message, signature) = self.text.rsplit_once('.').ok_or_else(malformed)?;
        let signature = decode(signature).ok_or_else(malformed)?;
        let token = SignedToken {
            algorithm: self.algorithm,
            message: message.as_bytes(),
            signature: &signature,
        };

        for key in self.candidates(keys) {
            if verifier.verifies(key, &token) {
                let claims = self.claims.take().or_else(|| object(message.split_once('.')?.1));
                return Ok(Verified {
                    claims: claims.ok_or_else(malformed)?,
                    keys: KeySetId::of(keys),
                });
            }
        }
        Err(self.unsigned(keys))
    }

    /// Roughly what [`Self::verify`] takes in the VM if no key fits, in tenths of a millisecond.
    pub fn cost(&self, keys: &KeySet) -> u64 {
        let (message, signature) = self.text.rsplit_once('.').unwrap_or_default();
        let arithmetic = match self.algorithm {
            Algorithm::ES256 => 10,
            Algorithm::ES384 => 40,
            Algorithm::EdDSA => 4,
            // RSA, whose signatures take 342 characters for each 2048 bits, up to 8192.
            _ => 2 * signature.len().div_ceil(342).clamp(1, 4).pow(2),
        };
        ((arithmetic + message.len() / 16_384) * self.candidates(keys).count()) as u64
    }

    fn candidates<'k>(&self, keys: &'k KeySet) -> impl Iterator<Item = &'k Key> {
        keys.keys.iter().filter(|key| self.may_be_by(key)).take(limits::KEYS_TRIED)
    }

    fn may_be_by(&self, key: &Key) -> bool {
        let named = self.key_id.is_none() || key.id.is_none() || key.id == self.key_id;
        named && key.serves(self.algorithm) && self.is_within_scope_of(key)
    }

    /// Entra's tenants share one key set, in which a key may name the one issuer that it signs for.
    /// That tenant's v1 tokens spell the issuer differently. `tid` is no guide: the signer picks it.
    fn is_within_scope_of(&self, key: &Key) -> bool {
        let Some(scope) = key.issuer.as_deref().filter(|name| name.contains("://")) else {
            return true;
        };
        scope.contains(Issuer::TENANT) || tenant_of(scope) == tenant_of(&self.issuer)
    }

    fn unsigned(&self, keys: &KeySet) -> Failure {
        let Some(id) = &self.key_id else {
            return Code::TokenKeyUnknown.because("it names no key, and none of the issuer's fits");
        };
        let Some(key) = keys.keys.iter().find(|key| key.id == self.key_id) else {
            return Code::TokenKeyUnknown.because(format!("the issuer has no key {}", quote(id)));
        };
        if !self.is_within_scope_of(key) {
            return Code::TokenIssuer
                .because(format!("key {} signs for another issuer", quote(id)));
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

/// The `T` of `https://HOST/T/` or `https://HOST/T/v2.0`.
fn tenant_of(issuer: &str) -> Option<&str> {
    issuer.trim_end_matches('/').trim_end_matches("/v2.0").rsplit('/').next()
}

fn header_of(token: &str) -> Option<Claims> {
    object(token.split_once('.')?.0)
}

/// [`Jwt::check`] refuses padding where it is not expected.
fn decode(part: &str) -> Option<Vec<u8>> {
    URL_SAFE_PAD_INDIFFERENT.decode(part).ok()
}

fn object(part: &str) -> Option<Claims> {
    serde_json::from_slice(&decode(part)?).ok()
}

fn require(condition: bool, otherwise: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Code::TokenClaims.because(otherwise)) }
}
