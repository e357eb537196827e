//! What the filter did with a request, and why.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use crate::cli::file::File;
use crate::cli::online::{Online, now};
use crate::config::{Config, Endpoint, OtherHosts, Requirement, Unauthenticated, Verdict};
use crate::error::{Code, Failure};
use crate::flow::{Action, Decision, Outcome};
use crate::http::Request;
use crate::identity::Via;
use crate::policy::Rules;
use crate::policy::requirement::{self, Facts};

#[derive(Default, Serialize)]
pub struct Explanation {
    /// Whether `other_hosts` lets it pass.
    other_host: bool,
    /// The setting that makes this path one of the filter's own.
    endpoint: Option<String>,
    /// One for each way in which an app could read the request.
    routes: Vec<SelectedRoute>,
    /// The top-level requirement, as written.
    require: Option<Value>,
    /// Those that were asked of the caller.
    requirements: Vec<Judged>,
    pub outcome: &'static str,
    forwarded: bool,
    /// Of the filter's own reply.
    status: Option<u16>,
    error: Option<Refusal>,
    /// Why it would be refused, but for `dry_run`.
    pub dry_run: Option<Refusal>,
    identity: Option<Who>,
    removed_headers: Vec<String>,
    added_headers: BTreeMap<String, String>,
    /// The client's own, as far as they reach the app.
    #[serde(skip)]
    kept_headers: BTreeMap<String, String>,
    #[serde(skip)]
    lacks_address: bool,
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
struct Judged {
    /// Such as `routes[2].require`.
    path: String,
    met: bool,
    decided_by: Vec<String>,
}

#[derive(Serialize)]
pub struct Refusal {
    code: &'static str,
    cause: String,
}

#[derive(Serialize)]
struct Who {
    user: String,
    provider: String,
    roles: Vec<String>,
}

impl From<&Failure> for Refusal {
    fn from(failure: &Failure) -> Self {
        Self { code: failure.code.name(), cause: failure.cause.clone() }
    }
}

impl Explanation {
    pub fn new(online: &mut Online, file: &File, mut request: Request, tool: Option<&str>) -> Self {
        let (config, routing) =
            (online.worker.parts.config.clone(), online.worker.parts.routing.clone());
        let other_host =
            config.other_hosts == OtherHosts::Pass && routing.is_for_other_host(&request);
        let text = |(name, value): (&str, _)| (name.into(), String::from_utf8_lossy(value).into());
        let kept_headers = request.headers.iter().map(text).collect();
        let mut explanation = Self { other_host, kept_headers, ..Self::default() };
        if other_host {
            explanation.add_decision(&config, &online.decide(request));
        } else if let Some(endpoint) = routing.endpoint(&request) {
            explanation.add_endpoint(&config, endpoint);
        } else {
            let (rules, client) = (routing.rules(&request).unwrap_or_default(), request.client);
            let reads_body = rules.routes().any(|(_, route)| route.mcp.is_some());
            if reads_body && request.method() == b"POST" {
                request.has_body = true;
                if request.header("content-type").is_empty() {
                    request.headers.push("content-type", b"application/json");
                }
            }
            let head = online.decide(request);
            let decision = online.worker.decide_body(head, Ok(mcp_message(tool)), now());
            explanation.add_routes(file, &rules);
            explanation.add_decision(&config, &decision);
            explanation.browser_would_log_in &= rules.resource.is_none();
            explanation.lacks_address =
                client.is_none() && rules.routes().any(|(_, route)| route.networks.is_some());
            // With impersonation two identities were judged, and only the cause tells which failed.
            let is_caller = |via| !matches!(via, Via::Nothing | Via::Impersonation);
            if let Some(who) = decision.identity.filter(|who| is_caller(who.via)) {
                explanation.add_requirements(&config, &rules, Facts::new(&who, client));
            }
        }
        explanation
    }

    pub fn route_numbers(&self) -> impl Iterator<Item = usize> {
        self.routes.iter().filter_map(|selected| selected.index)
    }

