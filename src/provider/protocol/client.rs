//! Client authentication (RFC 6749 §2.3, RFC 7523), the same at every endpoint.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::metadata::Metadata;
use crate::config::{AssertionAudience, ClientAuth, ProviderConfig, Secret, TokenRequest};
use crate::encoding::base64url;
use crate::error::{Code, Result};
use crate::http::{Url, form};
use crate::runtime::{Call, Io};

pub type Fields<'a> = Vec<(&'a str, String)>;

/// Our client at one provider.
#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub provider: &'a ProviderConfig,
    pub metadata: &'a Metadata,
    /// For the time and the `jti` of an assertion.
    pub io: &'a Io,
}

impl Client<'_> {
    /// A POST of `fields` with the client's credentials.
    pub fn post(&self, url: &Url, mut fields: Fields, encoding: TokenRequest) -> Result<Call> {
        let id = self.provider.client_id();
        let secret = self.provider.client_secret.as_ref().map_or("", Secret::expose);
        let method = self.method(encoding);
        match method {
            ClientAuth::ClientSecretPost => fields.push(("client_secret", secret.into())),
            ClientAuth::PrivateKeyJwt => fields.extend([
                (
                    "client_assertion_type",
                    "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".into(),
                ),
                ("client_assertion", self.assertion(url)?),
            ]),
            ClientAuth::ClientSecretBasic | ClientAuth::None => {}
        }
        if method != ClientAuth::ClientSecretBasic
            && !fields.iter().any(|(name, _)| *name == "client_id")
        {
            fields.push(("client_id", id.into()));
        }
        let mut call = match encoding {
            TokenRequest::Form => {
                Call::post(url, "application/x-www-form-urlencoded", form(&fields))
            }
            TokenRequest::Json => {
                Call::post(url, "application/json", Value::from_iter(fields.clone()).to_string())
            }
        };
        const SECRET: [&str; 5] =
            ["code", "code_verifier", "refresh_token", "token", "client_assertion"];
        call.secrets.push(secret.into());
        call.secrets.extend(
            fields.into_iter().filter(|(name, _)| SECRET.contains(name)).map(|(_, value)| value),
        );
        if method == ClientAuth::ClientSecretBasic {
            // RFC 6749 §2.3.1: both parts are encoded first, so an id may hold `:` and a secret `+`.
            const RESERVED: &AsciiSet =
                &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
            let [id, secret] = [id, secret].map(|part| utf8_percent_encode(part, RESERVED));
            call.headers.push((
                "authorization",
                format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))),
            ));
        }
        Ok(call)
    }

    fn method(&self, encoding: TokenRequest) -> ClientAuth {
        self.provider.client_auth.unwrap_or(match self.provider.client_secret {
            None if self.provider.signer.is_some() => ClientAuth::PrivateKeyJwt,
            None => ClientAuth::None,
            Some(_) if self.metadata.secret_in_body || encoding == TokenRequest::Json => {
                ClientAuth::ClientSecretPost
            }
            Some(_) => ClientAuth::ClientSecretBasic,
        })
    }

    fn assertion(&self, url: &Url) -> Result<String> {
        let signer = self.provider.signer.as_ref();
        let signer = signer.ok_or_else(|| Code::Internal.because("client_key was not read"))?;
        let audience = match self.provider.client_assertion_audience {
            AssertionAudience::Issuer if !self.provider.issuer.is_empty() => &self.provider.issuer,
            AssertionAudience::TokenEndpoint => {
                self.metadata.endpoints.token_endpoint.as_ref().unwrap_or(url).as_str()
            }
            _ => url.as_str(),
        };
        let (id, now) = (self.provider.client_id(), self.io.now() / 1000);
        let unique = base64url(self.io.random::<16>()?);
        let claims = json!({"iss": id, "sub": id, "aud": audience, "jti": unique, "iat": now, "exp": now + 60});
        if self.metadata.wants_pss && self.provider.client_key_algorithm.is_none() {
            return signer.sign_preferring_pss(&claims);
        }
        signer.sign(&claims)
    }
}
