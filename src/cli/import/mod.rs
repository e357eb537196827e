//! `oidc-gate import`: our settings from another gateway's.
//!
//! The result never admits someone whom the old gateway refused. Where the translation cannot be
//! exact it is stricter, and where it cannot be that either, the result does not load.

mod draft;
mod envoy;
mod oauth2_proxy;
mod routes;

use std::path::PathBuf;

use serde_json::Value;

use super::file::{read_text, syntax};
use super::{Output, Result};
use crate::http::Url;

#[derive(clap::Args)]
pub struct Arguments {
    /// An Envoy configuration; or oauth2-proxy's config file, a file of its flags, and one of its
    /// variables. OAUTH2_PROXY_ variables in the environment count too
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The provider's issuer, for an Envoy file whose oauth2 filter has no jwt_authn after it
    #[arg(long, value_name = "URL", value_parser = Url::parse)]
    issuer: Option<Url>,
    /// oauth2-proxy's flags
    #[arg(last = true)]
    flags: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<Output> {
    let mut sources = oauth2_proxy::Sources::default();
    for path in &arguments.files {
        let in_file = |problem: String| format!("{}: {problem}", path.display());
        let text = read_text(path).map_err(in_file)?;
        if !envoy::resembles(&text) {
            sources.add_file(&text).map_err(in_file)?;
            continue;
        }
        if arguments.files.len() > 1 || !arguments.flags.is_empty() {
            return Err(in_file("an Envoy configuration is imported alone".into()).into());
        }
        let document: Value = syntax::parse(&text, path).map_err(in_file)?;
        return Ok(envoy::translate(&document, arguments.issuer.as_ref())
            .map_err(in_file)?
            .finish());
    }
    if arguments.issuer.is_some() {
        return Err("--issuer is for an Envoy configuration".into());
    }
    sources.add_flags(&arguments.flags)?;
    Ok(oauth2_proxy::translate(sources.into_options()?).finish())
}
