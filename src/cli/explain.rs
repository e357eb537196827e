//! `oidc-gate explain`: one request through the real filter code.

use std::path::PathBuf;

use super::file::File;
use super::online::Online;
use super::{Result, warn};
use crate::config::{Config, HeaderValue, TokenSource, Unauthenticated};
use crate::encoding::base64url;
use crate::error::Code;
use crate::flow::{Action, Decision, Outcome, PROTOCOLS, Routing};
use crate::http::{Request, Url, form, with_query};

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Such as GET
    method: String,
    /// Such as https://app.example.com/admin
    #[arg(value_parser = Url::parse)]
    url: Url,
    /// A bearer token. Checking it fetches the provider's keys, or asks the provider
    #[arg(long, value_name = "JWT")]
    token: Option<String>,
    /// Another request header
    #[arg(long, short = 'H', value_name = "NAME: VALUE", value_parser = header)]
    header: Vec<(String, String)>,
}

fn header(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (name, value) = text.split_once(':').ok_or("expected NAME: VALUE")?;
    Ok((name.trim().to_ascii_lowercase(), value.trim().into()))
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let file = File::read(&arguments.file)?;
    // Most requests can be explained without the secrets.
    let without_secrets = file.config_without_env()?;
    let config =
        file.config().inspect_err(|error| warn(format!("{error}; going on without the secrets")));
    let mut online = Online::new(config.unwrap_or(without_secrets))?;
    let config = online.worker.parts.config.clone();
    let routing = online.worker.parts.routing.clone();
    let request = request(arguments, &config)?;
    let own =
        config.paths.all().find(|(endpoint, ..)| Some(*endpoint) == routing.endpoint(&request));
    let lines = match own {
        Some((_, key, _)) => vec![
            ("route", format!("paths.{key}")),
            ("decision", "answered by the filter itself".into()),
        ],
        None => {
            [routes(&routing, &file, &request), decision(&config, &online.decide(request))].concat()
        }
    };
    Ok(lines.iter().map(|(label, text)| format!("{label:<9} {text}\n")).collect())
}

fn request(arguments: &Arguments, config: &Config) -> Result<Request> {
    let (url, mut headers) = (&arguments.url, arguments.header.clone());
    let mut target = url.target();
    if let Some(token) = arguments.token.as_deref().map(str::trim) {
        match config.tokens.first().ok_or("the configuration looks for no tokens")? {
            TokenSource::Header { name, prefix } => {
                headers.push((name.clone(), format!("{prefix}{token}")))
            }
            TokenSource::Cookie(name) => headers.push(("cookie".into(), format!("{name}={token}"))),
            TokenSource::Query(name) => target = with_query(&target, &form(&[(name, token)])),
            TokenSource::WebsocketProtocol(prefix) => {
                headers.push((PROTOCOLS.into(), format!("{prefix}{}", base64url(token))))
            }
        }
    }
    let head = [
        (":method", arguments.method.to_ascii_uppercase()),
        (":scheme", if url.is_https() { "https" } else { "http" }.into()),
        (":authority", url.authority().into()),
        (":path", target),
    ];
    let headers = head.map(|(name, value)| (name.to_owned(), value)).into_iter().chain(headers);
    Ok(Request {
        id: 0,
        headers: headers.map(|(name, value)| (name, value.into())).collect(),
        has_body: false,
    })
}

type Lines = Vec<(&'static str, String)>;

fn routes(routing: &Routing, file: &File, request: &Request) -> Lines {
    let selected = routing.rules(request).map(|rules| rules.selected).unwrap_or_default();
    let describe = |number: &Option<usize>| match number
        .and_then(|n| Some((n, file.document.get("routes")?.get(n)?)))
    {
        Some((n, route)) => ("route", format!("routes[{n}] {route}")),
        None => ("route", "none matches, so a credential is required".into()),
    };
    let mut lines: Lines = selected.iter().map(describe).collect();
    lines.extend(
        (selected.len() > 1).then(|| {
            ("", "apps could read the path in several ways, so all of these apply".into())
        }),
    );
    lines
        .extend(file.document.get("require").map(|require| ("site", format!("require {require}"))));
    lines
}

fn decision(config: &Config, decision: &Decision) -> Lines {
    let outcome = decision.outcome.name();
    let mut lines = vec![match &decision.action {
        Action::Forward(_) => ("decision", format!("{outcome}: forwarded to the app")),
        Action::Reply(reply) => ("decision", format!("{outcome}: answered with {}", reply.status)),
    }];
    if let Some(failure) = &decision.failure {
        lines.push(("because", format!("{}: {}", failure.code.name(), failure.cause)));
        let could_log_in = config.login_providers().next().is_some()
            && config.unauthenticated == Unauthenticated::Auto;
        let hint = could_log_in
            && failure.code == Code::NoCredential
            && decision.outcome == Outcome::Unauthenticated;
        lines.extend(hint.then(|| ("", "a browser that navigates here is sent to log in".into())));
    }
    if let Some(who) = &decision.identity {
        lines.push((
            "identity",
            format!("{:?} of provider {:?}, with roles {:?}", who.user, who.provider, who.roles),
        ));
    }
    if let Action::Forward(edits) = &decision.action {
        lines.extend(edits.remove.iter().map(|name| ("removed", name.clone())));
        for (name, value) in &edits.add {
            let header = config.headers.0.iter().find(|header| header.name == *name);
            let token = header.filter(|header| {
                matches!(header.source, HeaderValue::AccessToken | HeaderValue::IdToken)
            });
            lines.push((
                "header",
                format!(
                    "{name}: {}",
                    token.map_or(value.clone(), |h| format!("{}<the token>", h.prefix))
                ),
            ));
        }
    }
    lines
}