    pub fn app_gets(&self, header: &str) -> Option<&str> {
        let value = self.added_headers.get(header).or(self.kept_headers.get(header));
        value.map(String::as_str).filter(|_| self.forwarded)
    }

    fn add_endpoint(&mut self, config: &Config, endpoint: Endpoint) {
        self.outcome = Outcome::Answered.name();
        self.endpoint = Some(match config.paths.all().find(|(own, ..)| *own == endpoint) {
            Some((_, key, _)) => format!("paths.{key}"),
            None if matches!(endpoint, Endpoint::Oauth(_)) => "oauth_server".into(),
            None => "routes[].resource".into(),
        });
    }

    fn add_routes(&mut self, file: &File, rules: &Rules) {
        for &index in &rules.selected {
            let route = index.and_then(|index| file.document.get("routes")?.get(index));
            self.routes.push(SelectedRoute { index, route: route.cloned() });
        }
        self.require = file.document.get("require").cloned();
    }

    fn add_requirements(&mut self, config: &Config, rules: &Rules, facts: Facts) {
        let judge = |path: String, require: &Requirement, facts: Facts| Judged {
            path,
            met: requirement::verdict(require, &facts) == Verdict::Met,
            decided_by: requirement::reasons(require, &facts)
                .iter()
                .map(|r| r.to_string())
                .collect(),
        };
        self.requirements
            .extend(config.require.iter().map(|own| judge("require".into(), own, facts)));
        for own in rules.route_requirements() {
            let path = format!("routes[{}].require", own.number);
            self.requirements.push(judge(
                path,
                own.require,
                Facts { captures: own.captures, ..facts },
            ));
        }
    }

    fn add_decision(&mut self, config: &Config, decision: &Decision) {
        self.outcome = decision.outcome.name();
        self.identity = decision.identity.as_ref().map(|who| Who {
            user: who.user.to_string(),
            provider: who.provider.to_string(),
            roles: who.roles.iter().map(ToString::to_string).collect(),
        });

        self.dry_run = decision.dry_run_refusal.as_ref().map(Refusal::from);
        if let Some(failure) = &decision.failure {
            self.error = Some(failure.into());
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
                self.kept_headers.retain(|name, _| !edits.remove.contains(name));
                for &(name, ref value) in &edits.replace {
                    self.kept_headers.insert(name.into(), String::from_utf8_lossy(value).into());
                }
                self.kept_headers.retain(|_, value| !value.is_empty());
                for (name, value) in &edits.add {
                    self.added_headers.insert(name.to_string(), without_token(config, name, value));
                }
            }
        }
    }

    pub fn to_text(&self) -> String {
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
        if self.routes.len() > 1 && self.lacks_address {
            line("", "the client's address is unknown, so all of these apply; give it with --from");
        } else if self.routes.len() > 1 {
            line("", "apps could read the path in several ways, so all of these apply");
        }
        if let Some(require) = &self.require {
            line("site", &format!("require {require}"));
        }

        for Judged { path, met, decided_by } in &self.requirements {
            line(if *met { "met" } else { "unmet" }, path);
            decided_by.iter().for_each(|reason| line("", reason));
        }

        match self.status {
            Some(status) => line("decision", &format!("{}: answered with {status}", self.outcome)),
            None => line("decision", &format!("{}: forwarded to the app", self.outcome)),
        }
        if let Some(Refusal { code, cause }) = &self.error {
            line("because", &format!("{code}: {cause}"));
        }
        if let Some(Refusal { code, cause }) = &self.dry_run {
            line("dry_run", &format!("would refuse: {code}: {cause}"));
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

/// A call of `tool`, or else a message that no rule concerns.
fn mcp_message(tool: Option<&str>) -> Vec<u8> {
    let method = if tool.is_some() { "tools/call" } else { "ping" };
    let message = serde_json::json!({"id": 1, "method": method, "params": {"name": tool}});
    message.to_string().into()
}
