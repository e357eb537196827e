//! `oidc-gate envoy`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde_json::json;

use super::template::{companion_filters, fill, inline, list_item, mcp_log_fields, pretty};
use crate::cli::file::File;
use crate::cli::hosts::{self, Backend};
use crate::cli::{Result, check, warn};
use crate::http::Url;

/// A provider whose `cluster` is this one is reached through the upstream.
const UPSTREAM: &str = "app";

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// The app, such as http://127.0.0.1:8080
    #[arg(long, value_name = "URL", value_parser = origin)]
    upstream: Url,
    /// Speak HTTP/2 to the app, as gRPC needs
    #[arg(long)]
    upstream_http2: bool,
    /// Where Envoy listens
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:10000")]
    listen: SocketAddr,
    /// Where Envoy's admin interface listens
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9901")]
    admin: SocketAddr,
    /// The module, as Envoy will find it
    #[arg(long, value_name = "PATH", default_value = "dist/oidc_gate.wasm")]
    wasm: String,
    /// The authorities that providers and an https upstream are verified against
    #[arg(long, value_name = "PATH", default_value = "/etc/ssl/certs/ca-certificates.crt")]
    ca_file: String,
    /// Serve TLS with this certificate chain
    #[arg(long, value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<String>,
    /// The key of --tls-cert
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<String>,
    /// The authorities that client certificates are validated against
    #[arg(long, value_name = "PATH", requires = "tls_cert")]
    client_ca: Option<String>,
    /// Run discovery, to find hosts that the file does not name
    #[arg(long)]
    online: bool,
}

fn origin(text: &str) -> std::result::Result<Url, &'static str> {
    Some(Url::parse(text)?).filter(|url| url.target() == "/").ok_or("expected a URL without a path")
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let mut file = File::read(&arguments.file)?;
    let config = file.config_without_env()?;
    check::warn_of_risks(&file, &config);
    if config.client_certificates.is_some() && arguments.client_ca.is_none() {
        return Err("client_certificates needs --client-ca, --tls-cert and --tls-key".into());
    }
    let clusters = clusters(arguments, &hosts::backends(&file, arguments.online)?)?;
    let variables = file.move_secrets_to_env();
    let filters = companion_filters(&config).map(|filter| list_item(&filter));
    let listener = |at: SocketAddr| address(&at.ip().to_string(), at.port());
    Ok(fill(
        include_str!("templates/envoy.yaml"),
        &[
            ("name", &config.name),
            ("variables", &inline(Vec::from_iter(variables))),
            ("admin", &listener(arguments.admin)),
            ("listen", &listener(arguments.listen)),
            ("listener_tls", &listener_tls(arguments)),
            ("trusted_hops", if config.trust_proxy { "1" } else { "0" }),
            ("wasm", &inline(arguments.wasm.as_str())),
            ("configuration", &pretty(&file.document)),
            ("mcp_fields", &mcp_log_fields(&config)),
            ("filters", &filters.concat()),
            ("clusters", &clusters),
        ],
    ))
}

/// A cluster that has been written.
struct Cluster<'a> {
    name: String,
    url: &'a Url,
    /// The label of the backend that needed it first.
    owner: &'a str,
}

fn clusters(arguments: &Arguments, backends: &[Backend]) -> Result<String> {
    let mut all = vec![Cluster { name: UPSTREAM.into(), url: &arguments.upstream, owner: "" }];
    for backend in backends {
        for url in &backend.urls {
            let (name, label) = (backend.cluster_for(url), &backend.label);
            match all.iter().find(|cluster| cluster.name == name) {
                None => all.push(Cluster { name, url, owner: label }),
                Some(first) if hosts::same_origin(first.url, url) => {}
                Some(first) if name == UPSTREAM || first.owner == label => warn(format!(
                    "{label}: calls to {} go to {} through the cluster {name:?}",
                    url.origin(),
                    first.url.origin()
                )),
                Some(Cluster { owner, .. }) => {
                    return Err(format!(
                        "{owner} and {label} are on different hosts but share the cluster {name:?}"
                    )
                    .into());
                }
            }
        }
    }
    Ok(all.iter().map(|each| cluster(arguments, &each.name, each.url)).collect())
}

fn cluster(arguments: &Arguments, name: &str, url: &Url) -> String {
    let http2 = arguments.upstream_http2 && name == UPSTREAM;
    let host = hosts::bare_host(url);
    let (sni, san_type) =
        if hosts::is_address(url) { ("", "IP_ADDRESS") } else { (host.as_str(), "DNS") };
    let tls = fill(
        include_str!("templates/cluster-tls.yaml"),
        &[
            ("sni", &inline(sni)),
            ("san_type", san_type),
            ("host", &inline(host.as_str())),
            ("ca_file", &inline(arguments.ca_file.as_str())),
            ("alpn", if http2 { "alpn_protocols: [h2]" } else { "" }),
        ],
    );
    let protocol = match name {
        UPSTREAM if http2 => include_str!("templates/cluster-http2.yaml"),
        UPSTREAM => "",
        _ => include_str!("templates/cluster-idle.yaml"),
    };
    fill(
        include_str!("templates/cluster.yaml"),
        &[
            ("name", &inline(name)),
            ("address", &address(&host, url.port())),
            ("protocol", protocol),
            ("tls", if url.is_https() { &tls } else { "" }),
        ],
    )
}

fn listener_tls(arguments: &Arguments) -> String {
    let (Some(certificate), Some(key)) = (&arguments.tls_cert, &arguments.tls_key) else {
        return String::new();
    };
    let validation = arguments.client_ca.as_ref().map(|ca| {
        format!("validation_context: {}", inline(json!({"trusted_ca": {"filename": ca}})))
    });
    fill(
        include_str!("templates/listener-tls.yaml"),
        &[
            ("certificate", &inline(certificate.as_str())),
            ("key", &inline(key.as_str())),
            ("validation", &validation.unwrap_or_default()),
        ],
    )
}

fn address(host: &str, port: u16) -> String {
    format!("{{address: {}, port_value: {port}}}", inline(host))
}
