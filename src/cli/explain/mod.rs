//! `oidc-gate explain` and `oidc-gate test`: requests through the real filter code.

mod caller;
pub mod cases;
mod report;

use std::net::IpAddr;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine as _};

use self::caller::Caller;
use self::report::Explanation;
use super::file::File;
use super::online::Online;
use super::trust::Trust;
use super::{Format, Result, warn};
use crate::config::{Config, TokenSource};
use crate::encoding::base64url;
use crate::flow::guard::PROTOCOLS;
use crate::http::{Request, Url, form, with_query};

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Such as GET
    method: String,
    /// Such as https://app.example.com/admin, or a path on base_url
    url: String,
    /// A bearer token. Checking it fetches the provider's keys, or asks the provider
    #[arg(long, value_name = "JWT", conflicts_with = "Caller")]
    token: Option<String>,
    /// For --token: trust the authorities in this PEM file, not this machine's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    #[command(flatten)]
    caller: Caller,
    /// The client's address. Without it, the address is unknown
    #[arg(long, value_name = "ADDRESS")]
    from: Option<IpAddr>,
    /// The MCP tool that this POST calls. The credential of --user is then a token by default
    #[arg(long, value_name = "NAME")]
    tool: Option<String>,
    /// Another request header. A browser's navigation fetches the provider's metadata
    #[arg(long, short = 'H', value_name = "NAME: VALUE", value_parser = header)]
    header: Vec<(String, String)>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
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
    let trust = Trust::read(arguments.ca_file.as_deref())?;
    let mut online = Online::new(config.unwrap_or(without_secrets))?.trusting(&trust);

    let request = request_with_token(arguments, &online.worker.parts.config)?;
    let tool = arguments.tool.as_deref();
    check_tool(tool, &request)?;
    arguments.caller.assume(&online.worker, &request, tool)?;
    let explanation = Explanation::new(&mut online, &file, request, tool);
    online.unanswered.iter().for_each(warn);

    Ok(match arguments.format {
        Format::Json => format!("{}\n", serde_json::to_string_pretty(&explanation)?),
        Format::Text => explanation.to_text(),
    })
}

fn request_with_token(arguments: &Arguments, config: &Config) -> Result<Request> {
    let Place { url, mut target } = Place::parse(&arguments.url, config)?;
    let mut headers = arguments.header.clone();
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
    Ok(Request { client: arguments.from, ..request(&arguments.method, &url, target, headers) })
}

/// Where a request goes.
struct Place {
    url: Url,
    /// Stands in for the path and query of `url`.
    target: String,
}

impl Place {
    /// From a URL, or a path on `base_url`.
    fn parse(text: &str, config: &Config) -> Result<Self> {
        if text.starts_with('/') {
            let site = config.base_url.as_ref().map_or("https://localhost", |base| &base.text);
            return Ok(Self { url: Url::parse(site)?, target: text.into() });
        }
        let url = Url::parse(text).map_err(|problem| format!("the request's URL: {problem}"))?;
        Ok(Self { target: url.target(), url })
    }
}

fn check_tool(tool: Option<&str>, request: &Request) -> Result<()> {
    if tool.is_some() && request.method() != b"POST" {
        return Err("a tool is called with POST".into());
    }
    Ok(())
}

/// `target` stands in for the path and query of `url`.
fn request(method: &str, url: &Url, target: String, headers: Vec<(String, String)>) -> Request {
    let head = [
        (":method", method.to_ascii_uppercase()),
        (":scheme", if url.is_https() { "https" } else { "http" }.into()),
        (":authority", url.authority().into()),
        (":path", target),
    ];
    let headers = head.map(|(name, value)| (name.to_owned(), value)).into_iter().chain(headers);
    Request { id: 0, headers: headers.collect(), has_body: false, client: None }
}
