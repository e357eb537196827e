//! What a bearer token, and its provider's answer about it, say beside who the user is.
//!
//! These only ever keep a token out, so a JWT's own are read even where its provider and not its
//! signature vouches for it.

use serde_json::Value;

use crate::config::ProviderConfig;
use crate::encoding::from_base64url;
use crate::error::{Code, Result, quote_list};
use crate::jose::{ASSERTION_TYPE, Claims, Jwt};
use crate::provider::Provider;
use crate::revocation::{Birth, Key, Lineage, Origin, seconds};

#[derive(Clone, Default)]
pub struct TokenTraits {
    kind: TokenKind,
    bindings: Vec<Binding>,
    sid: Option<Key>,
    subject: Option<Key>,
    subject_without_sid: Option<Key>,
    email: Option<Key>,
    /// In seconds.
    issued: Option<u64>,
    pub expires: Option<u64>,
}

/// Where two sources differ, the later one in this list counts.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum TokenKind {
    #[default]
    Unmarked,
    Access,
    Id,
    /// A refresh token, a logout token, or one of our own assertions.
    NoCredential,
}

#[derive(Clone, PartialEq)]
enum Binding {
    /// RFC 8705 §3.1: the certificate's SHA-256, here in hex.
    Certificate(String),
    /// For the log.
    Unsupported(String),
}

impl TokenTraits {
    pub fn of_jwt(jwt: &Jwt) -> Self {
        let claims = jwt.unverified_claims();
        let mut traits = Self::of_claims(claims);
        let media_type = jwt.media_type();
        if jwt.is_logout_token()
            || jwt.is_security_event()
            || ["rt+jwt", ASSERTION_TYPE].contains(&&*media_type)
            || media_type.contains("refresh")
        {
            traits.kind = TokenKind::NoCredential;
        }
        // Entra and Okta mark their access tokens only by these claims.
        if media_type == "at+jwt" || claims.get("scp").or(claims.get("idtyp")).is_some() {
            traits.kind = traits.kind.max(TokenKind::Access);
        }
        if traits.kind == TokenKind::Unmarked
            && claims.get("nonce").or(claims.get("at_hash")).is_some()
        {
            traits.kind = TokenKind::Id;
        }
        traits
    }

    /// Of a JWT, or of an introspection reply.
    pub fn of_claims(claims: &Claims) -> Self {
        let marks = ["typ", "token_type", "token_use", "tokenName"].map(|name| claims.text(name));
        let kinds = marks.iter().flatten().map(|mark| kind_named(&mark.to_ascii_lowercase()));
        let mut bindings = Vec::from_iter(claims.get("cnf").map(binding_named));
        if marks.iter().flatten().any(|mark| mark.eq_ignore_ascii_case("DPoP")) {
            bindings.push(Binding::Unsupported("a DPoP key".into()));
        }
        // `type` has many other uses, so it only ever keeps a token out.
        let refresh = claims.text("type").filter(|mark| mark.eq_ignore_ascii_case("refresh"));
        Self {
            kind: kinds.chain(refresh.map(|_| TokenKind::NoCredential)).max().unwrap_or_default(),
            bindings,
            sid: claims.text("sid").map(Key::sid),
            subject: claims.text("sub").map(Key::subject),
            subject_without_sid: claims.text("sub").map(Key::subject_without_sid),
            email: claims.text("email").map(Key::user),
            issued: claims.seconds("iat"),
            expires: claims.seconds("exp"),
        }
    }

    /// Userinfo answers only for an access token, and says nothing else of it.
    pub fn of_userinfo(claims: &Claims) -> Self {
        let Self { sid, subject, email, .. } = Self::of_claims(claims);
        Self { kind: TokenKind::Access, sid, subject, email, ..Self::default() }
    }

    pub fn and(&self, other: Self) -> Self {
        Self {
            kind: self.kind.max(other.kind),
            bindings: [self.bindings.clone(), other.bindings].concat(),
            sid: self.sid.or(other.sid),
            subject: self.subject.or(other.subject),
            subject_without_sid: self.subject_without_sid.or(other.subject_without_sid),
            email: self.email.or(other.email),
            issued: self.issued.or(other.issued),
            expires: self.expires.or(other.expires),
        }
    }

    pub fn check_is_credential(&self) -> Result<()> {
        if self.kind == TokenKind::NoCredential {
            return Err(Code::TokenClaims
                .because("a refresh token, a logout token or an assertion is not a credential"));
        }
        Ok(())
    }

    pub fn check_kind(&self, provider: &ProviderConfig) -> Result<()> {
        self.check_is_credential()?;
        if provider.access_tokens_only && self.kind != TokenKind::Access {
            return Err(Code::TokenClaims
                .because("access_tokens_only is set, and nothing marks it as an access token"));
        }
        Ok(())
    }

    /// The certificate that the token must come with. Fails for a binding that we cannot check.
    pub fn certificate(&self, provider: &ProviderConfig) -> Result<Option<&str>> {
        let mut needed = None;
        for binding in self.bindings.iter().filter(|_| !provider.ignore_token_binding) {
            let what = match binding {
                Binding::Certificate(hex) if *needed.get_or_insert(hex.as_str()) == *hex => {
                    continue;
                }
                Binding::Certificate(_) => "two certificates",
                Binding::Unsupported(what) => what,
            };
            let cause =
                format!("it is bound to {what}, which is not supported; see ignore_token_binding");
            return Err(Code::TokenBinding.because(cause));
        }
        Ok(needed)
    }

    pub fn lineage(&self, provider: &Provider, token: &str, user: &str) -> Lineage {
        // Without a date, it could be from a login after the logout.
        let may_be_from_a_login = self.kind != TokenKind::Access && self.issued.is_some();
        let origin = Origin {
            session: self.sid.or(self.subject_without_sid.filter(|_| may_be_from_a_login)),
            has_sid: self.sid.is_some(),
            subject: self.subject,
            user: Some(Key::user(user)),
            email: self.email,
        };
        let issued = self.issued.map(|iat| seconds(iat.saturating_mul(1000)));
        Lineage::new(provider.index, Key::token(token), origin, Birth::Token(issued))
    }
}

fn kind_named(mark: &str) -> TokenKind {
    match mark {
        "bearer" | "dpop" | "access" | "access_token" => TokenKind::Access,
        "id" | "id_token" => TokenKind::Id,
        "offline" | "logout" => TokenKind::NoCredential,
        _ if mark.contains("refresh") => TokenKind::NoCredential,
        _ => TokenKind::Unmarked,
    }
}

/// From a `cnf` claim (RFC 7800).
fn binding_named(confirmation: &Value) -> Binding {
    let methods: Vec<&String> =
        confirmation.as_object().into_iter().flat_map(|all| all.keys()).collect();
    let thumbprint = confirmation.get("x5t#S256").and_then(Value::as_str);
    match thumbprint.and_then(|text| from_base64url(text.trim_end_matches('='))) {
        Some(digest) if digest.len() == 32 && methods.len() == 1 => {
            Binding::Certificate(digest.iter().map(|byte| format!("{byte:02x}")).collect())
        }
        _ if confirmation.get("jkt").is_some() => Binding::Unsupported("a DPoP key".into()),
        _ => Binding::Unsupported(format!("cnf {}", quote_list(methods))),
    }
}
