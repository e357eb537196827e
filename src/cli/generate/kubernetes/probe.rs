//! Keeps a new pod from being ready until `paths.ready` says that it may be.
//!
//! This takes the place of the startup probe, and leaves the readiness probe to the platform. The
//! filter's answer never changes back, and a route deleted by mistake would otherwise take every
//! pod of a shared gateway out at once.

use serde_json::{Value, json};

use crate::cli::{Result, warn};
use crate::config::Config;
use crate::http::Url;

const PERIOD_SECONDS: u32 = 2;
/// A restart brings no provider back, and each one makes the next start later.
const PATIENCE_SECONDS: u32 = 3600;

#[derive(clap::Args)]
#[group(id = "readiness")]
pub struct Arguments {
    /// Have new pods wait for paths.ready, asked of a guarded host and port, such as
    /// http://app.example.com
    #[arg(long, value_name = "URL", value_parser = origin)]
    probe: Option<Url>,
}

fn origin(text: &str) -> std::result::Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| url.target() == "/" && url.port() > 0);
    url.ok_or("expected a URL without a path, such as http://app.example.com")
}

pub struct Probe<'a> {
    pub origin: &'a Url,
    path: &'a str,
}

impl Arguments {
    pub fn probe<'a>(&'a self, config: &'a Config) -> Result<Option<Probe<'a>>> {
        match (&self.probe, &config.paths.ready) {
            (Some(origin), Some(path)) => Ok(Some(Probe { origin, path })),
            (Some(_), None) => Err("--probe needs the setting paths.ready".into()),
            (None, Some(_)) => {
                warn("paths.ready: new pods wait for it only with --probe");
                Ok(None)
            }
            (None, None) => Ok(None),
        }
    }
}

impl Probe<'_> {
    pub fn to_json(&self, pod_port: u16) -> Value {
        json!({
            "httpGet": {
                "scheme": if self.origin.is_https() { "HTTPS" } else { "HTTP" },
                "port": pod_port,
                "path": self.path,
                "httpHeaders": [{"name": "Host", "value": self.origin.host()}],
            },
            "periodSeconds": PERIOD_SECONDS,
            "failureThreshold": PATIENCE_SECONDS / PERIOD_SECONDS,
        })
    }
}
