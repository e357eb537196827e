//! Someone who is described, so that no token or login is needed to ask about them.

use std::rc::Rc;

use serde_json::{Value, json};

use crate::cli::Result;
use crate::cli::online::now;
use crate::config::{
    ApiKeyConfig, BasicAuth, ClientCertificates, Config, CredentialKind, ProviderConfig,
};
use crate::flow::guard::Assumed;
use crate::http::{Request, is_address};
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::jose::Claims;
use crate::worker::Worker;

#[derive(clap::Args)]
pub struct Caller {
    /// Ask about this user, who needs no token. An address is also the claim email. Default, with
    /// one of the next flags: the name in --claims, or else "someone"
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// That user's roles, separated by commas
    #[arg(long, value_delimiter = ',')]
    pub roles: Vec<String>,
    /// That user's claims as the provider would send them, such as '{"department": "sales"}'
    #[arg(long, value_name = "JSON", value_parser = claims)]
    pub claims: Option<Claims>,
    /// session, token, password, api_key or certificate. Default: session, where one can count
    #[arg(long, value_name = "KIND", value_parser = credential)]
    pub credential: Option<CredentialKind>,
    /// The provider of that session or token. Default: the first that logs users in, or the first
    #[arg(long, value_name = "NAME")]
    pub provider: Option<String>,
}

fn claims(text: &str) -> serde_json::Result<Claims> {
    serde_json::from_str(text)
}

fn credential(text: &str) -> serde_json::Result<CredentialKind> {
    serde_json::from_value(text.into())
}

impl Caller {
    /// Has `worker` take `request` to be this caller's.
    pub fn assume(&self, worker: &Worker, request: &Request, tool: Option<&str>) -> Result<()> {
        let is_resource =
            worker.parts.routing.rules(request).is_ok_and(|own| own.resource.is_some());
        let (config, identities) = (&worker.parts.config, &worker.parts.identities);
        let Some(user) = &self.name(config) else {
            worker.assume(None);
            return Ok(());
        };
        let claims = self.claims_of(user);
        let who = match self.credential {
            None | Some(CredentialKind::Session | CredentialKind::Token) => {
                let provider = self.find_provider(config)?;
                let via = match (self.credential, provider.logs_in()) {
                    (Some(CredentialKind::Token), _) | (None, false) => Via::Token,
                    (None, true) if tool.is_some() || is_resource => Via::Token,
                    (_, true) => Via::Session,
                    _ => return Err(format!("provider {} logs nobody in", provider.name).into()),
                };
                identities
                    .assumed(via, provider, user, &self.roles, claims.clone())
                    .map_err(|failure| failure.cause)?
            }
            Some(CredentialKind::ApiKey) if has_only_expired_keys(config, user) => {
                worker.assume(None);
                return Ok(());
            }
            Some(kind) => self.local(config, identities, kind, user)?,
        };
        worker.assume(Some(Assumed { who: Rc::new(who), claims }));
        Ok(())
    }

    /// `None` if nobody is described.
    fn name(&self, config: &Config) -> Option<String> {
        let is_described = !self.roles.is_empty()
            || self.claims.is_some()
            || self.credential.is_some()
            || self.provider.is_some();
        if self.user.is_some() || !is_described {
            return self.user.clone();
        }
        let in_claims =
            || self.find_provider(config).ok()?.user_claim.identifier(self.claims.as_ref()?);
        Some(in_claims().unwrap_or("someone".into()))
    }

    /// The login has just taken place, unless the claims say otherwise.
    fn claims_of(&self, user: &str) -> Claims {
        let mut claims = self.claims.clone().unwrap_or_default();
        claims.0.entry("auth_time").or_insert(json!(now() / 1000));
        if is_address(user) {
            claims.0.entry("email").or_insert(Value::from(user));
        }
        claims
    }

    fn find_provider<'a>(&self, config: &'a Config) -> Result<&'a ProviderConfig> {
        let mut all = config.login_providers().chain(config.providers.iter().map(Rc::as_ref));
        match &self.provider {
            Some(name) => all
                .find(|provider| provider.name == *name)
                .ok_or_else(|| format!("the configuration has no provider {name:?}").into()),
            None => all.next().ok_or("the configuration has no provider; name a credential".into()),
        }
    }

    /// With the roles that the settings give, beside those that were described.
    fn local(
        &self,
        config: &Config,
        identities: &IdentityBuilder,
        kind: CredentialKind,
        user: &str,
    ) -> Result<Identity> {
        if self.claims.is_some() || self.provider.is_some() {
            return Err("only a session or a token has claims and a provider".into());
        }
        let (via, provider, roles) = match kind {
            CredentialKind::ApiKey => {
                let keys = config.api_keys.iter().flat_map(|keys| keys.entries());
                let own: Vec<_> =
                    keys.filter(|key| key.user == user && !key.has_expired(now())).collect();
                if own.iter().zip(own.iter().skip(1)).any(|(a, b)| a.roles != b.roles) {
                    return Err(format!("the keys of {user:?} differ in their roles").into());
                }
                (Via::ApiKey, ApiKeyConfig::PROVIDER, own.first().map(|key| key.roles.clone()))
            }
            CredentialKind::Password => {
                let roles = |own: &BasicAuth| own.roles.get(user).cloned().unwrap_or_default();
                (Via::Password, BasicAuth::PROVIDER, config.basic_auth.as_deref().map(roles))
            }
            _ => {
                let roles = config.client_certificates.as_ref().map(|_| Vec::new());
                (Via::Certificate, ClientCertificates::PROVIDER, roles)
            }
        };
        let mut roles = roles
            .ok_or_else(|| format!("the configuration accepts no {} of {user:?}", kind.name()))?;
        roles.extend(self.roles.iter().cloned());
        Ok(identities.local(via, provider, user, &roles).map_err(|failure| failure.cause)?)
    }
}

fn has_only_expired_keys(config: &Config, user: &str) -> bool {
    let keys = config.api_keys.iter().flat_map(|keys| keys.entries());
    let mut own = keys.filter(|key| key.user == user).peekable();
    own.peek().is_some() && own.all(|key| key.has_expired(now()))
}
