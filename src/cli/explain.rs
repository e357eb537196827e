//! `oidc-gate explain`: one request through the real filter code.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Serialize;
use serde_json::Value;

use super::file::File;
use super::online::Online;
use super::{Format, Result, warn};
use crate::config::{Config, Endpoint, OtherHosts, TokenSource, Unauthenticated};
use crate::encoding::base64url;
use crate::error::Code;
use crate::flow::guard::PROTOCOLS;
use crate::flow::{Action, Decision, Outcome, Routing};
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
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

fn header(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (name, value) = text.split_once(':').ok_or("expected NAME: VALUE")?;
    Ok((name.trim().to_ascii_lowercase(), value.trim().into()))
}

#[derive(Default, Serialize)]
struct Explanation {
    /// Whether `other_hosts` lets it pass.
    other_host: bool,
    /// The setting that makes this path one of the filter's own.
    endpoint: Option<String>,
    /// One for each way in which an app could read the request.
    routes: Vec<SelectedRoute>,
    /// The top-level requirement, as written.
    require: Option<Value>,
    outcome: &'static str,
    forwarded: bool,
    /// Of the filter's own reply.
    status: Option<u16>,
    error: Option<Refusal>,
    identity: Option<Who>,
    removed_headers: Vec<String>,
    added_headers: BTreeMap<String, String>,
    #[serde(skip)]
    browser_would_log_in: bool,
}

/// Both are `None` where no route matches.
#[derive(Serialize)]
struct SelectedRoute {
    index: Option<usize>,
    route: Option<Value>,
}

#[derive(Serialize)]
struct Refusal {
    code: &'static str,
    cause: String,
}

#[derive(Serialize)]
struct Who {
    user: String,
    provider: String,
    roles: Vec<String>,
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
    let mut explanation = Explanation {
        other_host: config.other_hosts == OtherHosts::Pass && routing.is_for_other_host(&request),
        ..Explanation::default()
    };
    if explanation.other_host {
        explanation.add_decision(&config, &online.decide(request));
    } else if let Some(endpoint) = routing.endpoint(&request) {
        explanation.add_endpoint(&config, endpoint);
    } else {
        explanation.add_routes(&routing, &file, &request);
        explanation.add_decision(&config, &online.decide(request));
    }
    online.unanswered.iter().for_each(warn);

    Ok(match arguments.format {
        Format::Json => format!("{}\n", serde_json::to_string_pretty(&explanation)?),
        Format::Text => explanation.to_text(),
    })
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
            TokenSource::BasicPassword => {
                let encoded = BASE64_STANDARD.encode(format!("token:{token}"));
                headers.push(("authorization".into(), format!("Basic {encoded}")))
            }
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
        client: None,
    })
}

impl Explanation {
    fn add_endpoint(&mut self, config: &Config, endpoint: Endpoint) {
        self.outcome = Outcome::Answered.name();
        self.endpoint = Some(match config.paths.all().find(|(own, ..)| *own == endpoint) {
            Some((_, key, _)) => format!("paths.{key}"),
            None => "routes[].resource".into(),
        });
    }

    fn add_routes(&mut self, routing: &Routing, file: &File, request: &Request) {
        for index in routing.rules(request).map(|rules| rules.selected).unwrap_or_default() {
            let route = index.and_then(|index| file.document.get("routes")?.get(index));
            self.routes.push(SelectedRoute { index, route: route.cloned() });
        }
        self.require = file.document.get("require").cloned();
    }

    fn add_decision(&mut self, config: &Config, decision: &Decision) {
        self.outcome = decision.outcome.name();
        self.identity = decision.identity.as_ref().map(|who| Who {
            user: who.user.to_string(),
            provider: who.provider.to_string(),
            roles: who.roles.iter().map(ToString::to_string).collect(),
        });

        if let Some(failure) = &decision.failure {
            self.error = Some(Refusal { code: failure.code.name(), cause: failure.cause.clone() });
            self.browser_would_log_in = failure.code == Code::NoCredential
                && decision.outcome == Outcome::Unauthenticated
                && config.unauthenticated == Unauthenticated::Auto
                && config.login_providers().next().is_some();
        }

        match &decision.action {
            Action::Reply(reply) => self.status = Some(reply.status),
            Action::Forward(edits) => {
                self.forwarded = true;
                self.removed_headers = edits.remove.clone();
                for (name, value) in &edits.add {
                    self.added_headers.insert(name.to_string(), without_token(config, name, value));
                }
            }
        }
    }

    fn to_text(&self) -> String {
        let mut text = String::new();
        let mut line = |label: &str, content: &str| text += &format!("{label:<9} {content}\n");
        if let Some(key) = &self.endpoint {
            line("route", key);
            line("decision", "answered by the filter itself");
            return text;
        }

        if self.other_host {
            line("route", "the host is not in allowed_hosts, and other_hosts lets it pass");
        }
        for selected in &self.routes {
            match (selected.index, &selected.route) {
                (Some(index), Some(route)) => line("route", &format!("routes[{index}] {route}")),
                _ => line("route", "none matches, so a credential is required"),
            }
        }
        if self.routes.len() > 1 {
            line("", "apps could read the path in several ways, so all of these apply");
        }
        if let Some(require) = &self.require {
            line("site", &format!("require {require}"));
        }

        match self.status {
            Some(status) => line("decision", &format!("{}: answered with {status}", self.outcome)),
            None => line("decision", &format!("{}: forwarded to the app", self.outcome)),
        }
        if let Some(Refusal { code, cause }) = &self.error {
            line("because", &format!("{code}: {cause}"));
        }
        if self.browser_would_log_in {
            line("", "a browser that navigates here is sent to log in");
        }

        if let Some(Who { user, provider, roles }) = &self.identity {
            line("identity", &format!("{user:?} of provider {provider:?}, with roles {roles:?}"));
        }
        for name in &self.removed_headers {
            line("removed", name);
        }
        for (name, value) in &self.added_headers {
            line("header", &format!("{name}: {value}"));
        }
        text
    }
}

/// The value of the header `name`, or a placeholder if it may hold a token.
fn without_token(config: &Config, name: &str, value: &str) -> String {
    match config.identity_headers().find(|header| *header.name == *name && header.source.is_token())
    {
        Some(header) => format!("{}<the token>", header.prefix),
        None => value.into(),
    }
}
