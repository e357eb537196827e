//! The apps behind Envoy, and which requests go to each.

use std::cmp::Reverse;

use serde_json::json;

use crate::cli::Result;
use crate::cli::generate::clusters::{Cluster, Role};
use crate::cli::generate::template::{fill, inline};
use crate::http::{HostPattern, Url};

/// `[HOST][/PREFIX]=URL`, or a URL alone.
#[derive(Clone)]
pub struct Upstream {
    host: Option<HostPattern>,
    /// Without a final slash, so it is empty for every path.
    prefix: String,
    url: Url,
    http2: bool,
}

impl Upstream {
    pub fn parse(text: &str) -> std::result::Result<Self, &'static str> {
        let (place, url) = match text.split_once('=') {
            Some((place, url)) if !place.contains("://") => (place, url),
            _ => ("", text),
        };
        let (url, http2) = match url.split_once("://") {
            Some(("h2c", rest)) => (format!("http://{rest}"), true),
            Some(("h2", rest)) => (format!("https://{rest}"), true),
            _ => (url.into(), false),
        };
        let url = Url::parse(&url).ok().filter(|url| url.target() == "/").ok_or(
            "expected [HOST][/PREFIX]=URL or a URL: http, https, h2c or h2, without a path",
        )?;

        let (host, prefix) = place.find('/').map_or((place, ""), |slash| place.split_at(slash));
        if host.contains(':') && !host.ends_with(']') {
            return Err("expected a host without a port; it matches on every port");
        }
        let host = if host.is_empty() { None } else { Some(host.to_owned().try_into()?) };
        let is_plain = |b: u8| b.is_ascii_graphic() && !b"*?#".contains(&b);
        if !prefix.bytes().all(is_plain) || prefix.contains("//") {
            return Err("expected a prefix such as /api; it matches everything below it");
        }
        Ok(Self { host, prefix: prefix.trim_end_matches('/').into(), url, http2 })
    }

    /// As Envoy writes it.
    fn domain(&self) -> String {
        match &self.host {
            None => "*".into(),
            Some(HostPattern::Exact(name)) => name.clone(),
            Some(HostPattern::Suffix(suffix)) => format!("*{suffix}"),
        }
    }

    fn serves_every_host_of(&self, other: &Self) -> bool {
        match (&self.host, &other.host) {
            (Some(own), Some(other)) => own.covers(other),
            (own, _) => own.is_none(),
        }
    }

    /// The greater wins: the narrower host, and then the longer prefix.
    fn precedence(&self) -> (bool, usize, usize) {
        let is_exact = matches!(self.host, Some(HostPattern::Exact(_)));
        (is_exact, self.domain().len(), self.prefix.len())
    }

    /// A provider whose `cluster` is `app` is reached through the upstream that has no place.
    fn cluster_name(&self) -> String {
        match (&self.host, self.prefix.as_str()) {
            (None, "") => "app".into(),
            (None, prefix) => format!("app|{prefix}"),
            (Some(_), prefix) => format!("app|{}{prefix}", self.domain()),
        }
    }

    pub fn cluster(&self, all_speak_http2: bool) -> Cluster {
        let role = if self.http2 || all_speak_http2 { Role::Http2App } else { Role::App };
        Cluster { name: self.cluster_name(), url: self.url.clone(), role }
    }

    fn route(&self) -> String {
        let matcher = match self.prefix.as_str() {
            "" => json!({"prefix": "/"}),
            prefix => json!({"path_separated_prefix": prefix}),
        };
        fill(
            include_str!("../templates/route.yaml"),
            &[("match", &inline(matcher)), ("cluster", &inline(self.cluster_name()))],
        )
    }
}

/// Envoy picks one virtual host for a request, so each has the routes of the wider ones too.
pub fn virtual_hosts(upstreams: &[Upstream]) -> Result<String> {
    let mut ranked: Vec<&Upstream> = upstreams.iter().collect();
    ranked.sort_by_key(|upstream| Reverse(upstream.precedence()));

    let mut output = String::new();
    for (i, upstream) in ranked.iter().enumerate() {
        let domain = upstream.domain();
        let same_host: Vec<_> = ranked.iter().take(i).filter(|u| u.domain() == domain).collect();
        if same_host.iter().any(|earlier| earlier.prefix == upstream.prefix) {
            return Err(
                format!("--upstream names two apps for {domain}{}/", upstream.prefix).into()
            );
        }
        if !same_host.is_empty() {
            continue;
        }

        let serving = ranked.iter().filter(|other| other.serves_every_host_of(upstream));
        let routes: String = serving.map(|other| other.route()).collect();
        // The filter takes a name with a final dot for the same host. Were Envoy to differ, one
        // host's rules would admit a request to another host's app.
        let (name, domains) = match upstream.host {
            None => ("app", json!([domain])),
            Some(_) => (domain.as_str(), json!([domain, format!("{domain}.")])),
        };
        output += &fill(
            include_str!("../templates/virtual-host.yaml"),
            &[("name", &inline(name)), ("domains", &inline(domains)), ("routes", &routes)],
        );
    }
    Ok(output)
}
