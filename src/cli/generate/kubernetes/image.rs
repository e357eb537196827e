//! Where a control plane fetches the module.

const PLACEHOLDER: &str =
    concat!("oci://registry.example.com/oidc-gate:", env!("CARGO_PKG_VERSION"));

/// Each holds a URL with its scheme.
#[derive(Clone)]
pub enum Image {
    Registry(String),
    Http(String),
    /// In the proxy's container.
    File(String),
}

impl Image {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected an image such as oci://registry.example.com/oidc-gate:1.0";
        let (scheme, rest) = text.split_once("://").unwrap_or(("oci", text));
        let is_url = format!("http://{rest}").parse::<http::Uri>().is_ok();
        let is_reference = |b: u8| b.is_ascii_alphanumeric() || b"._-/:@[]".contains(&b);
        let host_is_valid = is_url && has_valid_port(rest);
        match scheme {
            // The second is how skopeo names the same thing.
            "oci" | "docker" if host_is_valid && rest.bytes().all(is_reference) => {
                Ok(Self::Registry(format!("oci://{rest}")))
            }
            "http" | "https" if host_is_valid => Ok(Self::Http(text.into())),
            "file" if rest.starts_with('/') && !rest.contains(char::is_control) => {
                Ok(Self::File(text.into()))
            }
            _ => Err(EXPECTED),
        }
    }

    pub fn placeholder() -> Self {
        Self::Registry(PLACEHOLDER.into())
    }

    pub fn url(&self) -> &str {
        let (Self::Registry(url) | Self::Http(url) | Self::File(url)) = self;
        url
    }
}

/// `oidc-gate:1.0`, without a registry, reads as a host with a bad port.
fn has_valid_port(address: &str) -> bool {
    let authority = address.split('/').next().unwrap_or_default();
    let after_host = authority.rsplit([']', '@']).next().unwrap_or_default();
    after_host.split_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_ok())
}
