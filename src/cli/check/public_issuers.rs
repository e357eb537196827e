//! Issuers at which anyone can get an account or a token, so that a valid token proves little.

use crate::config::{Condition, Config, ProviderConfig, Requirement};
use crate::http::Url;

/// Hosts that sign for the public under every path.
const HOSTS: [&str; 18] = [
    "accounts.google.com",
    "agent.buildkite.com",
    "app.terraform.io",
    "appleid.apple.com",
    "bitbucket.org",
    "codeberg.org",
    "discord.com",
    "github.com",
    "gitlab.com",
    "huggingface.co",
    "id.twitch.tv",
    "login.live.com",
    "login.salesforce.com",
    "oauth2.sigstore.dev",
    "orcid.org",
    "slack.com",
    "www.facebook.com",
    "www.linkedin.com",
];
/// With a path, this issuer is one enterprise's own.
const GITHUB_ACTIONS: &str = "token.actions.githubusercontent.com";
/// The Entra tenant of all personal Microsoft accounts.
const CONSUMER_TENANT: &str = "9188040d-6c67-4c5b-b112-36a304b66dad";

/// Claims that name an account, or an organisation that must admit it. A stranger can match the
/// others, such as `aud`, `email_verified`, or the `ref` and `environment` of a pipeline.
const IDENTIFYING_CLAIMS: &str = "actor actor_id ci_config_ref_uri email enterprise enterprise_id \
    groups groups_direct hd id job_workflow_ref login namespace_id namespace_path nickname oid \
    organization_id organization_slug preferred_username project_id project_path repository \
    repository_id repository_owner repository_owner_id roles sub team_id terraform_full_workspace \
    terraform_organization_id terraform_organization_name tid upn user_email user_id user_login \
    username workflow_ref";
const FREE_MAIL: [&str; 7] = [
    "gmail.com",
    "googlemail.com",
    "hotmail.com",
    "icloud.com",
    "live.com",
    "outlook.com",
    "yahoo.com",
];

/// Whether some route admits any member of the public who has an account at `provider`.
pub fn admits_the_public(config: &Config, provider: &ProviderConfig) -> bool {
    is_public(provider) && !config.restricts(&provider.name, narrows)
}

fn is_public(provider: &ProviderConfig) -> bool {
    let mut names = provider.tenants.iter().chain([&provider.issuer]);
    if names.any(|name| name.to_ascii_lowercase().contains(CONSUMER_TENANT)) {
        return true;
    }

    let issuer =
        Url::parse(&provider.issuer).or(Url::parse(&format!("https://{}", provider.issuer)));
    issuer.ok().or(provider.authorization_endpoint.clone()).is_some_and(|url| {
        let host = url.host().trim_end_matches('.').to_ascii_lowercase();
        HOSTS.contains(&host.as_str()) || (host == GITHUB_ACTIONS && url.path() == "/")
    })
}

fn narrows(require: &Requirement, provider: &str) -> bool {
    let identifies = |name: &String| {
        let last = name.rsplit('/').next().unwrap_or_default();
        IDENTIFYING_CLAIMS.split(' ').any(|known| known == last) || name.contains("/groups/")
    };
    !require.is_possible(|condition, wanted| {
        let is_easily_met = match condition {
            Condition::Claim { name, accepted } => {
                !name.names().iter().all(identifies) || accepted.contains(CONSUMER_TENANT)
            }
            Condition::EmailDomains(domains) => {
                FREE_MAIL.iter().any(|free| domains.contains(*free))
            }
            _ => false,
        };
        condition.narrows(provider, wanted) && !is_easily_met
    })
}
