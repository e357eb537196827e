//! Bearer tokens: JWTs by their signature, others by asking the one provider they belong to.

use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;

use super::cache::{Accepted, CredentialCache};
use super::token_traits::TokenTraits;
use crate::config::{JwtCheck, Opaque};
use crate::error::{Code, Result, quote, quote_list};
use crate::identity::{Identity, IdentityBuilder, Proof};
use crate::jose::{Checked, Expected, Jwt, Purpose, Verified};
use crate::limits::{self, Millis};
use crate::provider::protocol::profile;
use crate::provider::{CallPurpose, Profile, Provider, Providers, Requester};
use crate::revocation::Revocations;
use crate::runtime::{CacheKey, Io, SingleFlight};
use crate::session::grant::Sealed;

pub struct BearerTokens {
    pub io: Rc<Io>,
    pub providers: Rc<Providers>,
    pub revocations: Rc<Revocations>,
    pub identities: Rc<IdentityBuilder>,
    pub cache: Rc<CredentialCache>,
    pub lookups: SingleFlight<CacheKey, Result<Accepted>>,
}

/// Whom a token must have been issued for. The default is one of its provider's audiences.
#[derive(Default)]
pub struct Recipient<'a> {
    /// The URL of a protected resource.
    pub resource: Option<&'a str>,
    /// A route's own. They count in place of the resource, too.
    pub audiences: Option<&'a [String]>,
    /// The names of the providers that a resource's routes admit.
    pub providers: Vec<&'a str>,
}

impl<'a> Recipient<'a> {
    pub fn expected(&self, provider: &'a Provider) -> Expected<'a> {
        match self.audiences {
            Some(audiences) => Expected { audiences, ..provider.expected() },
            None => Expected { resource: self.resource, ..provider.expected() },
        }
    }

    /// For cache keys. No name is empty, so an empty field marks where the audiences start.
    fn fields(&self) -> impl Iterator<Item = &[u8]> {
        let audiences = self.audiences.into_iter().flatten().map(String::as_str);
        let separator = self.audiences.map(|_| "");
        let of_resource = self.resource.into_iter().chain(self.providers.iter().copied());
        of_resource.chain(separator).chain(audiences).map(str::as_bytes)
    }
}

/// A token that is not in the cache.
#[derive(Clone, Copy)]
struct Presented<'a> {
    text: &'a str,
    traits: &'a TokenTraits,
    recipient: &'a Recipient<'a>,
    requester: Requester,
}

/// How one provider would go on with a JWT.
enum Plan<'a> {
    Verify(Checked<'a>),
    LookUp(Opaque),
}

impl BearerTokens {
    pub async fn identify(&self, token: &[u8], recipient: &Recipient<'_>) -> Result<Rc<Identity>> {
        let key = self.cache_key(token, recipient);
        if let Some(accepted) = self.cache.get(key) {
            check_certificate(&accepted, || self.certificate())?;
            return Ok(accepted.identity);
        }

        // The host tells of the connection only before the first wait.
        let certificate = self.certificate();
        let accepted = Box::pin(self.check(token, recipient)).await?;
        let bound = check_certificate(&accepted, || certificate);
        let who = self.cache.put(key, accepted);
        bound.map(|()| who)
    }

    /// Whether no configured provider could have issued `token`.
    pub fn is_foreign(&self, token: &[u8]) -> bool {
        let text = str::from_utf8(token).unwrap_or_default();
        if token.len() > limits::TOKEN_BYTES
            || self.cache.contains(self.cache_key(token, &Recipient::default()))
        {
            return false;
        }
        if !Jwt::resembles(text) {
            return self.providers.for_opaque_token(text).is_none();
        }
        let Ok(jwt) = Jwt::parse(text) else { return true };
        self.providers.with_issuer(jwt.unverified_claims().issuer()).next().is_none()
    }

    /// Whether `token` is a JWT, or starts as some provider's opaque tokens do.
    pub fn has_known_form(&self, token: &[u8]) -> bool {
        let text = str::from_utf8(token).unwrap_or_default();
        let mut prefixes = self.providers.all().flat_map(|own| &own.config.opaque_prefixes);
        prefixes.any(|prefix| text.starts_with(prefix)) || Jwt::resembles(text)
    }

    fn cache_key(&self, token: &[u8], recipient: &Recipient) -> CacheKey {
        self.cache.key([b"bearer", token].into_iter().chain(recipient.fields()))
    }

