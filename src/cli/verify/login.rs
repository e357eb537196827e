//! Starts a login with each provider, and sends a back-channel logout that ends nothing.

use super::site::{Answer, Site};
use super::{Finding, OTHER_CONFIGURATION};
use crate::cli::Result;
use crate::config::{Config, Kind, ProviderConfig, Unauthenticated};
use crate::error::quote;
use crate::http::{Origin, Url, form, form_value, with_query};

const NO_PROVIDER: &str = "The filter cannot use its provider. The proxy's log has the reason. \
    Most often a cluster is missing: write the resources again with --online.";
const WRONG_ORIGIN: &str = "The filter takes the site for another origin than the one asked. If \
    TLS ends before Envoy, or the host or port is rewritten on the way, set base_url.";
const NO_BODY: &str = "The filter cannot read a request's body, so back-channel logouts are \
    lost. The buffer filter that `oidc-gate envoy` and `oidc-gate istio` write must follow it.";

pub fn check(site: &Site, config: &Config, host: &str) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for provider in config.login_providers() {
        findings.push(check_login(site, config, provider, host)?);
    }
    if config.login_providers().any(|provider| provider.kind == Kind::Oidc) {
        findings.push(check_backchannel(site, config)?);
    }
    Ok(findings)
}

/// Whether the filter answers a stranger's script with a login, as `unauthenticated` can ask.
/// An app's own redirect has no cookie of ours, and does not lead to our endpoint.
pub fn is_start(config: &Config, answer: &Answer) -> bool {
    let (Some(session), Some(location)) = (&config.session, &answer.location) else {
        return false;
    };
    let sets_cookie =
        answer.cookies.iter().any(|line| line.starts_with(&session.cookie_names.login));
    config.unauthenticated == Unauthenticated::Redirect
        && (sets_cookie || own_login_target(config, location).is_some())
}

/// The likely cause of a refusal with an unexpected code.
pub fn cause_of(code: &str) -> &'static str {
    match code {
        "provider_unavailable" | "provider_misconfigured" => NO_PROVIDER,
        "body_missing" => NO_BODY,
        _ => OTHER_CONFIGURATION,
    }
}

fn unexpected(what: &str, answer: &Answer) -> Finding {
    let cause = answer.proxy_fault().unwrap_or(cause_of(&answer.refusal().unwrap_or_default()));
    Finding::failed(format!("{what} got {answer}"), cause)
}

/// The path and query of `location`, if it is the login endpoint of this site or of `base_url`.
fn own_login_target<'a>(config: &Config, location: &'a str) -> Option<&'a str> {
    let base = config.base_url.as_ref().map_or("", |base| &base.text);
    let target = location.strip_prefix(base).unwrap_or(location);
    (target.split('?').next() == Some(&config.paths.login)).then_some(target)
}

fn check_login(
    site: &Site,
    config: &Config,
    provider: &ProviderConfig,
    host: &str,
) -> Result<Finding> {
    let what = format!("a login with {}", provider.name);
    let answer = start_login(site, config, provider, host)?;
    if answer.refusal().as_deref() == Some("wrong_provider") {
        return Ok(Finding::skipped(format!("{what} is not offered on this host")));
    }
    let Some(location) = &answer.location else { return Ok(unexpected(&what, &answer)) };
    if provider.kind == Kind::Delegated {
        return Ok(Finding::passed(format!("{what} starts: {answer}")));
    }

    let query = Url::parse(location).map(|url| url.query().to_owned()).unwrap_or_default();
    let parameter = |name| form_value(query.as_bytes(), name);
    let client = parameter("client_id").unwrap_or_default();
    if Some(&client) != provider.client_id.as_ref() {
        let text = format!("{what} names another client, {}", quote(client));
        return Ok(Finding::failed(text, OTHER_CONFIGURATION));
    }
    if parameter("request_uri").is_some() {
        let text = format!("{what} names the client {client}, and has pushed its redirect URI");
        return Ok(Finding::passed(text));
    }

    let asked = Origin::new(site.secure, site.authority.as_bytes());
    let origin = config.base_url.as_deref().or(asked.as_ref()).ok_or("expected a host name")?;
    let expected = origin.url(&config.paths.callback);
    let sent = parameter("redirect_uri").unwrap_or_default();
    if sent == expected {
        return Ok(Finding::passed(format!("{what} names the client {client} and {expected}")));
    }
    let only_origin_differs = config.base_url.is_none() && sent.ends_with(&config.paths.callback);
    Ok(Finding::failed(
        format!("{what} should return to {expected}, and returns to {}", quote(sent)),
        if only_origin_differs { WRONG_ORIGIN } else { OTHER_CONFIGURATION },
    ))
}

fn start_login(
    site: &Site,
    config: &Config,
    provider: &ProviderConfig,
    host: &str,
) -> Result<Answer> {
    // A route may admit only one provider, so aim at one that admits this one.
    let mut routes = config.routes.iter().filter(|route| route.matches_host(host));
    let own_route = routes.find(|route| route.provider.as_ref() == Some(&provider.name));
    let page = own_route.map(|route| route.sample_path()).filter(|page| !page.is_empty());
    let query = form(&[("provider", provider.name.as_str()), ("rd", page.unwrap_or("/"))]);
    let answer = site.get(&with_query(&config.paths.login, &query), &Vec::new())?;

    // From another origin, a login first moves to that of base_url.
    let onward = answer.location.as_deref().and_then(|to| own_login_target(config, to));
    match (onward, &config.base_url) {
        (Some(target), Some(base)) => site.under(base).get(target, &Vec::new()),
        _ => Ok(answer),
    }
}

fn check_backchannel(site: &Site, config: &Config) -> Result<Finding> {
    let what = "a back-channel logout with a false token";
    let answer =
        site.post_form(&config.paths.backchannel_logout, "logout_token=oidc-gate-verify")?;
    if answer.refusal().as_deref() != Some("bad_request") {
        return Ok(unexpected(what, &answer));
    }
    Ok(Finding::passed(format!("{what} is read and refused: {answer}")))
}
