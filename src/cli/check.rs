//! `oidc-gate check`.

use std::path::PathBuf;

use super::file::File;
use super::{Result, hosts, warn};
use crate::config::{Access, Config, Opaque, TokenSource, presets};
use crate::http::Url;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Also fetch discovery and keys, and list the clusters that Envoy needs
    #[arg(long)]
    online: bool,
    /// Do not read or check the secrets that come from the environment
    #[arg(long)]
    no_env: bool,
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let mut file = File::read(&arguments.file)?;
    let config = file.config_without_env()?;
    if !arguments.no_env {
        file.config()
            .map_err(|error| format!("{error}\n(--no-env checks everything but such secrets)"))?;
    }
    for (path, _) in file.secrets().iter().filter(|(_, secret)| secret.is_string()) {
        warn(format!(
            r#"{path}: Envoy's admin interface shows a secret that is written here; use {{"env": NAME}}"#
        ));
    }
    warn_of_risks(&config);
    let clusters = if arguments.online { clusters(&file, &config)? } else { String::new() };
    Ok(format!("{clusters}{} is valid\n", arguments.file.display()))
}

pub fn warn_of_risks(config: &Config) {
    site_risks(config).chain(provider_risks(config)).for_each(warn);
}

fn clusters(file: &File, config: &Config) -> Result<String> {
    let mut report = String::new();
    let (known, found) = (hosts::of(file, false)?, hosts::of(file, true)?);
    for ((provider, known), found) in config.providers.iter().zip(known).zip(found) {
        for url in &found {
            let (name, origin, cluster) = (&provider.name, url.origin(), provider.cluster_for(url));
            report += &format!("provider {name}: {origin} needs the cluster {cluster:?}\n");
            let first =
                found.iter().find(|other| provider.cluster_for(other) == cluster).unwrap_or(url);
            if first != url {
                warn(format!(
                    "provider {name}: the cluster {cluster:?} must serve both {} and {origin}",
                    first.origin()
                ));
            } else if !known.iter().any(|other| hosts::same_origin(other, url)) {
                warn(format!(
                    "provider {name}: only discovery names {origin}; add it to extra_hosts so that it gets a cluster"
                ));
            }
        }
    }
    Ok(report)
}

fn is_exposed(secure: bool, host: &str) -> bool {
    let local =
        ["localhost", "127.0.0.1", "[::1]"].contains(&host) || host.ends_with(".svc.cluster.local");
    !secure && !local
}

fn site_risks(config: &Config) -> impl Iterator<Item = String> {
    let session = config.session.as_ref();
    let by_name = config
        .requirements()
        .any(|r| r.providers.is_none() && (r.users.is_some() || r.roles.is_some()));
    let risks = [
        (
            config.base_url.as_ref().is_some_and(|base| is_exposed(base.secure, &base.host)),
            "base_url: over http, anyone on the network can read the session cookies",
        ),
        (
            config.login_providers().next().is_some()
                && config.base_url.is_none()
                && config.allowed_hosts.is_empty(),
            "base_url: without it or allowed_hosts, the redirect URI follows whatever Host a client sends",
        ),
        (
            config.trust_proxy,
            "trust_proxy: the proxy in front must overwrite X-Forwarded-Host and X-Forwarded-Proto",
        ),
        (
            session.is_some_and(|s| !s.encrypt),
            "session.encrypt: whoever reads a cookie can use its token elsewhere",
        ),
        (
            session.is_some_and(|s| s.domain.is_some()),
            "session.domain: every subdomain receives the session",
        ),
        (
            session.is_some_and(|s| s.import_envoy.is_some()),
            "session.import_envoy: remove it once the old sessions have moved over",
        ),
        (
            config.tokens.iter().any(|source| matches!(source, TokenSource::Query(_))),
            "tokens: a token in a query ends up in the logs of whatever stands before the filter",
        ),
        (config.clock_skew_s > 300, "clock_skew_s: expired tokens are accepted for over 5 minutes"),
        (
            config.client_certificates.is_some(),
            "client_certificates: the listener must validate them, and whoever its CA signs gets in",
        ),
        (
            config.impersonation.iter().any(|rule| rule.users.iter().any(|user| user == "*")),
            "impersonation: a rule lets its roles act as anyone",
        ),
        (
            config
                .routes
                .iter()
                .any(|route| route.matches_all() && route.access != Access::Required),
            "routes: a route for / lets anyone reach every path that no earlier route guards",
        ),
        (
            config.providers.len() > 1 && by_name,
            "require: any of the providers can name those users or roles; add providers to the requirement",
        ),
        (
            config.paths.spa_refresh.is_some(),
            "paths.spa_refresh: a stolen refresh token works there without the secret",
        ),
        (
            config.routes.iter().any(|route| route.hosts.is_some())
                && config.allowed_hosts.is_empty(),
            "routes: a client can avoid a route with hosts by sending another Host; set allowed_hosts",
        ),
    ];
    risks.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.into())
}

fn provider_risks(config: &Config) -> impl Iterator<Item = String> {
    let presets = presets::all();
    config.providers.iter().enumerate().flat_map(move |(i, provider)| {
        let plain = |url: &Url| is_exposed(url.is_https(), url.host());
        let open = presets.values().any(|preset| {
            preset.get("everyone_welcome").is_some() && preset.get("issuer").is_some_and(|issuer| *issuer == *provider.issuer)
        });
        let risks = [
            (
                provider.user_claim.names().iter().any(|name| name == "name" || name == "nickname"),
                ".user_claim: whoever can edit their display name can pose as another user",
            ),
            (
                provider.allow_unverified_email, ".allow_unverified_email: users may claim any address"),
            (
                hosts::called(provider, &provider.given()).iter().any(plain), ": over http, anyone on the network can swap its keys"),
            (open && !config.restricts(&provider.name), ": anyone on the internet can log in"),
            (
                provider.opaque_tokens == Some(Opaque::Userinfo),
                ".opaque_tokens: userinfo names no audience, so tokens issued to other apps pass too",
            ),
        ];
        risks.into_iter().filter(|(applies, _)| *applies).map(move |(_, text)| format!("providers[{i}]{text}"))
    })
}