    fn certificate(&self) -> Option<Vec<u8>> {
        self.io.host.attribute("connection.sha256_peer_certificate_digest")
    }

    async fn check(&self, token: &[u8], recipient: &Recipient<'_>) -> Result<Accepted> {
        Jwt::check_size(token)?;
        let text = str::from_utf8(token).unwrap_or_default();
        if text.is_empty() || !token.iter().all(u8::is_ascii_graphic) {
            return Err(Code::TokenMalformed.because("it is empty, or not printable ASCII"));
        }
        // No provider may be asked about one of ours.
        if Sealed::resembles_token(token) {
            return Err(Code::TokenAudience.because("it is one of our own, for a resource"));
        }
        let requester = Requester::Unauthenticated(self.io.client_address());
        let token = Presented { text, traits: &TokenTraits::default(), recipient, requester };
        self.revocations.wait_until_loaded().await?;
        if Jwt::resembles(text) {
            return self.check_jwt(token).await;
        }

        let Some((provider, method)) = self.providers.for_opaque_token(text) else {
            let what = if Jwt::is_encrypted(text) { "an encrypted JWT" } else { "not a JWT" };
            let cause = format!("it is {what}, and no provider takes such opaque tokens");
            return Err(Code::TokenMalformed.because(cause));
        };
        self.look_up(provider, method, token, None).await
    }

    /// Several providers may share an issuer, with different audiences. The first that fits decides.
    async fn check_jwt(&self, token: Presented<'_>) -> Result<Accepted> {
        // Parsed, a stranger's JSON can take sixty times the room, so it is gone before any wait.
        let (plans, traits) = {
            let jwt = Jwt::parse(token.text)?;
            let (plans, traits) = (self.plans(&jwt, token.recipient)?, TokenTraits::of_jwt(&jwt));
            if let Some((_, Ok(Plan::Verify(checked)))) = plans.first() {
                checked.reuse_claims(jwt);
            }
            (plans, traits)
        };
        traits.check_is_credential()?;
        let token = Presented { traits: &traits, ..token };

        let mut refusal = None;
        for (provider, plan) in plans {
            let result = match plan {
                Ok(Plan::Verify(checked)) => self.verify(provider, &checked, token).await,
                Ok(Plan::LookUp(method)) => self.look_up(provider, method, token, None).await,
                Err(failure) => Err(failure),
            };
            match result {
                Err(failure) if failure.code == Code::TokenAudience => {
                    refusal.get_or_insert(failure)
                }
                result => return result,
            };
        }
        Err(refusal
            .unwrap_or_else(|| Code::TokenIssuer.because("its issuer checks no bearer tokens")))
    }

