//! Host names, and the origin that a browser sees.

use schemars::JsonSchema;
use serde::Deserialize;

use super::url::{LocalPath, Url};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(inline)]
#[serde(try_from = "Url")]
pub struct Origin {
    /// As a browser writes it in `Origin`: lower case, without a default port.
    pub text: String,
    /// As [`host_name`] gives it.
    pub host: String,
    pub secure: bool,
}

impl Origin {
    pub fn new(secure: bool, authority: &[u8]) -> Option<Self> {
        let host = host_name(authority)?;
        let (scheme, default_port) = if secure { ("https", ":443") } else { ("http", ":80") };
        let authority = str::from_utf8(authority).ok()?.to_ascii_lowercase();
        let authority = authority.strip_suffix(default_port).unwrap_or(&authority);
        Some(Self { text: [scheme, "://", authority].concat(), host, secure })
    }

    /// Browsers treat these as they do `https`.
    pub fn is_loopback(&self) -> bool {
        ["localhost", "127.0.0.1", "[::1]"].contains(&&*self.host)
            || self.host.ends_with(".localhost")
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.text)
    }

    /// Where a `?rd=` value leads. It may be a path, or a full URL on this origin.
    pub fn local_path(&self, target: &str) -> LocalPath {
        LocalPath::or_root(target.strip_prefix(&self.text).unwrap_or(target).as_bytes())
    }
}

impl TryFrom<Url> for Origin {
    type Error = &'static str;

    fn try_from(url: Url) -> Result<Self, Self::Error> {
        Self::new(url.is_https(), url.authority().as_bytes())
            .filter(|_| url.target() == "/")
            .ok_or("expected an origin such as https://app.example.com, without a path")
    }
}

/// The host of an authority in lower case, without its port or a trailing dot.
pub fn host_name(authority: &[u8]) -> Option<String> {
    let authority = str::from_utf8(authority).ok()?;
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|b| b.is_ascii_digit()) => host,
        _ => authority,
    };
    let host = host.trim_end_matches('.');
    let valid = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => host.bytes().all(|b| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'.' | b'_')),
    };
    (valid && (1..=253).contains(&host.len())).then(|| host.to_ascii_lowercase())
}

/// `app.example.com`, or `*.example.com` for every name below `example.com`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(inline)]
#[serde(try_from = "String")]
pub enum HostPattern {
    Exact(String),
    /// With its leading dot, so that it matches only at a label boundary.
    Suffix(String),
}

impl HostPattern {
    /// `host` is as [`host_name`] gives it.
    pub fn matches(&self, host: &str) -> bool {
        match self {
            Self::Exact(name) => host == name,
            Self::Suffix(suffix) => host.len() > suffix.len() && host.ends_with(suffix),
        }
    }

    /// Whether this matches every host that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Exact(name)) => self.matches(name),
            (Self::Suffix(own), Self::Suffix(other)) => other.ends_with(own),
            (Self::Exact(_), Self::Suffix(_)) => false,
        }
    }
}

impl TryFrom<String> for HostPattern {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.strip_prefix("*.") {
            Some(rest) => host_name(rest.as_bytes()).map(|name| Self::Suffix(format!(".{name}"))),
            None => host_name(text.as_bytes()).map(Self::Exact),
        }
        .ok_or("expected a host name such as app.example.com or *.example.com")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn host_names_lose_case_port_and_trailing_dot() {
        assert_eq!(host_name(b"App.Example.com.:8443").as_deref(), Some("app.example.com"));
        assert_eq!(host_name(b"[::1]:80").as_deref(), Some("[::1]"));
        for odd in ["", "a/b", "a@b", "a:b", "a:1:2", "a,b", "%61"] {
            assert_eq!(host_name(odd.as_bytes()), None, "{odd}");
        }
    }

    #[test]
    fn a_wildcard_matches_only_at_a_label_boundary() {
        let pattern = HostPattern::try_from("*.Example.com".to_owned()).unwrap();
        assert!(pattern.matches("a.example.com") && pattern.matches("a.b.example.com"));
        assert!(!pattern.matches("example.com") && !pattern.matches("badexample.com"));
    }

    #[test]
    fn a_look_alike_origin_is_not_local() {
        let origin = Origin::new(true, b"App.example:443").unwrap();
        assert_eq!(origin.local_path("https://app.example/a?b").as_str(), "/a?b");
        assert_eq!(origin.local_path("https://app.example.evil/a").as_str(), "/");
        assert_eq!(origin.local_path("https://app.example//evil").as_str(), "/");
    }
}
