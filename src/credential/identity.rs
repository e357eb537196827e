//! Who is calling. Every kind of credential ends here.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde_json::Value;

use crate::config::{Config, Impersonation, Provider, Source};
use crate::error::{Code, Result};
use crate::gate::Gate;
use crate::jose::{ClaimName, Claims, Verified, texts};
use crate::policy::headers;
use crate::provider::profile::Profile;
use crate::session::Facts;

const ANONYMOUS: &str = "system:anonymous";
const UNAUTHENTICATED: &str = "system:unauthenticated";
const AUTHENTICATED: &str = "system:authenticated";
const OAUTH: &str = "system:authenticated:oauth";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    Nothing,
    Session,
    Token,
    Password,
    Certificate,
    Impersonation,
}

/// The private field keeps construction in this file, behind a proof of some kind.
pub struct Identity {
    pub user: String,
    pub roles: Vec<String>,
    pub provider: String,
    pub via: Via,
    /// Separated by spaces.
    pub scope: String,
    /// In seconds.
    pub auth_time: Option<u64>,
    pub impersonator: Option<String>,
    /// Only those that [`ClaimUse`] says are read later.
    pub claims: Claims,
    /// The session's cookies, where the app gets them.
    pub cookies: Option<String>,
    headers: Vec<(Rc<str>, String)>,
}

/// The parts of a credential that may be passed on.
#[derive(Clone, Copy, Default)]
pub struct Tokens<'a> {
    pub access: Option<&'a str>,
    pub id: Option<&'a str>,
    pub cookies: Option<&'a str>,
}

/// Which claims the configuration reads, so that caches and cookies hold no others.
pub struct ClaimUse {
    /// Read for each request. `None` for all.
    later: Option<BTreeSet<String>>,
    /// Named by a header or a requirement.
    named: Vec<ClaimName>,
    roles_matter: bool,
}

impl ClaimUse {
    pub fn new(config: &Config) -> Self {
        let required =
            || config.requirements().flat_map(|r| r.claims.iter().flatten()).map(|(name, _)| name);
        let mut later: BTreeSet<String> =
            required().flat_map(ClaimName::roots).map(Into::into).collect();
        if config.requirements().any(|require| require.email_domains.is_some()) {
            later.extend(["email".into(), "email_verified".into()]);
        }
        later.extend(
            config.routes.iter().any(|route| route.step_up.is_some()).then(|| "acr".into()),
        );
        let sources = || config.headers.0.iter().map(|header| &header.source);
        let in_headers = sources()
            .filter_map(|source| if let Source::Claim(name) = source { Some(name) } else { None });
        Self {
            later: config.paths.userinfo.is_none().then_some(later),
            named: required()
                .chain(in_headers)
                .cloned()
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
            roles_matter: sources().any(|source| *source == Source::Roles)
                || config.requirements().any(|require| require.roles.is_some()),
        }
    }

    /// Whether a session should carry this claim from userinfo.
    pub fn wants(&self, provider: &Provider, claim: &str) -> bool {
        let mut names = self.named.iter().chain([&provider.user_claim, &provider.roles_claim]);
        ["email", "email_verified", "name", "_claim_names"].contains(&claim)
            || names.any(|name| name.roots().any(|root| root == claim))
    }

    /// OpenID Connect Core §5.6.2: Entra moves `groups` out of the token past 200 of them.
    /// Taking that for "no groups" would puzzle the user, or slip past the app's deny list.
    fn check_complete(&self, provider: &Provider, claims: &Claims) -> Result<()> {
        let Some(elsewhere) = claims.get("_claim_names") else { return Ok(()) };
        let names = self.named.iter().chain(self.roles_matter.then_some(&provider.roles_claim));
        let mut absent =
            names.filter(|name| name.find(claims).is_none()).flat_map(ClaimName::roots);
        match absent.find(|root| elsewhere.get(&**root).is_some()) {
            Some(root) => Err(Code::GroupsOverage
                .because(format!("the claim {root:?} was replaced by _claim_names"))),
            None => Ok(()),
        }
    }
}

impl Identity {
    /// From a provider's signed token, its direct answer, or both; the token's claims win.
    /// `session` is `None` for a bearer token.
    pub fn vouched(
        gate: &Gate,
        provider: &Provider,
        (token, profile): (Option<Verified>, Option<&Profile>),
        session: Option<&Facts>,
        tokens: Tokens,
    ) -> Result<Self> {
        let mut claims = token.map(Verified::into_claims).unwrap_or_default();
        profile.inspect(|profile| claims.fill_from(profile.claims()));
        gate.claim_use.check_complete(provider, &claims)?;
        // An address marked unverified may be anyone's.
        if claims.email_is_unverified() && !provider.allow_unverified_email {
            claims.0.remove("email");
        }
        if gate.config.virtual_groups {
            claims.0.values_mut().for_each(remove_virtual_groups);
        }
        let user = user_name(provider, &claims)?;
        let roles = provider.roles_claim.find(&claims).into_iter().flat_map(texts).map(Into::into);
        let via = if session.is_some() { Via::Session } else { Via::Token };
        let mut who = Self::new(gate, via, &provider.name, user, roles.collect())?;
        (who.scope, who.auth_time) = match session {
            Some(facts) => (facts.scope.clone(), facts.auth_time),
            None => {
                let scopes = claims.get("scope").or(claims.get("scp")).into_iter().flat_map(texts);
                (scopes.collect::<Vec<_>>().join(" "), claims.seconds("auth_time"))
            }
        };
        (who.claims, who.cookies) = (claims, tokens.cookies.map(Into::into));
        Ok(who.finish(gate, tokens, Some(&provider.roles_claim)))
    }

