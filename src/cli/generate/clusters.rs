//! Envoy clusters, with TLS verified.

use serde_json::{Value, json};

use super::template::{fill, inline};
use crate::cli::hosts::{self, Backend};
use crate::cli::{Result, warn};
use crate::http::Url;

/// Where Debian, and the images of Envoy and Istio, keep the public authorities.
const PUBLIC_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

pub struct Cluster {
    pub name: String,
    pub url: Url,
    pub role: Role,
}

pub enum Role {
    App,
    Http2App,
    /// The filter calls it, for the backend with this label.
    Called(String),
}

/// The authorities in a file of the proxy's, as an Envoy `DataSource`.
pub fn authorities_in(file: Option<&str>) -> Value {
    json!({"filename": file.unwrap_or(PUBLIC_AUTHORITIES)})
}

/// Adds a cluster for each origin that `backend` is called at, unless `all` has one of that name.
pub fn add(all: &mut Vec<Cluster>, backend: &Backend) -> Result<()> {
    for url in &backend.urls {
        let (name, label) = (backend.cluster_for(url), &backend.label);
        match all.iter().find(|cluster| cluster.name == name) {
            None => all.push(Cluster { name, url: url.clone(), role: Role::Called(label.clone()) }),
            Some(first) if hosts::same_origin(&first.url, url) => {}
            Some(Cluster { role: Role::Called(owner), .. }) if owner != label => {
                return Err(format!(
                    "{owner} and {label} are on different hosts but share the cluster {name:?}"
                )
                .into());
            }
            Some(first) => warn(format!(
                "{label}: calls to {} go to {} through the cluster {name:?}",
                url.origin(),
                first.url.origin()
            )),
        }
    }
    Ok(())
}

impl Cluster {
    /// `authorities` is an Envoy `DataSource`.
    pub fn to_yaml(&self, authorities: &Value) -> String {
        let protocol = match self.role {
            Role::App => "",
            Role::Http2App => include_str!("templates/cluster-http2.yaml"),
            Role::Called(_) => include_str!("templates/cluster-idle.yaml"),
        };
        let tls = if self.url.is_https() { self.tls(authorities) } else { String::new() };
        fill(
            include_str!("templates/cluster.yaml"),
            &[
                ("name", &inline(self.name.as_str())),
                ("address", &address(&hosts::bare_host(&self.url), self.url.port())),
                ("protocol", protocol),
                ("tls", &tls),
            ],
        )
    }

    fn tls(&self, authorities: &Value) -> String {
        // A final dot is for DNS alone. Neither SNI nor a certificate has one (RFC 6066 §3).
        let host = hosts::bare_host(&self.url);
        let host = host.trim_end_matches('.');
        let (sni, san_type) =
            if hosts::is_address(&self.url) { ("", "IP_ADDRESS") } else { (host, "DNS") };
        let http2 = matches!(self.role, Role::Http2App);
        fill(
            include_str!("templates/cluster-tls.yaml"),
            &[
                ("sni", &inline(sni)),
                ("san_type", san_type),
                ("host", &inline(host)),
                ("authorities", &inline(authorities.clone())),
                ("alpn", if http2 { "alpn_protocols: [h2]" } else { "" }),
            ],
        )
    }
}

pub fn address(host: &str, port: u16) -> String {
    format!("{{address: {}, port_value: {port}}}", inline(host))
}
