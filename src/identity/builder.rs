//! The only way to an [`Identity`].

use std::rc::Rc;

use serde_json::Value;

use super::caller::{Identity, Tokens, Via};
use super::knowledge::{Basis, Gaps};
use super::virtual_groups::{self, ANONYMOUS};
use crate::config::{ClaimUse, Config, HeaderValue, Impersonation, Opaque, ProviderConfig};
use crate::error::{Code, Result};
use crate::jose::{ClaimName, Claims, Verified};
use crate::limits::Millis;
use crate::provider::Profile;
use crate::session::Session;

/// A provider's word on who someone is: its signed token, its direct answer, or both.
pub struct Proof<'a> {
    pub token: Option<Verified>,
    pub profile: Option<&'a Profile>,
}

impl Proof<'_> {
    /// The token's own claims win over the profile's.
    fn into_claims(self) -> Claims {
        let mut claims = self.token.map(Verified::into_claims).unwrap_or_default();
        if let Some(profile) = self.profile {
            claims.fill_from(profile.claims());
        }
        claims
    }
}

pub struct IdentityBuilder {
    claim_use: Rc<ClaimUse>,
    /// Shared between all identities.
    provider_names: Vec<Rc<str>>,
    session_lifetime: Millis,
    virtual_groups: bool,
    keeps_access_token: bool,
    keeps_id_token: bool,
}

impl IdentityBuilder {
    pub fn new(config: &Config) -> Self {
        Self {
            claim_use: config.claim_use.clone(),
            provider_names: config.providers.iter().map(|own| own.name.as_str().into()).collect(),
            session_lifetime: config
                .session
                .as_ref()
                .map_or(0, |own| u64::from(own.lifetime_s) * 1000),
            virtual_groups: config.virtual_groups,
            keeps_access_token: config.shows(&HeaderValue::AccessToken),
            keeps_id_token: config.shows(&HeaderValue::IdToken),
        }
    }

    pub fn for_token(
        &self,
        provider: &ProviderConfig,
        proof: Proof,
        token: &str,
        expires: Option<u64>,
    ) -> Result<Identity> {
        let asks_userinfo =
            provider.opaque_tokens == Some(Opaque::Userinfo) && !provider.introspects();
        let basis =
            if asks_userinfo && proof.token.is_none() { Basis::Userinfo } else { Basis::Token };
        let claims = self.believable(provider, proof.into_claims())?;
        let scope = claims.scope().unwrap_or_default();
        let auth_time = claims.seconds("auth_time");
        Ok(Identity {
            scope: scope.into(),
            auth_time,
            expires: expires.unwrap_or(u64::MAX),
            tokens: self.keep_tokens(Tokens { access: Some(token), ..Tokens::default() }),
            ..self.vouched(basis, provider, claims)?
        })
    }

    pub fn for_session(
        &self,
        provider: &ProviderConfig,
        proof: Proof,
        earlier_token: Option<Verified>,
        session: &Session,
    ) -> Result<Identity> {
        let outdated = session.is_outdated(provider);
        let mut claims = proof.into_claims();
        claims.0.remove(Profile::TRIMMED_FOR);
        if let Some(earlier) = earlier_token {
            if earlier.claims().get("sub") != claims.get("sub")
                || earlier.claims().get("tid") != claims.get("tid")
            {
                return Err(
                    Code::TokenClaims.because("the session's ID tokens are of different users")
                );
            }
            claims.fill_from(&provider.naming_claims(earlier.into_claims()));
        }
        if let Some(acr) = &session.history.acr {
            claims.0.insert("acr".into(), acr.as_str().into());
        }

        let claims = self.believable(provider, claims)?;
        let tokens = Tokens {
            access: session.access_token.as_deref(),
            id: session.id_token.as_deref(),
            cookies: session.cookies.as_deref(),
        };
        let mut who = self.vouched(Basis::Session, provider, claims)?;
        who.gaps.outdated = outdated;
        Ok(Identity {
            scope: session.info.scope.as_str().into(),
            auth_time: session.info.auth_time,
            expires: session.info.expires.min(session.info.login + self.session_lifetime) / 1000,
            tokens: self.keep_tokens(tokens),
            ..who
        })
    }

    /// From a password, an API key or a certificate that the caller has checked.
    pub fn local(
        &self,
        via: Via,
        provider: &str,
        user: &str,
        roles: &[String],
    ) -> Result<Identity> {
        let mut roles: Vec<&str> = roles.iter().map(String::as_str).collect();
        roles.retain(|role| !role.is_empty());
        if self.virtual_groups {
            if user == ANONYMOUS && via != Via::Nothing {
                return Err(Code::TokenClaims.because("the user name system:anonymous is reserved"));
            }
            roles.retain(|role| !virtual_groups::is_virtual(role));
            roles.extend(virtual_groups::roles_for(via));
        }

        let shared_name = self.provider_names.iter().find(|name| ***name == *provider);
        Ok(Identity {
            user: user.into(),
            roles: roles.into_iter().map(Into::into).collect(),
            provider: shared_name.map_or_else(|| provider.into(), Rc::clone),
            via,
            scope: Box::default(),
            auth_time: None,
            expires: u64::MAX,
            impersonator: None,
            email_unverified: false,
            lineage: None,
            key_made: None,
            has_met: Default::default(),
            claims: Box::default(),
            tokens: None,
            gaps: Gaps::default(),
        })
    }

