//! Rules on roles that cannot work with what the providers give.

use std::collections::BTreeSet;

use crate::cli::finding::Finding;
use crate::config::{Condition, Config, ProviderConfig, Requirement, Wanted};
use crate::error::quote_list;
use crate::jose::ClaimName;

/// The claims that Keycloak puts only in the access token.
const KEYCLOAK_CLAIMS: [&str; 2] = ["realm_access", "resource_access"];

pub fn unworkable(config: &Config) -> Vec<Finding> {
    let conditions: Vec<_> = config.requirements().flat_map(Requirement::conditions).collect();
    let mut unobtainable = BTreeSet::new();
    for (condition, wanted) in &conditions {
        if let (Condition::Roles(roles), Wanted::True) = (condition, wanted) {
            unobtainable.extend(roles.iter().filter(|role| !can_be_held(config, role)));
        }
    }

    let mut found = Vec::new();
    if !unobtainable.is_empty() {
        let message = format!(
            "nobody can have the roles {}: only_mapped_roles drops those that role_map does not \
             name, GitHub needs fetch_groups, and Google sends none",
            quote_list(unobtainable)
        );
        found.push(Finding::new("require", message));
    }
    for (i, provider) in config.providers.iter().enumerate() {
        let of_provider = [dropped_roles(config, provider), keycloak_roles(provider, &conditions)];
        found.extend(
            of_provider.into_iter().flatten().map(|f| f.within(&format!("providers[{i}]"))),
        );
    }
    found
}

fn can_be_held(config: &Config, role: &String) -> bool {
    let mut keys = config.api_keys.iter().flat_map(|keys| keys.entries());
    let mut passwords = config.basic_auth.iter().flat_map(|own| own.roles.values());
    config.providers.iter().any(|provider| can_give(provider, role))
        || keys.any(|key| key.roles.contains(role))
        || passwords.any(|roles| roles.contains(role))
        || config.impersonation.iter().any(|rule| rule.grant_roles.contains(role))
        || config.client_certificates.is_some()
        || is_virtual(config, role)
}

fn can_give(provider: &ProviderConfig, role: &str) -> bool {
    let has_no_groups = match provider.issuer.as_str() {
        "https://accounts.google.com" => true,
        "https://github.com/login/oauth" => !provider.fetch_groups,
        _ => false,
    };
    if has_no_groups && provider.roles_claim.names() == ["roles", "groups"] {
        return false;
    }
    provider.only_roles.as_ref().is_none_or(|all| all.contains(role))
}

fn is_virtual(config: &Config, role: &str) -> bool {
    config.virtual_groups && role.starts_with("system:")
}

fn dropped_roles(config: &Config, provider: &ProviderConfig) -> Option<Finding> {
    let kept = provider.only_roles.as_ref()?;
    let mut excluded = config.claim_use.excluded_roles.iter();
    let role = excluded.find(|role| !kept.contains(*role) && !is_virtual(config, role))?;
    let message = format!(
        "it drops the role {role:?}, so none of this provider's users meets a not that names it; \
         add it to role_map"
    );
    Some(Finding::new("only_mapped_roles", message))
}

fn keycloak_roles(
    provider: &ProviderConfig,
    conditions: &[(&Condition, Wanted)],
) -> Option<Finding> {
    if !provider.logs_in() {
        return None;
    }
    let read = conditions.iter().filter_map(|(condition, _)| match condition {
        Condition::Roles(_) => Some(&provider.roles_claim),
        Condition::Claim { name, .. } => Some(name),
        _ => None,
    });
    let taken = provider.access_token_roots();
    let missing = read
        .flat_map(ClaimName::roots)
        .find(|root| KEYCLOAK_CLAIMS.contains(&&**root) && !taken.iter().any(|own| own == root))?;
    let message = format!(
        "Keycloak has {missing} only in the access token, so no session meets a rule on those \
         roles; add {missing} here. If the rules are about groups, set roles_claim: groups"
    );
    Some(Finding::new("access_token_claims", message))
}