    /// Everything that can be said without waiting, for each provider that has the token's issuer.
    fn plans<'a>(
        &self,
        jwt: &Jwt<'a>,
        recipient: &Recipient,
    ) -> Result<Vec<(&Rc<Provider>, Result<Plan<'a>>)>> {
        let claims = jwt.unverified_claims();
        let mut issuers: Vec<_> = self.providers.with_issuer(claims.issuer()).collect();
        if issuers.is_empty() {
            let known = quote_list(self.providers.all().map(|own| &own.config.issuer));
            let cause =
                format!("expected an issuer among {known}, found {}", quote(claims.issuer()));
            return Err(Code::TokenIssuer.because(cause));
        }

        // The provider whose client the token was issued to comes first. At a resource, whose
        // audience fits them all, those that it admits come next.
        let client =
            ["azp", "client_id", "cid", "appid"].into_iter().find_map(|name| claims.text(name));
        let admitted = |name: &str| recipient.providers.contains(&name);
        issuers.sort_by_key(|own| {
            (Some(own.config.client_id()) != client, !admitted(&own.config.name))
        });
        Ok(issuers.into_iter().filter_map(|own| Some((own, plan(own, jwt, recipient)?))).collect())
    }

    async fn verify(
        &self,
        provider: &Rc<Provider>,
        checked: &Checked<'_>,
        token: Presented<'_>,
    ) -> Result<Accepted> {
        let mut verifying = pin!(provider.verify(token.requester, checked, self.io.now()));
        let verified = poll_fn(|context| {
            let progress = verifying.as_mut().poll(context);
            checked.drop_claims();
            progress
        })
        .await?;
        if provider.config.jwt_check == JwtCheck::Both {
            return self.look_up(provider, Opaque::Introspection, token, Some(verified)).await;
        }
        self.accept(
            provider,
            token.text,
            token.traits,
            Proof { token: Some(verified), profile: None },
        )
        .await
    }

    /// Asks once for all requests that wait with this token.
    async fn look_up(
        &self,
        provider: &Rc<Provider>,
        method: Opaque,
        token: Presented<'_>,
        verified: Option<Verified>,
    ) -> Result<Accepted> {
        let fields = [b"lookup", provider.config.name.as_bytes(), token.text.as_bytes()];
        let key = self.cache.key(fields.into_iter().chain(token.recipient.fields()));
        self.cache.check_not_refused(key)?;
        let _permit = self.providers.wait_permit(token.requester)?;

        let work = async {
            let profile = ask(provider, method, token).await?;
            let traits = token.traits.and(match method {
                Opaque::Introspection => TokenTraits::of_claims(profile.claims()),
                Opaque::Userinfo => TokenTraits::of_userinfo(profile.claims()),
            });
            self.accept(
                provider,
                token.text,
                &traits,
                Proof { token: verified, profile: Some(&profile) },
            )
            .await
        };
        let result = self.lookups.share(key, Box::pin(work)).await;
        if let Err(failure) = &result
            && !failure.code.is_temporary()
        {
            self.cache.put_refusal(key, failure);
        }
        result
    }

    async fn accept(
        &self,
        provider: &Rc<Provider>,
        token: &str,
        traits: &TokenTraits,
        proof: Proof<'_>,
    ) -> Result<Accepted> {
        let config = &provider.config;
        traits.check_kind(config)?;
        let certificate = traits.certificate(config)?.map(Rc::from);

        let skew = provider.expected().skew;
        let mut until = traits.expires.map_or(Millis::MAX, |exp| (exp + skew) * 1000);
        if proof.profile.is_some() {
            until = until.min(self.io.now() + u64::from(config.lookup_cache_s) * 1000);
        }
        let keys = proof.token.as_ref().map(Verified::keys);
        let identity = self.identities.for_token(config, proof, token, traits.expires)?;
        let lineage = traits.lineage(provider, token, &identity.user);
        if self.revocations.has_token_ended(&lineage).await {
            return Err(Code::LoggedOut.because("the token's session has been logged out"));
        }
        Ok(Accepted {
            identity: identity.with_lineage(lineage).into(),
            until,
            provider: Some(provider.clone()),
            keys,
            certificate,
        })
    }
}

/// RFC 8705 §3. The TLS handshake has proved the key, so any issuer of the certificate will do.
fn check_certificate(accepted: &Accepted, shown: impl FnOnce() -> Option<Vec<u8>>) -> Result<()> {
    let Some(needed) = &accepted.certificate else { return Ok(()) };
    match shown().filter(|digest| !digest.is_empty()) {
        Some(digest) if digest.eq_ignore_ascii_case(needed.as_bytes()) => Ok(()),
        Some(_) => Err(Code::TokenBinding.because("it is bound to another client certificate")),
        None => Err(Code::TokenBinding.because(
            "it is bound to a client certificate, and the connection has none; where TLS ends \
             before Envoy, see ignore_token_binding",
        )),
    }
}

/// `None` for a provider that checks no bearer JWTs.
fn plan<'a>(provider: &Provider, jwt: &Jwt<'a>, recipient: &Recipient) -> Option<Result<Plan<'a>>> {
    let config = &provider.config;
    let expected = recipient.expected(provider);
    if config.has_keys() && config.jwt_check != JwtCheck::Introspection {
        return Some(jwt.check(&expected, Purpose::Bearer).map(Plan::Verify));
    }
    let method = if config.introspects() { Opaque::Introspection } else { config.opaque_tokens? };
    let claims = jwt.unverified_claims();
    let checked = expected.check_resource(claims).and_then(|()| expected.check_period(claims));
    Some(checked.map(|()| Plan::LookUp(method)))
}

async fn ask(provider: &Provider, method: Opaque, token: Presented<'_>) -> Result<Profile> {
    let Presented { text, requester, recipient, .. } = token;
    if method == Opaque::Userinfo {
        if recipient.resource.is_some() || recipient.audiences.is_some() {
            return Err(Code::TokenAudience
                .because("userinfo cannot show that it is for this resource or route"));
        }
        return provider.userinfo(requester, text).await;
    }
    let exchange = provider.call(
        CallPurpose::LookUpToken,
        requester,
        |client| profile::introspect(client, text),
        |reply| {
            profile::parse_introspection(&provider.config, &recipient.expected(provider), reply)
        },
    );
    exchange.await
}