    /// Someone whom the command is asked about, with no proof. The filter has no such method.
    /// `roles` are ours, and `claims` are read as if `provider` had sent them.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn assumed(
        &self,
        via: Via,
        provider: &ProviderConfig,
        user: &str,
        roles: &[String],
        claims: Claims,
    ) -> Result<Identity> {
        let claims = self.believable(provider, claims)?;
        let basis = if via == Via::Session { Basis::Session } else { Basis::Token };
        let who =
            self.local(via, &provider.name, user, &[roles, &provider.roles(&claims)].concat())?;
        Ok(Identity {
            scope: claims.scope().unwrap_or_default().into(),
            auth_time: claims.seconds("auth_time"),
            tokens: self.keep_tokens(Tokens {
                access: Some("assumed"),
                id: (via == Via::Session).then_some("assumed"),
                cookies: None,
            }),
            ..self.with_claims(who, basis, provider, claims)
        })
    }

    pub fn impersonated(
        &self,
        caller: &Identity,
        rule: &Impersonation,
        user: &str,
    ) -> Result<Identity> {
        let who = self.local(Via::Impersonation, &caller.provider, user, &rule.grant_roles);
        let who = who.map_err(|failure| failure.reported_as(Code::ImpersonationDenied))?;
        Ok(Identity {
            impersonator: Some(caller.user.clone()),
            expires: caller.expires,
            lineage: caller.lineage.clone(),
            ..who
        })
    }

    /// `None` without virtual groups, where an anonymous request has no identity at all.
    pub fn anonymous(&self) -> Option<Identity> {
        if !self.virtual_groups {
            return None;
        }
        self.local(Via::Nothing, "", ANONYMOUS, &[]).ok()
    }

    fn believable(&self, provider: &ProviderConfig, mut claims: Claims) -> Result<Claims> {
        check_complete(provider, &claims)?;

        if provider.assume_email_verified {
            claims.0.remove("xms_edov");
            claims.0.insert("email_verified".into(), true.into());
        }
        if !provider.believes_email_in(&claims) {
            claims.0.remove("email");
        }
        if self.virtual_groups {
            claims.0.values_mut().for_each(virtual_groups::remove_from);
        }
        Ok(claims)
    }

    fn vouched(&self, basis: Basis, provider: &ProviderConfig, claims: Claims) -> Result<Identity> {
        let via = if basis == Basis::Session { Via::Session } else { Via::Token };
        let user = user_name(provider, &claims)?;
        let who = self.local(via, &provider.name, &user, &provider.roles(&claims))?;
        Ok(self.with_claims(who, basis, provider, claims))
    }

    fn with_claims(
        &self,
        who: Identity,
        basis: Basis,
        provider: &ProviderConfig,
        claims: Claims,
    ) -> Identity {
        let mut gaps = Gaps::in_claims(provider, &claims, basis);
        gaps.roles_elsewhere |= provider.hides_role(&claims, &self.claim_use.excluded_roles);
        Identity {
            email_unverified: claims.email_is_unverified(),
            gaps,
            claims: self.keep_claims(claims),
            ..who
        }
    }

    fn keep_claims(&self, Claims(mut all): Claims) -> Box<[(Rc<str>, Value)]> {
        all.retain(|_, value| !value.is_null());
        let Some(wanted) = &self.claim_use.per_request else {
            return all.into_iter().map(|(name, value)| (name.into(), value)).collect();
        };
        wanted.iter().filter_map(|name| Some((name.clone(), all.remove(&**name)?))).collect()
    }

    fn keep_tokens(&self, tokens: Tokens<&str>) -> Option<Box<Tokens<Box<str>>>> {
        let access = tokens.access.filter(|_| self.keeps_access_token).map(Box::from);
        let id = tokens.id.filter(|_| self.keeps_id_token).map(Box::from);
        let cookies = tokens.cookies.map(Box::from);
        let any = access.is_some() || id.is_some() || cookies.is_some();
        any.then(|| Box::new(Tokens { access, id, cookies }))
    }
}

/// OpenID Connect Core §5.6.2: Entra moves `groups` out of the token past 200 of them.
/// Taking that for "no groups" would puzzle the user, or slip past the app's deny list.
fn check_complete(provider: &ProviderConfig, claims: &Claims) -> Result<()> {
    let Some(elsewhere) = claims.get("_claim_names") else { return Ok(()) };
    let absent = provider.claims_read.iter().filter(|name| name.find(claims).is_none());
    for root in absent.flat_map(ClaimName::roots) {
        if elsewhere.get(&*root).is_some() {
            let cause = format!("the claim {root:?} was replaced by _claim_names");
            return Err(Code::GroupsOverage.because(cause));
        }
    }
    Ok(())
}

fn user_name(provider: &ProviderConfig, claims: &Claims) -> Result<String> {
    provider.user_claim.identifier(claims).ok_or_else(|| {
        Code::TokenClaims
            .because(format!("no usable user_claim among {:?}", provider.user_claim.names()))
    })
}
