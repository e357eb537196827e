//! `oidc-gate end-sessions`: has a running site end all that a user holds.

use std::path::PathBuf;

use serde_json::{Map, Value};

use super::Result;
use super::online::agent;
use super::trust::Trust;
use crate::config::Paths;
use crate::error::quote;
use crate::http::Url;

const TOKEN: &str = "OIDC_GATE_TOKEN";

#[derive(clap::Args)]
#[command(
    after_help = "The operator's bearer token or API key is read from OIDC_GATE_TOKEN, so that it stays out of the list of processes."
)]
pub struct Arguments {
    /// The site, such as https://app.example.com, or the whole URL of paths.end_sessions
    #[arg(value_parser = Url::parse)]
    url: Url,
    #[command(flatten)]
    target: Target,
    /// End only what this provider vouches for
    #[arg(long, value_name = "NAME")]
    provider: Option<String>,
    /// Send the credential in this header, not as Authorization: Bearer
    #[arg(long, value_name = "NAME")]
    header: Option<String>,
    /// Trust the authorities in this PEM file, not this machine's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Target {
    /// The user's name, as the app gets it, or email address. Tokens that have neither need --sub
    #[arg(long)]
    user: Option<String>,
    /// The provider's id of the user
    #[arg(long)]
    sub: Option<String>,
    /// The provider's id of one session
    #[arg(long)]
    sid: Option<String>,
}

pub fn run(Arguments { url, target, provider, header, ca_file }: &Arguments) -> Result<String> {
    let token = std::env::var(TOKEN).ok().filter(|token| !token.trim().is_empty());
    let token = token.ok_or(format!("set {TOKEN} to an operator's bearer token or API key"))?;
    let (header, credential) = match header {
        Some(name) => (name.as_str(), token.trim().into()),
        None => ("authorization", format!("Bearer {}", token.trim())),
    };
    let url = match url.path() {
        "" | "/" => format!("{}{}", url.as_str().trim_end_matches('/'), Paths::END_SESSIONS),
        _ => url.as_str().into(),
    };
    let fields = [
        ("user", &target.user),
        ("sub", &target.sub),
        ("sid", &target.sid),
        ("provider", provider),
    ];
    let order: Map<_, _> = fields
        .into_iter()
        .filter_map(|(key, value)| Some((key.into(), value.clone()?.into())))
        .collect();
    let order = Value::Object(order).to_string();

    let request = agent(&Trust::read(ca_file.as_deref())?)
        .post(&url)
        .header(header, credential)
        .header("accept", "application/json");
    let request = request.config().timeout_global(Some(std::time::Duration::from_secs(30))).build();
    let mut reply = request
        .content_type("application/json")
        .send(&order)
        .map_err(|error| format!("{url}: {error}"))?;
    let hint = match reply.status().as_u16() {
        204 => return Ok(format!("Ended: {order}\n")),
        400 => "check --provider",
        401 => "the site does not accept the credential; an API key needs --header",
        403 => "the credential does not meet revocation.operators",
        503 => "try again",
        _ => "does the site set revocation.operators?",
    };
    let body = reply.body_mut().with_config().limit(4096).read_to_string().unwrap_or_default();
    Err(format!(
        "nothing was ended: {url} answered {} {}; {hint}",
        reply.status(),
        quote(body.trim())
    )
    .into())
}
