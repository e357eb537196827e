//! Bearer tokens: JWTs by their signature, others by asking the one provider they belong to.

use std::rc::Rc;

use super::{Identity, Remembered, Tokens};
use crate::config::{JwtCheck, Opaque};
use crate::encoding::digest;
use crate::error::{Code, Result, quote};
use crate::gate::Gate;
use crate::idp::{Idp, Lane};
use crate::jose::{Checked, Claims, Jwt, Purpose, Verified};
use crate::provider::profile::{self, Profile};
use crate::runtime::Millis;
use crate::state::{Mark, Marks};

pub async fn identify(gate: &Gate, token: &[u8]) -> Result<Rc<Identity>> {
    let credential = [b"bearer", token].into_iter();
    match gate.recall(credential.clone()) {
        Some(who) => Ok(who),
        None => Ok(gate.remember(credential, Box::pin(check(gate, token)).await?)),
    }
}

async fn check(gate: &Gate, token: &[u8]) -> Result<Remembered> {
    Jwt::check_size(token)?;
    let printable = |text: &&str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_graphic());
    let token = str::from_utf8(token).ok().filter(printable);
    let token =
        token.ok_or_else(|| Code::TokenMalformed.because("it is empty, or not printable ASCII"))?;
    if Jwt::resembles(token) {
        return check_jwt(gate, token).await;
    }
    let takers = || gate.idps().filter_map(|idp| Some((idp, idp.config.opaque_tokens?)));
    let by_prefix =
        takers().find(|(idp, _)| idp.config.opaque_prefixes.iter().any(|p| token.starts_with(p)));
    match by_prefix.or_else(|| takers().find(|(idp, _)| idp.config.opaque_prefixes.is_empty())) {
        Some((idp, method)) => look_up(idp, method, token, None).await,
        None => Err(Code::TokenMalformed
            .because("it is not a JWT, and no provider takes such opaque tokens")),
    }
}

/// How one provider would go on with a JWT.
enum Plan<'a> {
    Verify(Checked<'a>),
    LookUp(Opaque),
}

/// Several providers may share an issuer, with different audiences. The first that fits decides.
async fn check_jwt(gate: &Gate, token: &str) -> Result<Remembered> {
    let mut refusal = None;
    for (idp, plan) in plans(gate, token)? {
        let result = match plan {
            Err(failure) => Err(failure),
            Ok(Plan::LookUp(method)) => look_up(idp, method, token, None).await,
            Ok(Plan::Verify(checked)) => {
                match (idp.verify(&checked, idp.io().now()).await?, idp.config.jwt_check) {
                    (verified, JwtCheck::Both) => {
                        look_up(idp, Opaque::Introspection, token, Some(verified)).await
                    }
                    (verified, _) => accept(idp, token, Some(verified), None),
                }
            }
        };
        match result {
            Err(failure) if failure.code == Code::TokenAudience => {
                refusal = refusal.or(Some(failure))
            }
            result => return result,
        }
    }
    Err(refusal.unwrap_or_else(|| Code::TokenIssuer.because("its issuer checks no bearer tokens")))
}

/// Everything that can be said without waiting, for each provider that has the token's issuer.
fn plans<'a>(gate: &'a Gate, token: &'a str) -> Result<Vec<(Idp<'a>, Result<Plan<'a>>)>> {
    let jwt = Jwt::parse(token)?;
    let issuer = jwt.unverified_claims().text("iss").unwrap_or_default();
    let mut issuers =
        gate.idps().filter(|idp| !issuer.is_empty() && idp.config.issuer().is(issuer)).peekable();
    if issuers.peek().is_none() {
        let known: Vec<&str> = gate.config.providers.iter().map(|p| p.issuer.as_str()).collect();
        return Err(Code::TokenIssuer
            .because(format!("expected an issuer among {known:?}, found {}", quote(issuer))));
    }
    let plan = |idp: Idp| {
        let config = idp.config;
        if config.has_keys() && config.jwt_check != JwtCheck::Introspection {
            return Some(jwt.check(&idp.expected(), Purpose::Bearer).map(Plan::Verify));
        }
        let method =
            if config.introspects() { Opaque::Introspection } else { config.opaque_tokens? };
        Some(match jwt.is_logout_token() {
            true => Err(Code::TokenClaims.because("a logout token is not a credential")),
            false => {
                idp.expected().check_period(jwt.unverified_claims()).map(|()| Plan::LookUp(method))
            }
        })
    };
    Ok(issuers.filter_map(|idp| Some((idp, plan(idp)?))).collect())
}

/// Asks once for all requests that wait with this token.
async fn look_up(
    idp: Idp<'_>,
    method: Opaque,
    token: &str,
    verified: Option<Verified>,
) -> Result<Remembered> {
    let (gate, idp) = (idp.gate, idp.for_client());
    let key = digest(&[idp.config.name.as_bytes(), token.as_bytes()]);
    gate.recall_refusal(&key)?;
    let _seat = idp.seat()?;
    let ask = async {
        let metadata = idp.metadata().await?;
        let profile = match method {
            Opaque::Introspection => {
                let call = || profile::introspect(idp.client(&metadata), token);
                idp.ask(Lane::Lookup, call, |reply| {
                    profile::parse_introspection(&idp.expected(), reply)
                })
                .await?
            }
            Opaque::Userinfo => idp.userinfo(Lane::Lookup, &metadata, token).await?,
        };
        accept(idp, token, verified, Some(&profile))
    };
    let result = gate.lookups.share(key, Box::pin(ask)).await;
    if let Some(failure) = result.as_ref().err().filter(|failure| !failure.code.is_temporary()) {
        gate.remember_refusal(key, failure);
    }
    result
}

fn accept(
    idp: Idp,
    token: &str,
    verified: Option<Verified>,
    profile: Option<&Profile>,
) -> Result<Remembered> {
    let nothing = Claims::default();
    let claims = verified
        .as_ref()
        .map(Verified::claims)
        .or(profile.map(Profile::claims))
        .unwrap_or(&nothing);
    let skew = u64::from(idp.gate.config.clock_skew_s);
    let expiry = claims.seconds("exp").map(|exp| (exp + skew) * 1000);
    let recheck = profile.map(|_| idp.io().now() + u64::from(idp.config.lookup_cache_s) * 1000);
    let until: Millis = expiry.into_iter().chain(recheck).min().unwrap_or(0);
    let since = claims.seconds("iat").unwrap_or(0) * 1000;
    let marks = Marks { since, marks: [claims.text("sid").map(Mark::sid), None, None] };
    if idp.has_ended(&marks) {
        return Err(
            Code::LoggedOut.because("the token's session at the provider has been logged out")
        );
    }
    let keys = verified.as_ref().map(Verified::keys);
    let tokens = Tokens { access: Some(token), ..Tokens::default() };
    let identity =
        Identity::vouched(idp.gate, idp.config, (verified, profile), None, tokens)?.into();
    Ok(Remembered { identity, until, idp: Some(idp.index), keys, marks })
}
