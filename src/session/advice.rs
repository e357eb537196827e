//! What a login shows to be missing from the provider's settings.

use super::contents::Session;
use crate::config::Kind;
use crate::error::quote_list;
use crate::jose::Jwt;
use crate::provider::Provider;

pub fn after_login(provider: &Provider, session: &Session) {
    let config = &provider.config;
    let advise =
        |text: &str| provider.advice.give_once(&format!("provider {}: {text}", config.name));

    let claims = session.all_claims();
    let access_token = session.access_token.as_deref().and_then(|token| Jwt::parse(token).ok());
    let cure = match config.kind {
        Kind::Oidc if !config.merge_userinfo => {
            "if userinfo has it, set merge_userinfo; otherwise ask for its scope"
        }
        _ => "merge_userinfo can add nothing here, so ask for its scope",
    };
    for name in config.claims_read.iter().filter(|name| name.find(&claims).is_none()) {
        let in_access_token =
            access_token.as_ref().and_then(|jwt| name.present(jwt.unverified_claims()).next());
        if let Some((found, _)) = in_access_token {
            advise(&format!(
                "the claim {found:?} is only in the access token, so no rule or header sees it; add \
                 it to access_token_claims"
            ));
            continue;
        }
        let keycloak_roles =
            access_token.as_ref().map(|jwt| jwt.unverified_claims().get("realm_access"));
        if *name == config.roles_claim && keycloak_roles.flatten().is_some() {
            advise(
                "the roles are only in the access token, so no rule or header sees them; set \
                 access_token_claims to [realm_access], and roles_claim to /realm_access/roles",
            );
            continue;
        }
        let name = quote_list(name.names());
        advise(&format!(
            "the claim {name} is absent after a login, and the configuration reads it; {cure}, or \
             map it at the provider"
        ));
    }

    let ends_early = session.info.expires != u64::MAX && config.session_without_refresh_s.is_none();
    if session.refresh_token.is_none() && ends_early {
        advise(
            "a login gave no refresh token, so users must log in again whenever a token expires; \
             add the scope offline_access, which may need prompt=consent in authorization_params, \
             or set session_without_refresh_s",
        );
    }
}
