//! `oidc-gate verify`: asks a running site as a stranger, and compares it with the configuration.

mod login;
mod routes;
mod site;

use std::io::Write as _;
use std::path::PathBuf;

use self::site::Site;
use super::Result;
use super::file::File;
use super::trust::Trust;
use crate::http::{Url, host_name};

const OTHER_CONFIGURATION: &str = "The site runs another configuration than this file. If a new \
    one was applied, the proxy may have refused it and kept the old one: see its log.";

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// The site, such as https://app.example.com
    #[arg(value_parser = Url::parse)]
    url: Url,
    /// The site's own host name, if URL is only a way to reach it, such as a forwarded port
    #[arg(long, value_name = "NAME[:PORT]")]
    host: Option<String>,
    /// Verify the site's certificate against these authorities, and not this machine's
    #[arg(long, value_name = "PATH")]
    ca_file: Option<PathBuf>,
}

/// One line of the report.
struct Finding {
    verdict: Verdict,
    text: String,
}

enum Verdict {
    Passed,
    Skipped,
    /// With the likely cause.
    Failed(&'static str),
}

impl Finding {
    fn passed(text: String) -> Self {
        Self { verdict: Verdict::Passed, text }
    }

    fn skipped(text: String) -> Self {
        Self { verdict: Verdict::Skipped, text }
    }

    fn failed(text: String, cause: &'static str) -> Self {
        Self { verdict: Verdict::Failed(cause), text }
    }
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let file = File::read(&arguments.file)?;
    let config = file.config_without_env()?;
    let trust = Trust::read(arguments.ca_file.as_deref())?;
    let site = Site::new(&arguments.url, arguments.host.as_deref(), &trust);

    let host = host_name(site.authority.as_bytes()).ok_or("expected a host name")?;
    let allowed = &config.allowed_hosts;
    if !allowed.is_empty() && !allowed.iter().any(|pattern| pattern.matches(&host)) {
        return Err(format!("{host} is not in allowed_hosts; name one that is with --host").into());
    }

    // The endpoints are tried only once the filter is known to be there, so no app gets a POST.
    report(&routes::check(&site, &file, &host, arguments.url.path())?)?;
    report(&login::check(&site, &config, &host)?)?;
    Ok(format!("{} is guarded as the configuration says\n", site.authority))
}

/// Prints the findings, and fails with the causes if any of them failed.
fn report(findings: &[Finding]) -> Result<()> {
    let mut causes = Vec::new();
    for Finding { verdict, text } in findings {
        let label = match verdict {
            Verdict::Passed => "ok",
            Verdict::Skipped => "skipped",
            Verdict::Failed(_) => "FAILED",
        };
        writeln!(std::io::stdout(), "{label:<8} {text}")?;

        if let Verdict::Failed(cause) = verdict
            && !causes.contains(cause)
        {
            causes.push(*cause);
        }
    }

    if causes.is_empty() { Ok(()) } else { Err(causes.join("\n").into()) }
}
