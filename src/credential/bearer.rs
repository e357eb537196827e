//! Bearer tokens: JWTs by their signature, others by asking the one provider they belong to.

use std::rc::Rc;

use super::cache::{Accepted, CredentialCache};
use crate::config::{JwtCheck, Opaque};
use crate::error::{Code, Result, quote};
use crate::identity::{Identity, IdentityBuilder, Proof};
use crate::jose::{Checked, Jwt, Purpose, Verified};
use crate::limits::Millis;
use crate::provider::protocol::profile;
use crate::provider::{CallPurpose, Profile, Provider, Providers, Requester};
use crate::runtime::{CacheKey, Io, SingleFlight};
use crate::session::{Lineage, Logouts, RevocationKey};

pub struct BearerTokens {
    pub io: Rc<Io>,
    pub providers: Rc<Providers>,
    pub logouts: Rc<Logouts>,
    pub identities: Rc<IdentityBuilder>,
    pub cache: Rc<CredentialCache>,
    pub lookups: SingleFlight<CacheKey, Result<Accepted>>,
}

/// A token that is not in the cache.
#[derive(Clone, Copy)]
struct Presented<'a> {
    text: &'a str,
    requester: Requester,
}

/// How one provider would go on with a JWT.
enum Plan<'a> {
    Verify(Checked<'a>),
    LookUp(Opaque),
}

impl BearerTokens {
    pub async fn identify(&self, token: &[u8]) -> Result<Rc<Identity>> {
        let key = self.cache.key([b"bearer", token]);
        if let Some(who) = self.cache.get(key) {
            return Ok(who);
        }
        let accepted = Box::pin(self.check(token)).await?;
        Ok(self.cache.put(key, accepted))
    }

    async fn check(&self, token: &[u8]) -> Result<Accepted> {
        Jwt::check_size(token)?;
        let text = str::from_utf8(token).unwrap_or_default();
        if text.is_empty() || !token.iter().all(u8::is_ascii_graphic) {
            return Err(Code::TokenMalformed.because("it is empty, or not printable ASCII"));
        }
        let token = Presented { text, requester: Requester::Stranger(self.io.client_address()) };
        if Jwt::resembles(text) {
            return self.check_jwt(token).await;
        }

        let Some((provider, method)) = self.providers.for_opaque_token(text) else {
            return Err(Code::TokenMalformed
                .because("it is not a JWT, and no provider takes such opaque tokens"));
        };
        self.look_up(provider, method, token, None).await
    }

    /// Several providers may share an issuer, with different audiences. The first that fits decides.
    async fn check_jwt(&self, token: Presented<'_>) -> Result<Accepted> {
        let mut refusal = None;
        for (provider, plan) in self.plans(token.text)? {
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
    fn plans<'a>(&self, token: &'a str) -> Result<Vec<(&Rc<Provider>, Result<Plan<'a>>)>> {
        let jwt = Jwt::parse(token)?;
        let issuer = jwt.unverified_claims().text("iss").unwrap_or_default();
        let issuers: Vec<_> = self.providers.with_issuer(issuer).collect();
        if issuers.is_empty() {
            let known: Vec<&str> = self.providers.all().map(|own| &*own.config.issuer).collect();
            return Err(Code::TokenIssuer
                .because(format!("expected an issuer among {known:?}, found {}", quote(issuer))));
        }
        Ok(issuers.into_iter().filter_map(|own| Some((own, plan(own, &jwt)?))).collect())
    }

    async fn verify(
        &self,
        provider: &Rc<Provider>,
        checked: &Checked<'_>,
        token: Presented<'_>,
    ) -> Result<Accepted> {
        let verified = provider.verify(token.requester, checked, self.io.now()).await?;
        if provider.config.jwt_check == JwtCheck::Both {
            return self.look_up(provider, Opaque::Introspection, token, Some(verified)).await;
        }
        self.accept(provider, token, Proof { token: Some(verified), profile: None })
    }

    /// Asks once for all requests that wait with this token.
    async fn look_up(
        &self,
        provider: &Rc<Provider>,
        method: Opaque,
        token: Presented<'_>,
        verified: Option<Verified>,
    ) -> Result<Accepted> {
        let key =
            self.cache.key([b"lookup", provider.config.name.as_bytes(), token.text.as_bytes()]);
        self.cache.check_not_refused(key)?;
        let _permit = self.providers.wait_permit(token.requester)?;

        let work = async {
            let profile = ask(provider, method, token).await?;
            self.accept(provider, token, Proof { token: verified, profile: Some(&profile) })
        };
        let result = self.lookups.share(key, Box::pin(work)).await;
        if let Err(failure) = &result
            && !failure.code.is_temporary()
        {
            self.cache.put_refusal(key, failure);
        }
        result
    }

    fn accept(&self, provider: &Rc<Provider>, token: Presented, proof: Proof) -> Result<Accepted> {
        let signed = proof.token.as_ref().map(Verified::claims);
        let Some(claims) = signed.or(proof.profile.map(Profile::claims)) else {
            return Err(Code::Internal.because("nothing vouches for the token"));
        };
        let since = claims.seconds("iat").unwrap_or(0) * 1000;
        let lineage =
            Lineage { since, keys: [claims.text("sid").map(RevocationKey::sid), None, None] };
        if self.logouts.has_ended(provider, &lineage) {
            return Err(
                Code::LoggedOut.because("the token's session at the provider has been logged out")
            );
        }

        let skew = provider.expected().skew;
        let mut until = claims.seconds("exp").map_or(Millis::MAX, |exp| (exp + skew) * 1000);
        if proof.profile.is_some() {
            until = until.min(self.io.now() + u64::from(provider.config.lookup_cache_s) * 1000);
        }
        let keys = proof.token.as_ref().map(Verified::keys);
        let identity = self.identities.for_token(&provider.config, proof, token.text)?.into();
        Ok(Accepted { identity, until, provider: Some(provider.clone()), keys, lineage })
    }
}

/// `None` for a provider that checks no bearer JWTs.
fn plan<'a>(provider: &Provider, jwt: &Jwt<'a>) -> Option<Result<Plan<'a>>> {
    let config = &provider.config;
    if config.has_keys() && config.jwt_check != JwtCheck::Introspection {
        return Some(jwt.check(&provider.expected(), Purpose::Bearer).map(Plan::Verify));
    }
    let method = if config.introspects() { Opaque::Introspection } else { config.opaque_tokens? };
    if jwt.is_logout_token() {
        return Some(Err(Code::TokenClaims.because("a logout token is not a credential")));
    }
    Some(provider.expected().check_period(jwt.unverified_claims()).map(|()| Plan::LookUp(method)))
}

async fn ask(provider: &Provider, method: Opaque, token: Presented<'_>) -> Result<Profile> {
    if method == Opaque::Userinfo {
        return provider.userinfo(token.requester, token.text).await;
    }
    let exchange = provider.call(
        CallPurpose::LookUpToken,
        token.requester,
        |client| profile::introspect(client, token.text),
        |reply| profile::parse_introspection(&provider.expected(), reply),
    );
    exchange.await
}
