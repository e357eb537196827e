//! What a deployment needs, on any platform. Each generator prints it in its platform's terms.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::template::fill;
use crate::cli::file::File;
use crate::cli::hosts::{self, Backend};
use crate::cli::trust::Trust;
use crate::cli::{Result, check, warn};
use crate::config::{Config, cluster, metadata_path};
use crate::flow;

/// The action of a matcher that lets a request pass its filter by.
const SKIP: &str = r#"{action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}"#;

/// The arguments that every generator takes.
#[derive(clap::Args)]
pub struct Source {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Run discovery, to find hosts that the file does not name
    #[arg(long)]
    online: bool,
}

pub struct Deployment {
    pub config: Config,
    /// The settings that the filter is given. They hold no secret.
    pub document: Value,
    /// What the proxy's environment must have.
    pub variables: BTreeSet<String>,
    /// What the filter calls. Each needs clusters.
    pub backends: Vec<Backend>,
}

/// One of Envoy's own filters, which ours needs after it.
pub struct Companion {
    pub name: String,
    pub yaml: String,
}

impl Deployment {
    /// `ca_file` has the authorities that the proxy is to trust, and so does discovery.
    pub fn read(source: &Source, ca_file: Option<&Path>) -> Result<Self> {
        let mut file = File::read(&source.file)?;
        let config = file.config_without_env()?;
        check::warn_of_risks(&file, &config);

        let trust = if source.online { Some(trust_for_discovery(ca_file)?) } else { None };
        let backends = hosts::backends(&file, trust.as_ref())?;
        let variables = file.move_secrets_to_env();
        Ok(Self { config, document: file.document, variables, backends })
    }

    /// In the order of the chain. The buffer comes first, since the request that it holds has no
    /// decision yet.
    pub fn companions(&self) -> [Companion; 2] {
        let instance = self.config.name.as_str();
        let largest_body = self.config.mcp_rules().map(|rules| rules.max_body_bytes).max();
        let hold = match largest_body {
            Some(_) => include_str!("templates/hold-mcp.yaml"),
            None => include_str!("templates/hold.yaml"),
        };
        // With room to spare, it is the filter that refuses a large body, and it says why.
        let bytes = (largest_body.unwrap_or_default() + (2 << 20)).to_string();

        let decided =
            fill(include_str!("templates/decided.yaml"), &[("name", instance), ("skip", SKIP)]);
        let values = [("name", instance), ("bytes", &bytes), ("decided", &decided), ("skip", SKIP)];

        let templates = [("hold", hold), ("guard", include_str!("templates/guard.yaml"))];
        templates.map(|(role, template)| Companion {
            name: format!("{instance}.{role}"),
            yaml: fill(template, &values),
        })
    }

    /// The paths that the filter answers itself. They must reach it though no app serves them.
    pub fn own_paths(&self) -> BTreeSet<String> {
        let endpoints = flow::endpoints_of(&self.config).into_iter().map(|(path, _)| path);
        endpoints.chain(self.config.resources().map(metadata_path)).collect()
    }

    /// Takes out the backends whose clusters a control plane is to be asked for. The others name
    /// clusters that exist already.
    pub fn take_backends_without_cluster(&mut self) -> Vec<Backend> {
        let (without, with): (Vec<_>, Vec<_>) =
            self.backends.drain(..).partition(|backend| backend.cluster == cluster::ISTIO);
        for Backend { label, cluster, .. } in &with {
            warn(format!("{label}: it names its own cluster, {cluster:?}, so none is written"));
        }
        self.backends = with;
        without
    }

    /// Has the filter call `backend` through the clusters that `pattern` names.
    pub fn set_cluster(&mut self, backend: &mut Backend, pattern: String) {
        if let Some(Value::Object(settings)) = self.document.pointer_mut(&backend.pointer) {
            settings.insert("cluster".into(), pattern.as_str().into());
        }
        backend.cluster = pattern;
    }

    /// A pattern for clusters that we write whole, which no one else's can have.
    pub fn private_cluster(&self) -> String {
        format!("{}|{{port}}||{{host}}", self.config.name)
    }
}

/// The path is the proxy's, so this machine may not have the file.
fn trust_for_discovery(ca_file: Option<&Path>) -> Result<Trust> {
    match ca_file {
        Some(path) if !path.exists() => {
            warn(format!(
                "{} is not on this machine, so --online trusts this machine's authorities",
                path.display()
            ));
            Ok(Trust::Platform)
        }
        _ => Trust::read(ca_file),
    }
}
