//! A request's head. Values are bytes, since clients send anything.

use std::net::IpAddr;

use super::headers::Headers;
use super::syntax::{same_header, split_once, strip_prefix_ignoring_case};
use super::url::form_value;

pub struct Request {
    /// The host's name for this request.
    pub id: u32,
    pub headers: Headers,
    pub has_body: bool,
    /// The address that Envoy takes for the client's. Filled in only where a rule reads it.
    pub client: Option<IpAddr>,
}

impl Request {
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.headers.all(name)
    }

    /// The comma-separated items of all its lines.
    pub fn items<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.all(name).flat_map(items)
    }

    /// The items of every header that an app could take for `name`.
    pub fn items_like<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        let lines = self.headers.iter().filter(move |(own, _)| same_header(own, name));
        lines.flat_map(|(_, line)| items(line))
    }

    /// The hosts that proxies say the client asked for: `X-Forwarded-Host`, and RFC 7239's `host=`.
    pub fn forwarded_hosts(&self) -> impl Iterator<Item = &[u8]> {
        let pairs = self.items("forwarded").flat_map(|element| element.split(|&b| b == b';'));
        let hosts = pairs.filter_map(|pair| strip_prefix_ignoring_case(pair.trim_ascii(), "host="));
        self.items_like("x-forwarded-host").chain(hosts.map(unquoted))
    }

    /// The first value, or nothing for a missing header.
    pub fn header(&self, name: &str) -> &[u8] {
        self.all(name).next().unwrap_or_default()
    }

    pub fn method(&self) -> &[u8] {
        self.header(":method")
    }

    /// The method, and any that a header asks the app's framework to use in its place.
    pub fn methods(&self) -> impl Iterator<Item = &[u8]> {
        const OVERRIDES: [&str; 3] =
            ["x-http-method-override", "x-http-method", "x-method-override"];
        let overrides = OVERRIDES.into_iter().flat_map(|name| self.items_like(name));
        [self.method()].into_iter().chain(overrides)
    }

    /// The path with its query.
    pub fn target(&self) -> &[u8] {
        self.header(":path")
    }

    pub fn path(&self) -> &[u8] {
        let target = self.target();
        split_once(target, b'?').map_or(target, |(path, _)| path)
    }

    pub fn query(&self) -> &[u8] {
        split_once(self.target(), b'?').map_or(&[], |(_, query)| query)
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        form_value(self.query(), name)
    }

    /// Whether a person's browser will show the response as a page.
    pub fn is_navigation(&self) -> bool {
        matches!(self.method(), b"GET" | b"HEAD") && self.wants_page()
    }

    /// Like [`Self::is_navigation`], but true for a submitted form too.
    pub fn wants_page(&self) -> bool {
        match self.header("sec-fetch-mode") {
            b"" => self.accepts_html() || self.is_link_probe(),
            b"navigate" => true,
            // A service worker that fetches a page with options of its own loses the mode, and
            // keeps this header, which browsers add only to navigations.
            b"same-origin" => {
                self.accepts_html() && self.header("upgrade-insecure-requests") == b"1"
            }
            _ => false,
        }
    }

    fn accepts_html(&self) -> bool {
        self.items("accept").any(|item| {
            matches!(media_type(item).as_slice(), b"text/html" | b"application/xhtml+xml")
        })
    }

    /// Whether Microsoft Office is trying a link that was clicked. It follows redirects with
    /// cookies of its own, and opens the browser where they end.
    pub fn is_link_probe(&self) -> bool {
        let agent = self.header("user-agent").to_ascii_lowercase();
        let has = |word: &str| memchr::memmem::find(&agent, word.as_bytes()).is_some();
        // Under its full name, Office also opens documents, for which a page would be wrong.
        has("ms-office")
            || has("office existence discovery")
            || (self.accepts_html() && (has("msoffice") || has("microsoft office")))
    }

    /// Whether the browser is only guessing that the user will follow this link.
    pub fn is_prefetch(&self) -> bool {
        let says_so = |name| {
            self.items(name).any(|item| {
                matches!(media_type(item).as_slice(), b"prefetch" | b"prerender" | b"preview")
            })
        };
        ["sec-purpose", "purpose", "x-purpose", "x-sec-purpose", "x-moz"].into_iter().any(says_so)
            || !self.header("next-router-prefetch").is_empty()
    }

    pub fn content_length(&self) -> Option<u64> {
        str::from_utf8(self.header("content-length")).ok()?.parse().ok()
    }

    pub fn is_form(&self) -> bool {
        media_type(self.header("content-type")) == b"application/x-www-form-urlencoded"
    }

    pub fn is_json(&self) -> bool {
        media_type(self.header("content-type")) == b"application/json"
    }

    pub fn is_grpc(&self) -> bool {
        strip_prefix_ignoring_case(self.header("content-type"), "application/grpc")
            .is_some_and(|rest| matches!(rest.first(), None | Some(b'+')))
    }

    /// Whether it can change something: by an unsafe method (RFC 9110 §9.2.1), or as the start of
    /// a WebSocket. Envoy shows the HTTP/2 form of that as an upgrade too.
    pub fn can_act(&self) -> bool {
        self.methods().any(|method| !matches!(method, b"GET" | b"HEAD" | b"OPTIONS" | b"TRACE"))
            || self.items("upgrade").any(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
    }

    pub fn is_preflight(&self) -> bool {
        self.methods().eq([b"OPTIONS"])
            && !self.has_body
            && !self.header("origin").is_empty()
            && !self.header("access-control-request-method").is_empty()
    }

    /// Envoy's request id. A client can choose it, so only harmless characters are kept.
    pub fn trace_id(&self) -> String {
        let id = self.header("x-request-id").iter().take(64);
        id.filter(|b| b.is_ascii_alphanumeric() || b"-_.".contains(b)).map(|&b| b as char).collect()
    }
}

fn items(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&b| b == b',').map(<[u8]>::trim_ascii)
}

fn unquoted(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inner @ .., b'"'] => inner,
        _ => value,
    }
}

fn media_type(value: &[u8]) -> Vec<u8> {
    split_once(value, b';').map_or(value, |(name, _)| name).trim_ascii().to_ascii_lowercase()
}
