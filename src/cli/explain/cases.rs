//! `oidc-gate test`: a table of callers and requests, each with the outcome that it must have.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::PathBuf;

use serde::Deserialize;
use serde_json::Value;

use super::caller::Caller;
use super::report::Explanation;
use super::{Place, check_tool, request};
use crate::cli::file::File;
use crate::cli::online::Online;
use crate::cli::{Output, Result};
use crate::config::{Config, CredentialKind};
use crate::http::Request;
use crate::jose::Claims;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// A list of cases, in JSON or YAML
    cases: PathBuf,
    /// Also fail if there is a route that no case reaches
    #[arg(long)]
    all_routes: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a case, with request and expect")]
struct Case {
    name: Option<String>,
    user: Option<String>,
    #[serde(default)]
    roles: Vec<String>,
    claims: Option<Claims>,
    credential: Option<CredentialKind>,
    provider: Option<String>,
    from: Option<IpAddr>,
    /// A method, and a path or URL.
    request: String,
    tool: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    expect: Expected,
    /// `None` for a header that the app must not get.
    #[serde(default)]
    app_gets: BTreeMap<String, Option<String>>,
}

/// The outcomes of filter state, and one for a request that only `dry_run` lets pass.
#[derive(Clone, Copy, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum Expected {
    Allowed,
    Anonymous,
    Public,
    Answered,
    Unauthenticated,
    Denied,
    Error,
    DryRun,
}

pub fn run(arguments: &Arguments) -> Result<Output> {
    let mut file = File::read(&arguments.file)?;
    file.config_without_env()?;
    // A redirect would need the provider's metadata, and a test must not need the network.
    if let Some(settings) = file.document.as_object_mut() {
        settings.insert("unauthenticated".into(), "challenge".into());
    }
    let mut online = Online::new(file.config_without_env()?)?;
    let in_table = |problem: String| format!("{}: {problem}", arguments.cases.display());
    let cases = parse(File::read(&arguments.cases)?.document).map_err(in_table)?;

    let mut unreached: BTreeSet<usize> = (0..online.worker.parts.config.routes.len()).collect();
    let (mut text, mut failed) = (String::new(), 0);
    for (case, number) in cases.iter().zip(1..) {
        let explanation = case
            .explain(&mut online, &file)
            .map_err(|error| in_table(format!("case {number}: {error}")))?;
        for route in explanation.route_numbers() {
            unreached.remove(&route);
        }
        if let Some(difference) = case.difference(&explanation) {
            failed += 1;
            let name = case.name.as_ref().unwrap_or(&case.request);
            text += &format!("FAILED case {number}, {name}: {difference}\n");
            text.extend(explanation.to_text().lines().map(|line| format!("  {line}\n")));
        }
    }
    for number in &unreached {
        let route = file.document.pointer(&format!("/routes/{number}")).unwrap_or(&Value::Null);
        text += &format!("no case reaches routes[{number}] {route}\n");
    }
    text += &format!("{} passed, {failed} failed\n", cases.len() - failed);
    Ok(Output { text, success: failed == 0 && (unreached.is_empty() || !arguments.all_routes) })
}

fn parse(document: Value) -> std::result::Result<Vec<Case>, String> {
    let items = document.as_array().filter(|items| !items.is_empty());
    let items = items.ok_or("expected a list of cases, each with request and expect")?;
    let case = |(item, number): (&Value, usize)| {
        serde_path_to_error::deserialize(item).map_err(|error| format!("case {number}: {error}"))
    };
    items.iter().zip(1..).map(case).collect()
}

impl Case {
    fn explain(&self, online: &mut Online, file: &File) -> Result<Explanation> {
        let caller = Caller {
            user: self.user.clone(),
            roles: self.roles.clone(),
            claims: self.claims.clone(),
            credential: self.credential,
            provider: self.provider.clone(),
        };
        let tool = self.tool.as_deref();
        let request = self.to_request(&online.worker.parts.config)?;
        caller.assume(&online.worker, &request, tool)?;
        check_tool(tool, &request)?;
        Ok(Explanation::new(online, file, request, tool))
    }

    fn to_request(&self, config: &Config) -> Result<Request> {
        let [method, place] = self.request.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err("request: expected a method and a path or URL, such as GET /admin".into());
        };
        let Place { url, target } = Place::parse(place, config)?;
        let headers =
            self.headers.iter().map(|(name, own)| (name.to_ascii_lowercase(), own.clone()));
        Ok(Request { client: self.from, ..request(method, &url, target, headers.collect()) })
    }

    fn difference(&self, explanation: &Explanation) -> Option<String> {
        let expected = serde_json::json!(self.expect);
        let found = if explanation.dry_run.is_some() { "dry_run" } else { explanation.outcome };
        if expected != found {
            return Some(format!(
                "expected {}, found {found}",
                expected.as_str().unwrap_or_default()
            ));
        }
        let show = |value: Option<&str>| value.map_or("none".into(), |text| format!("{text:?}"));
        self.app_gets.iter().find_map(|(name, expected)| {
            let found = explanation.app_gets(&name.to_ascii_lowercase());
            (found != expected.as_deref()).then(|| {
                format!("{name}: expected {}, found {}", show(expected.as_deref()), show(found))
            })
        })
    }
}
