//! Who is let in. oauth2-proxy tests the address, and then the groups.

use std::path::Path;

use serde_json::{Value, json};

use super::options::Options;
use super::provider::{Kind, Provider};
use crate::cli::file::read_text;
use crate::cli::import::draft::{Draft, Object};
use crate::http::is_address;

pub fn translate(
    options: &mut Options,
    draft: &mut Draft,
    provider: &mut Provider,
    prefers_email: bool,
) {
    let mut allowed_groups = options.list("allowed_groups");
    match provider.kind {
        // It takes these in place of the others.
        Kind::GitLab => {
            let own = options.list("gitlab_groups");
            allowed_groups = if own.is_empty() { allowed_groups } else { own };
        }
        Kind::Keycloak => {
            allowed_groups
                .extend(options.list("allowed_roles").iter().map(|r| format!("role:{r}")));
            draft
                .note("provider", "the app is told the user's groups, and no role:NAME among them");
        }
        Kind::Google if !allowed_groups.is_empty() => {
            draft.block("allowed_groups", "Google's tokens name no groups; list users instead");
        }
        _ => {}
    }

    let mut parts = Vec::from_iter(addresses(options, draft, provider));
    parts.extend(groups(&allowed_groups, provider));
    if provider.kind == Kind::GitHub {
        parts.extend(github(options, provider));
    }
    if parts.is_empty() && provider.settings.contains_key("preset") {
        provider.set("everyone_welcome", true);
    }
    if !parts.is_empty() && provider.has_ambiguous_claims() {
        draft.block(
            "extra_jwt_issuers",
            "oauth2-proxy before 7.15.6 read the claims groups and email in their tokens, whatever \
             its options said; confirm the roles_claim and user_claim of each",
        );
    }
    // Their user may be named by `sub`, so dropping an unverified address is not enough.
    if !provider.extra_issuers.is_empty() {
        let verified = json!({"not": {"claims": {"email_verified": false}}});
        parts.push(json!({"any_of": [{"providers": [Provider::NAME]}, verified]}));
    }

    let password_groups = options.list("htpasswd_user_groups");
    let takes_passwords = options.text("htpasswd_file").is_some();
    let in_groups =
        allowed_groups.is_empty() || password_groups.iter().any(|g| allowed_groups.contains(g));
    let mut require = all_of(parts);
    if takes_passwords && in_groups && !prefers_email {
        draft.set("basic_auth.htpasswd", json!({"env": "HTPASSWD"}));
        draft.note(
            "htpasswd_file",
            "put its bcrypt lines in HTPASSWD. These users have no claims, so the app learns their \
             names only from a header with $user, and their groups from basic_auth.roles",
        );
        require =
            require.and_then(|others| any_of(vec![others, json!({"credentials": ["password"]})]));
    } else if takes_passwords {
        draft.note(
            "htpasswd_file",
            "left out, since other rules applied to its users; see basic_auth",
        );
    }
    draft.set_some("require", require);
}

/// `None` if any will do.
fn addresses(options: &mut Options, draft: &mut Draft, provider: &Provider) -> Option<Value> {
    let domains = options.list("email_domains");
    let file = options.text("authenticated_emails_file");
    if domains.iter().any(|domain| domain == "*") {
        return None;
    }
    let (with_subdomains, domains): (Vec<_>, Vec<_>) =
        domains.into_iter().partition(|domain| domain.starts_with(['.', '*']));
    for domain in with_subdomains {
        draft.note("email_domains", format!("{domain:?} is left out; list each subdomain"));
    }

    let mut choices = Vec::new();
    if !domains.is_empty() {
        if provider.email_claim != "email" {
            draft.block("oidc_email_claim", "email_domains reads only the claim email");
        }
        choices.push(json!({"email_domains": domains}));
    }
    match file.map(|path| listed_addresses(Path::new(&path))) {
        Some(Ok(users)) => choices.push(json!({"users": users})),
        Some(Err(problem)) => draft
            .block("authenticated_emails_file", format!("{problem}; list them in require.users")),
        None if choices.is_empty() => {
            draft.block("email_domains", "none could be carried over; write a require");
        }
        None => {}
    }
    any_of(choices)
}

fn listed_addresses(path: &Path) -> Result<Vec<String>, String> {
    let text = read_text(path)?;
    let lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let users: Vec<String> =
        lines.filter_map(|line| line.split(',').next()).map(|own| own.trim().into()).collect();
    if users.is_empty() || !users.iter().all(|user| is_address(user)) {
        return Err("expected an address on each line".into());
    }
    Ok(users)
}

fn groups(allowed: &[String], provider: &mut Provider) -> Option<Value> {
    let (mut groups, mut choices) = (Vec::new(), Vec::new());
    for name in allowed {
        // Keycloak's roles are in the access token, and count as the groups `role:[CLIENT:]NAME`.
        let Some(role) = name.strip_prefix("role:").filter(|_| provider.kind == Kind::Keycloak)
        else {
            groups.push(name);
            continue;
        };
        let (pointer, role) = match role.split_once(':') {
            Some((client, role)) => {
                let client = client.replace('~', "~0").replace('/', "~1");
                (format!("/resource_access/{client}/roles"), role)
            }
            None => ("/realm_access/roles".into(), role),
        };
        choices.push(json!({"providers": [Provider::NAME], "claims": {pointer: role}}));
        provider.set("access_token_claims", ["realm_access", "resource_access"]);
    }
    if !groups.is_empty() {
        choices.push(json!({"roles": groups}));
        match provider.kind {
            Kind::GitHub => provider.set("fetch_groups", true),
            Kind::Oidc | Kind::Keycloak if !provider.settings.contains_key("scopes") => {
                provider.set("scopes", ["openid", "email", "profile", "groups"]);
            }
            _ => {}
        }
    }
    any_of(choices)
}

/// A listed user need not be a member.
fn github(options: &mut Options, provider: &mut Provider) -> Option<Value> {
    let users = options.list("github_users");
    let teams = options.text("github_team").unwrap_or_default();
    let teams = teams.split(',').map(str::trim).filter(|team| !team.is_empty());
    let roles: Vec<String> = match options.text("github_org") {
        Some(org) if teams.clone().next().is_none() => vec![org],
        Some(org) => teams.map(|team| format!("{org}:{team}")).collect(),
        // Without its organization a team matches nobody, and must not pass for an organization.
        None if users.is_empty() => teams
            .map(|team| if team.contains(':') { team.into() } else { format!(":{team}") })
            .collect(),
        None => Vec::new(),
    };

    let mut choices = Vec::new();
    if !users.is_empty() {
        choices.push(json!({"providers": [Provider::NAME], "claims": {"login": users}}));
    }
    if !roles.is_empty() {
        provider.set("fetch_groups", true);
        choices.push(json!({"providers": [Provider::NAME], "roles": roles}));
    }
    any_of(choices)
}

fn any_of(mut choices: Vec<Value>) -> Option<Value> {
    if choices.len() > 1 { Some(json!({"any_of": choices})) } else { choices.pop() }
}

/// Side by side, unless two parts have the same key.
fn all_of(parts: Vec<Value>) -> Option<Value> {
    let keys = || parts.iter().filter_map(Value::as_object).flat_map(Object::clone);
    let merged: Object = keys().collect();
    if merged.len() < keys().count() {
        return Some(json!({"all_of": parts}));
    }
    (!merged.is_empty()).then(|| merged.into())
}
