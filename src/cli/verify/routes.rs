//! Sends a GET to each route. What should come back is decided by the filter's own code.

use std::collections::BTreeSet;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::site::{Answer, Headers, Site};
use super::{Finding, OTHER_CONFIGURATION, login};
use crate::cli::Result;
use crate::cli::file::File;
use crate::cli::online::Online;
use crate::config::{Config, TokenSource};
use crate::http::Request;

/// The value of forged headers. An app that echoes it has received one.
const FORGED: &str = "forged-by-oidc-gate-verify";
/// A path that no route is likely to name.
const UNROUTED: &str = "/oidc-gate-verify";
const NOT_IN_PATHS: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'^');

const NOT_THERE: &str = "The filter is not in the way of these requests, so the app is open. \
    Under Istio, check that --namespace and the labels match the pods (the Helm chart's gateway is \
    istio=ingress), that --port names the pod's port, and that the port's protocol is HTTP, not TCP.";
const ELSEWHERE: &str = "Something redirects these requests before the filter sees them. If it \
    leads to the site's real address, verify that one.";
const NO_APP: &str = "The filter lets the request pass, but the app does not answer.";
const HEADERS_PASS: &str = "The app received forged identity headers. The site's `headers` differ \
    from this file's, or these requests do not pass the filter.";

/// One request, with what it should get and what it got.
struct Probe {
    what: String,
    /// The code of the refusal, or `None` if the request should reach the app.
    expected: Option<&'static str>,
    answer: Answer,
}

pub fn check(site: &Site, file: &File, host: &str, asked_path: &str) -> Result<Vec<Finding>> {
    let config = file.config_without_env()?;
    let mut model = model(file)?;
    let forged = forged_headers(&config);
    let impersonating = vec![("impersonate-user".into(), FORGED.into())];

    let mut probes = Vec::new();
    for path in paths(&config, host, asked_path) {
        let mut probe = |what: &str, headers: &Headers, expected| -> Result<()> {
            let answer = site.get(&path, headers)?;
            probes.push(Probe { what: format!("GET {path}{what}"), expected, answer });
            Ok(())
        };
        let expected = refusal(&mut model, site, &path, &Vec::new());
        probe("", &Vec::new(), expected)?;
        probe(" with forged identity headers", &forged, expected)?;

        // An optional route refuses only this, and so shows that the filter is there.
        let refused = refusal(&mut model, site, &path, &impersonating);
        if expected.is_none() && refused.is_some() {
            probe(" as another user", &impersonating, refused)?;
        }
    }
    if probes.iter().all(|probe| probe.expected.is_none()) {
        return Err(format!("every GET to {host} is public, so nothing shows the filter").into());
    }

    let filter_is_there = probes.iter().any(|probe| is_refused(&config, &probe.answer));
    let judged = probes.iter().map(|probe| judge(probe, &config, filter_is_there));
    Ok(judged.chain(skipped_routes(&config, host)).collect())
}

/// The filter, made to refuse where it would redirect, so that it calls no provider.
fn model(file: &File) -> Result<Online> {
    let mut document = file.document.clone();
    if let Some(settings) = document.as_object_mut() {
        settings.insert("unauthenticated".into(), "challenge".into());
    }
    Online::new(Config::new(document, None)?)
}

fn refusal(model: &mut Online, site: &Site, path: &str, more: &Headers) -> Option<&'static str> {
    let scheme = if site.secure { "https" } else { "http" };
    let head =
        [(":method", "GET"), (":scheme", scheme), (":authority", &site.authority), (":path", path)];
    let more = more.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let headers = head.into_iter().chain(more);

    let decision =
        model.decide(Request { id: 0, headers: headers.collect(), has_body: false, client: None });
    decision.failure.map(|failure| failure.code.name())
}

fn paths(config: &Config, host: &str, asked_path: &str) -> BTreeSet<String> {
    let mut paths = BTreeSet::from(["/", UNROUTED, asked_path].map(String::from));
    for route in config.routes.iter() {
        if route.matches_host(host)
            && route.matches_method(b"GET")
            && !route.sample_path().is_empty()
        {
            paths.insert(utf8_percent_encode(route.sample_path(), NOT_IN_PATHS).to_string());
        }
    }
    for (_, _, endpoint) in config.paths.all() {
        paths.remove(endpoint);
    }
    paths
}

fn skipped_routes(config: &Config, host: &str) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (i, route) in config.routes.iter().enumerate() {
        if !route.matches_host(host) {
            findings.push(Finding::skipped(format!("routes[{i}] is for other hosts")));
        } else if !route.matches_method(b"GET") {
            let text = format!("routes[{i}] is not for GET, and another method could do harm");
            findings.push(Finding::skipped(text));
        }
    }
    findings
}

/// Without the headers that carry tokens, since a provider might be asked about their value.
fn forged_headers(config: &Config) -> Headers {
    let carries_tokens = |header: &str| {
        let is_it = |source: &TokenSource| matches!(source, TokenSource::Header { name, .. } if name == header);
        header == "authorization" || config.tokens.iter().any(is_it)
    };
    let names = BTreeSet::from_iter(config.identity_headers().map(|header| &*header.name));
    names
        .into_iter()
        .filter(|name| !carries_tokens(name))
        .map(|name| (name.into(), FORGED.into()))
        .collect()
}

fn is_refused(config: &Config, answer: &Answer) -> bool {
    answer.refusal().is_some() || login::is_start(config, answer)
}

fn judge(probe: &Probe, config: &Config, filter_is_there: bool) -> Finding {
    let Probe { what, expected, answer } = probe;
    let should = if expected.is_some() { "be refused" } else { "reach the app" };
    let failed =
        |cause| Finding::failed(format!("{what} should {should}, and got {answer}"), cause);
    if let Some(cause) = answer.proxy_fault() {
        return failed(cause);
    }

    if expected.is_some() {
        return match answer.refusal().as_deref() {
            code if code == *expected || login::is_start(config, answer) => {
                Finding::passed(format!("{what} is refused: {answer}"))
            }
            Some(code) => failed(login::cause_of(code)),
            None if filter_is_there => failed(OTHER_CONFIGURATION),
            None if matches!(answer.status, 301 | 308) => failed(ELSEWHERE),
            None => failed(NOT_THERE),
        };
    }

    if is_refused(config, answer) {
        return failed(OTHER_CONFIGURATION);
    }
    if !filter_is_there {
        return Finding::skipped(format!("{what} is public, but the filter is not seen"));
    }
    if answer.body.contains(FORGED) {
        return Finding::failed(format!("{what}: the app shows them"), HEADERS_PASS);
    }
    if matches!(answer.status, 502..=504) {
        return failed(NO_APP);
    }
    Finding::passed(format!("{what} reaches the app: {answer}"))
}
