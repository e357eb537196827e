//! The names of the Envoy clusters that the filter's calls go through.

use crate::http::Url;

/// The default, which is how Istio names them.
pub const ISTIO: &str = "outbound|{port}||{host}";

pub fn istio() -> String {
    ISTIO.into()
}

pub fn name(pattern: &str, url: &Url) -> String {
    let host = url.host().to_ascii_lowercase();
    pattern.replace("{host}", &host).replace("{port}", &url.port().to_string())
}
