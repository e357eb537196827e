//! `oidc-gate envoy`.

mod upstreams;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::json;

use self::upstreams::Upstream;
use super::deployment::{Deployment, Source};
use super::template::{fill, inline, list_item, pretty};
use super::{clusters, stats};
use crate::cli::{Result, warn};
use crate::config::Config;

const BUILT_MODULE: &str = "dist/oidc_gate.wasm";

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// An app, such as http://127.0.0.1:8080. For several, repeat this as HOST=URL, /PREFIX=URL or
    /// HOST/PREFIX=URL. The schemes h2c and h2 are HTTP/2 without and with TLS
    #[arg(long, value_name = "[PLACE=]URL", required = true, value_parser = Upstream::parse)]
    upstream: Vec<Upstream>,
    /// Speak HTTP/2 to every app, as gRPC needs
    #[arg(long)]
    upstream_http2: bool,
    /// Where Envoy listens
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:10000")]
    listen: SocketAddr,
    /// Where Envoy's admin interface listens
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9901")]
    admin: SocketAddr,
    /// The module [default: dist/oidc_gate.wasm, or the one that came with this command]
    #[arg(long, value_name = "PATH")]
    wasm: Option<PathBuf>,
    /// Verify providers, etcd and apps against these authorities, and not the public ones
    #[arg(long, value_name = "PATH")]
    ca_file: Option<PathBuf>,
    /// Serve TLS with this certificate chain
    #[arg(long, value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The key of --tls-cert
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The authorities that client certificates are validated against
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    client_ca: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let deployment = Deployment::read(&arguments.source, arguments.ca_file.as_deref())?;
    let config = &deployment.config;
    if config.client_certificates.is_some() && arguments.client_ca.is_none() {
        return Err("client_certificates needs --client-ca, --tls-cert and --tls-key".into());
    }

    let module = arguments.wasm.clone().unwrap_or_else(find_module);
    let filters = deployment.companions().map(|filter| list_item(&filter.yaml));
    let listener = |at: SocketAddr| clusters::address(&at.ip().to_string(), at.port());
    Ok(fill(
        include_str!("../templates/envoy.yaml"),
        &[
            ("name", &config.name),
            ("variables", &inline(Vec::from_iter(deployment.variables.clone()))),
            ("admin", &listener(arguments.admin)),
            ("stats", &stats::config()),
            ("listen", &listener(arguments.listen)),
            ("listener_tls", &listener_tls(arguments)),
            ("trusted_hops", if config.trust_proxy { "1" } else { "0" }),
            ("virtual_hosts", &upstreams::virtual_hosts(&arguments.upstream)?),
            ("wasm", &inline(for_envoy(&module))),
            ("configuration", &pretty(&deployment.document)),
            ("mcp_fields", &mcp_log_fields(config)),
            ("filters", &filters.concat()),
            ("clusters", &all_clusters(arguments, &deployment)?),
        ],
    ))
}

/// The access log's lines for what an MCP message asks for, where a route reads that.
fn mcp_log_fields(config: &Config) -> String {
    if config.mcp_rules().next().is_none() {
        return String::new();
    }
    let field = |key| format!("{key}: \"%FILTER_STATE(wasm.{}.{key}:PLAIN)%\"\n", config.name);
    ["mcp_method", "mcp_name"].map(field).concat()
}

/// Looks in this directory, beside the command as in a release, and in the clone that built it.
fn find_module() -> PathBuf {
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name("oidc_gate.wasm"));
    // A release must not name a folder of the machine that built it.
    let in_clone = const { option_env!("OIDC_GATE_RELEASE").is_none() }
        .then(|| Path::new(env!("CARGO_MANIFEST_DIR")).join(BUILT_MODULE));

    let mut places = [Some(BUILT_MODULE.into()), beside, in_clone].into_iter().flatten();
    places.find(|place| place.is_file()).unwrap_or_else(|| {
        warn(format!(
            "there is no {BUILT_MODULE}: run `make build`, or name the module with --wasm"
        ));
        BUILT_MODULE.into()
    })
}

/// A file that is here gets its full path, so that Envoy can start in any directory. Any other is
/// on the machine that Envoy will run on.
fn for_envoy(path: &Path) -> String {
    let full = std::path::absolute(path).ok().filter(|full| full.exists());
    full.as_deref().unwrap_or(path).to_string_lossy().into()
}

fn all_clusters(arguments: &Arguments, deployment: &Deployment) -> Result<String> {
    let mut all: Vec<_> =
        arguments.upstream.iter().map(|app| app.cluster(arguments.upstream_http2)).collect();
    for backend in &deployment.backends {
        clusters::add(&mut all, backend)?;
    }

    let ca_file = arguments.ca_file.as_deref().map(for_envoy);
    let authorities = clusters::authorities_in(ca_file.as_deref());
    Ok(all.iter().map(|cluster| list_item(&cluster.to_yaml(&authorities))).collect())
}

fn listener_tls(arguments: &Arguments) -> String {
    let (Some(certificate), Some(key)) = (&arguments.tls_cert, &arguments.tls_key) else {
        return String::new();
    };
    let validation = arguments.client_ca.as_deref().map(|ca| {
        let context = json!({"trusted_ca": {"filename": for_envoy(ca)}});
        format!("validation_context: {}", inline(context))
    });
    fill(
        include_str!("../templates/listener-tls.yaml"),
        &[
            ("certificate", &inline(for_envoy(certificate))),
            ("key", &inline(for_envoy(key))),
            ("validation", &validation.unwrap_or_default()),
        ],
    )
}
