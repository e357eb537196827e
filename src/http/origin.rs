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

    /// The origin of an absolute URL, and the rest of it.
    pub fn split(url: &str) -> Option<(Self, LocalPath)> {
        let (scheme, rest) = url.split_once("://")?;
        let secure = match scheme.to_ascii_lowercase().as_str() {
            "https" => true,
            "http" => false,
            _ => return None,
        };
        let (authority, target) =
            rest.split_at_checked(rest.find(['/', '?', '#']).unwrap_or(rest.len()))?;
        let slash = if target.starts_with('/') { "" } else { "/" };
        let path = LocalPath::or_root(format!("{slash}{target}").as_bytes());
        Some((Self::new(secure, authority.as_bytes())?, path))
    }

    pub fn authority(&self) -> &str {
        let scheme = if self.secure { "https://" } else { "http://" };
        self.text.get(scheme.len()..).unwrap_or_default()
    }

    /// Whether it is written just so.
    pub fn is(&self, secure: bool, authority: &[u8]) -> bool {
        self.secure == secure && self.authority().as_bytes() == authority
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

/// An origin whose scripts may call us: a web site, a browser extension, or an app's web view.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(inline, title = "URL")]
#[serde(try_from = "String")]
pub struct CallerOrigin {
    /// As a browser writes it in `Origin`.
    pub text: String,
}

impl TryFrom<String> for CallerOrigin {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const WEB_VIEWS: [&str; 5] = ["app", "capacitor", "ionic", "tauri", "vscode-webview"];
        let lower = text.to_ascii_lowercase();
        let (scheme, id) = lower.split_once("://").unwrap_or_default();
        if !scheme.ends_with("-extension") && !WEB_VIEWS.contains(&scheme) {
            return Ok(Self { text: Origin::try_from(Url::parse(&text)?)?.text });
        }
        let id = id.strip_suffix('/').unwrap_or(id);
        if host_name(id.as_bytes()).is_none() || host_name(scheme.as_bytes()).is_none() {
            return Err("expected an origin such as chrome-extension://ID, without a path or *");
        }
        Ok(Self { text: format!("{scheme}://{id}") })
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
    fn a_caller_may_be_an_extension_or_a_web_view() {
        let parse = |text: &str| CallerOrigin::try_from(text.to_owned()).map(|origin| origin.text);
        assert_eq!(parse("chrome-extension://abc/").unwrap(), "chrome-extension://abc");
        assert_eq!(parse("safari-web-extension://AB-1").unwrap(), "safari-web-extension://ab-1");
        assert_eq!(parse("capacitor://localhost").unwrap(), "capacitor://localhost");
        assert_eq!(parse("https://App.example:443/").unwrap(), "https://app.example");
        for odd in ["null", "file://", "htps://a", "moz-extension://*", "chrome-extension://a/b"] {
            assert!(parse(odd).is_err(), "{odd}");
        }
    }

    #[test]
    fn a_wildcard_matches_only_at_a_label_boundary() {
        let pattern = HostPattern::try_from("*.Example.com".to_owned()).unwrap();
        assert!(pattern.matches("a.example.com") && pattern.matches("a.b.example.com"));
        assert!(!pattern.matches("example.com") && !pattern.matches("badexample.com"));
    }

    #[test]
    fn a_url_splits_where_a_browser_would_split_it() {
        let split = |url| {
            Origin::split(url).map(|(origin, path)| format!("{} {}", origin.text, path.as_str()))
        };
        assert_eq!(split("HTTPS://App.example:443/a?b").unwrap(), "https://app.example /a?b");
        assert_eq!(split("http://app.example?b").unwrap(), "http://app.example /?b");
        assert_eq!(split("https://app.example//evil").unwrap(), "https://app.example /");
        for odd in
            ["https://app.example@evil/", "https://evil\\.app.example/", "javascript://a/", "//a/"]
        {
            assert_eq!(split(odd), None, "{odd}");
        }
    }
}
