//! `oidc-gate check`.

mod answer;
mod client;
mod patterns;
mod public_issuers;
mod registration;
mod resources;
mod risks;
mod roles;
mod slips;

use std::path::PathBuf;

use serde::Serialize;

use self::client::ClientTest;
use self::registration::Registration;
use super::file::{File, Invalid};
use super::finding::{Finding, Findings};
use super::hosts::{self, Backend};
use super::online::Online;
use super::trust::Trust;
use super::{Format, Output, Result, warn};
use crate::config::Config;
use crate::provider::protocol::client::Client;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Also ask each provider: for its keys, and whether it knows the client, its secret and its URIs
    #[arg(long)]
    online: bool,
    /// Verify providers against these authorities, and not this machine's
    #[arg(long, value_name = "PATH", requires = "online")]
    ca_file: Option<PathBuf>,
    /// Do not read or check the secrets that come from the environment
    #[arg(long)]
    no_env: bool,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Default, Serialize)]
struct Report {
    file: String,
    valid: bool,
    #[serde(flatten)]
    findings: Findings,
    register: Vec<Registration>,
    clusters: Vec<Cluster>,
}

#[derive(Serialize)]
struct Cluster {
    name: String,
    origin: String,
    needed_by: String,
}

pub fn run(arguments: &Arguments) -> Result<Output> {
    let mut report = Report { file: arguments.file.display().to_string(), ..Report::default() };
    if let Err(error) = report.check(arguments) {
        let finding = match error.downcast::<Invalid>() {
            Ok(invalid) => invalid.finding,
            Err(other) => Finding::new("", other),
        };
        report.findings.errors.push(finding);
    }
    report.valid = report.findings.errors.is_empty();

    let text = match arguments.format {
        Format::Json => format!("{}\n", serde_json::to_string_pretty(&report)?),
        Format::Text => report.print_findings_and_summarise(),
    };
    Ok(Output { text, success: report.valid })
}

/// For the commands that write a configuration. They move the secrets out themselves.
pub fn warn_of_risks(file: &File, config: &Config) {
    slips::find(file).iter().chain(&risks::find(config)).for_each(warn);
}

impl Report {
    fn check(&mut self, arguments: &Arguments) -> Result<()> {
        let file = File::read(&arguments.file)?;
        self.findings.warnings.extend(slips::find(&file));

        let config = file.config_without_env()?;
        self.findings.warnings.extend(slips::written_secrets(&file));
        self.findings.warnings.extend(risks::find(&config));
        self.register = config.login_providers().map(|p| Registration::new(&config, p)).collect();

        if !arguments.no_env
            && let Err(mut invalid) = file.config()
        {
            invalid.finding.message += " (--no-env checks everything but such secrets)";
            return Err(invalid.into());
        }
        if arguments.online {
            let trust = Trust::read(arguments.ca_file.as_deref())?;
            self.test_clients(&file, arguments, &trust)?;
            self.list_clusters(&file, &trust)?;
        }
        Ok(())
    }

    fn test_clients(&mut self, file: &File, arguments: &Arguments, trust: &Trust) -> Result<()> {
        let config = if arguments.no_env { file.config_for_discovery() } else { file.config() };
        let mut online = Online::new(config?)?.trusting(trust);
        let discovered = online.discover()?;

        let providers = &online.worker.parts.config.providers;
        for (i, (provider, metadata)) in providers.iter().zip(&discovered).enumerate() {
            let from_env =
                |key| file.document.pointer(&format!("/providers/{i}/{key}/env")).is_some();
            let mut findings = Findings::default();
            let test = ClientTest {
                online: &online,
                client: Client { provider, metadata, io: online.worker.io() },
                registration: self.register.iter().find(|own| own.provider == provider.name),
                secret_is_unread: arguments.no_env
                    && (from_env("client_secret") || from_env("client_key")),
                findings: &mut findings,
            };
            test.run();
            let (config, offered) = (&online.worker.parts.config, &metadata.acr_values);
            findings.warnings.extend(risks::unoffered_step_up(config, provider, offered));
            findings.warnings.extend(resources::lacks_registration(config, provider, metadata));
            self.findings.add_within(&format!("providers[{i}]"), findings);
        }
        Ok(())
    }

    fn list_clusters(&mut self, file: &File, trust: &Trust) -> Result<()> {
        let offline = hosts::backends(file, None)?;
        for (backend, offline) in hosts::backends(file, Some(trust))?.iter().zip(&offline) {
            self.list_clusters_of(backend, offline);
        }
        Ok(())
    }

    fn list_clusters_of(&mut self, backend: &Backend, offline: &Backend) {
        for url in &backend.urls {
            let (name, origin) = (backend.cluster_for(url), url.origin());
            let first = backend.urls.iter().find(|other| backend.cluster_for(other) == name);

            let mut warn = |message: String| {
                self.findings
                    .warnings
                    .push(Finding::new("", format!("{}: {message}", backend.label)));
            };
            if let Some(first) = first.filter(|first| *first != url) {
                warn(format!(
                    "the cluster {name:?} must serve both {} and {origin}",
                    first.origin()
                ));
            } else if !offline.urls.iter().any(|known| hosts::same_origin(known, url)) {
                warn(format!(
                    "only discovery names {origin}; add it to extra_hosts so that it gets a cluster"
                ));
            }
            self.clusters.push(Cluster { name, origin, needed_by: backend.label.clone() });
        }
    }

    /// Findings go to standard error. The summary ends with the line that scripts look for.
    fn print_findings_and_summarise(&self) -> String {
        self.findings.warnings.iter().for_each(warn);
        for error in &self.findings.errors {
            eprintln!("error: {}: {error}", self.file);
        }
        if !self.valid {
            return String::new();
        }

        let mut text: String = self.register.iter().map(Registration::to_text).collect();
        for Cluster { name, origin, needed_by } in &self.clusters {
            text += &format!("{needed_by}: {origin} needs the cluster {name:?}\n");
        }
        format!("{text}{} is valid\n", self.file)
    }
}