    /// From a password or a certificate that the caller has checked.
    pub(super) fn local(
        gate: &Gate,
        via: Via,
        provider: &str,
        user: String,
        roles: Vec<String>,
    ) -> Result<Self> {
        Ok(Self::new(gate, via, provider, user, roles)?.finish(gate, Tokens::default(), None))
    }

    pub fn impersonated(
        gate: &Gate,
        caller: &Self,
        rule: &Impersonation,
        user: &str,
    ) -> Result<Self> {
        let who = Self::new(
            gate,
            Via::Impersonation,
            &caller.provider,
            user.into(),
            rule.grant_roles.clone(),
        );
        let who = who.map_err(|failure| failure.reported_as(Code::ImpersonationDenied))?;
        Ok(Self { impersonator: Some(caller.user.clone()), ..who }.finish(
            gate,
            Tokens::default(),
            None,
        ))
    }

    /// `None` without virtual groups, where an anonymous request has no identity at all.
    pub fn anonymous(gate: &Gate) -> Option<Self> {
        let who = Self::new(gate, Via::Nothing, "", ANONYMOUS.into(), Vec::new()).ok();
        Some(who.filter(|_| gate.config.virtual_groups)?.finish(gate, Tokens::default(), None))
    }

    pub fn headers(&self) -> &[(Rc<str>, String)] {
        &self.headers
    }

    /// An estimate, with the allocator's overhead, for the cache's budget.
    pub fn heap_bytes(&self) -> usize {
        let own = [&self.user, &self.provider, &self.scope]
            .into_iter()
            .chain(&self.roles)
            .chain(&self.cookies);
        let texts = own.chain(self.headers.iter().map(|(_, value)| value));
        size_of::<Self>()
            + 64
            + texts.map(|text| text.capacity() + 32).sum::<usize>()
            + object_bytes(&self.claims.0)
    }

    fn new(
        gate: &Gate,
        via: Via,
        provider: &str,
        user: String,
        mut roles: Vec<String>,
    ) -> Result<Self> {
        roles.retain(|role| !role.is_empty());
        if gate.config.virtual_groups {
            if user == ANONYMOUS && via != Via::Nothing {
                return Err(Code::TokenClaims.because("the user name system:anonymous is reserved"));
            }
            roles.retain(|role| !is_virtual(role));
            roles.push(if via == Via::Nothing { UNAUTHENTICATED } else { AUTHENTICATED }.into());
            roles.extend(matches!(via, Via::Session | Via::Token).then(|| OAUTH.into()));
        }
        roles.shrink_to_fit();
        Ok(Self {
            user,
            roles,
            provider: provider.into(),
            via,
            scope: String::new(),
            auth_time: None,
            impersonator: None,
            claims: Claims::default(),
            cookies: None,
            headers: Vec::new(),
        })
    }

    /// Prepares the headers, once for each credential, and lets go of the claims behind them.
    fn finish(mut self, gate: &Gate, tokens: Tokens, roles_claim: Option<&ClaimName>) -> Self {
        self.headers = headers::render(&gate.config.headers, &self, tokens, roles_claim);
        if let Some(later) = &gate.claim_use.later {
            self.claims =
                Claims(later.iter().filter_map(|name| self.claims.0.remove_entry(name)).collect());
        }
        self
    }
}

fn user_name(provider: &Provider, claims: &Claims) -> Result<String> {
    let mut usable = provider
        .user_claim
        .present(claims)
        .filter(|(_, value)| value.is_string() || value.is_number());
    let user = usable.next().and_then(|(_, value)| texts(value).next()).map(Into::into);
    user.ok_or_else(|| {
        Code::TokenClaims
            .because(format!("no usable user_claim among {:?}", provider.user_claim.names()))
    })
}

fn is_virtual(role: &str) -> bool {
    [UNAUTHENTICATED, AUTHENTICATED, OAUTH].iter().any(|own| own.eq_ignore_ascii_case(role))
}

/// Any claim can be mapped to a header or required, so the three are removed from all of them.
fn remove_virtual_groups(value: &mut Value) {
    match value {
        Value::String(text) if is_virtual(text) => *value = Value::Null,
        Value::Array(items) => {
            items.iter_mut().for_each(remove_virtual_groups);
            items.retain(|item| !item.is_null());
        }
        Value::Object(fields) => fields.values_mut().for_each(remove_virtual_groups),
        _ => {}
    }
}

fn object_bytes(fields: &serde_json::Map<String, Value>) -> usize {
    // A B-tree node has room for 11 fields and may be half empty.
    let nodes = fields.len().div_ceil(6) * 11 * size_of::<(String, Value)>();
    nodes + fields.iter().map(|(name, value)| name.len() + 16 + value_bytes(value)).sum::<usize>()
}

fn value_bytes(value: &Value) -> usize {
    match value {
        Value::String(text) => text.capacity() + 16,
        Value::Array(items) => {
            items.capacity() * size_of::<Value>() + items.iter().map(value_bytes).sum::<usize>()
        }
        Value::Object(fields) => object_bytes(fields),
        _ => 0,
    }
}
