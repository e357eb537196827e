//! Routes, as written.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::lists::{EMPTY, check_list, check_name, check_words};
use super::read::{Check, ConfigError, ensure};
use super::{Headers, Mcp, Networks, PathPattern, Requirement};
use crate::http::{CallerOrigin, HostPattern, Url, is_token};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Route {
    /// The label `route` of its metrics. Several routes may share one.
    pub name: Option<String>,
    /// Matches this path and all below it, by whole segments. A route has one of this, `path` and
    /// `pattern`.
    pub prefix: Option<String>,
    /// Matches exactly this path.
    pub path: Option<String>,
    /// Matches paths segment by segment. A segment is plain text, `*` for any, or `{name}` for any
    /// that `require.captures` can then test. A last `**` stands for any rest, or none.
    pub pattern: Option<PathPattern>,
    /// Matches only these hosts.
    pub hosts: Option<Vec<HostPattern>>,
    /// Matches only these methods. GET covers HEAD.
    pub methods: Option<Vec<String>>,
    /// Matches only clients at these addresses, or in these CIDR ranges.
    pub networks: Option<Networks>,
    /// Whether a credential is needed.
    pub access: Access,
    /// Who is let in. All of its keys must be met.
    pub require: Option<Requirement>,
    /// `true`: whoever does not meet this route's `require` is logged and counted, and let in.
    /// Default: the top-level `dry_run`.
    pub dry_run: Option<bool>,
    /// The headers that the app gets here, in place of the top-level `headers`. No client can send
    /// one of these names on any route.
    pub headers: Option<Headers>,
    /// The challenge that a 401 here carries. A browser that opens a page is still sent to log in.
    pub challenge: Option<Challenge>,
    /// The provider that browsers log in at for this route. Sessions and tokens of the other login
    /// providers are refused here.
    pub provider: Option<String>,
    /// Bearer tokens here must be for one of these, in place of their provider's `audiences` and
    /// this route's `resource`.
    pub audiences: Option<Vec<String>>,
    /// How strong and recent the login must be.
    pub step_up: Option<StepUp>,
    /// The URL that names this route as an OAuth protected resource, such as an MCP server. Only
    /// a bearer token with this audience passes here.
    pub resource: Option<Url>,
    /// The scopes that clients of that resource are told to ask for. Default: those that `require`
    /// names, here and at the top.
    pub request_scopes: Option<Vec<String>>,
    /// Other origins whose scripts may call that resource.
    pub allowed_origins: Vec<CallerOrigin>,
    /// Who may use which of an MCP server's tools, prompts and resources. Envoy needs the `hold`
    /// filter that the generators write for it.
    pub mcp: Option<Mcp>,
}

/// Ordered from the most open to the most closed.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    /// Credentials are not looked at.
    Public,
    /// A request without a credential passes as anonymous.
    Optional,
    /// A credential is needed.
    #[default]
    Required,
    /// Everyone gets 403, without a login.
    Denied,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Challenge {
    /// For git and other tools that send a password only when asked.
    Basic,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StepUp {
    /// The `acr` values accepted, the preferred one first.
    pub acr: Vec<String>,
    /// The user must have authenticated at the provider within this many seconds.
    pub max_age_s: Option<u32>,
}

impl Route {
    /// The path, the prefix, or the pattern up to its first wildcard. A prefix loses its trailing
    /// slash, so `/` is empty.
    pub fn plain_start(&self) -> &str {
        match (&self.prefix, &self.pattern) {
            (Some(prefix), _) => prefix.strip_suffix("/").unwrap_or(prefix),
            (None, Some(pattern)) => &pattern.plain_start,
            (None, None) => self.path.as_deref().unwrap_or_default(),
        }
    }

    /// The shortest path that it matches, or nothing for the prefix `/`.
    pub fn sample_path(&self) -> &str {
        self.pattern.as_ref().map_or(self.plain_start(), |pattern| &pattern.sample)
    }

    /// Whether it matches all that lies below a path that it matches.
    pub fn takes_rest(&self) -> bool {
        self.prefix.is_some() || self.pattern.as_ref().is_some_and(|pattern| pattern.takes_rest)
    }

    pub fn matches_path(&self, path: &[u8]) -> bool {
        if let Some(pattern) = &self.pattern {
            return pattern.matches(path);
        }
        match path.strip_prefix(self.plain_start().as_bytes()) {
            Some([]) => true,
            Some([b'/', ..]) => self.prefix.is_some(),
            _ => false,
        }
    }

    pub fn matches_host(&self, host: &str) -> bool {
        self.hosts.as_ref().is_none_or(|hosts| hosts.iter().any(|pattern| pattern.matches(host)))
    }

    pub fn matches_method(&self, method: &[u8]) -> bool {
        let covers = |name: &String| {
            name.as_bytes().eq_ignore_ascii_case(method)
                || (name.eq_ignore_ascii_case("GET") && method.eq_ignore_ascii_case(b"HEAD"))
        };
        self.methods.as_ref().is_none_or(|methods| methods.iter().any(covers))
    }

    /// Whether it asks for more than a credential.
    pub fn is_restricted(&self) -> bool {
        self.require.is_some()
            || self.step_up.is_some()
            || self.provider.is_some()
            || self.mcp.is_some()
    }

    pub fn matches_all(&self) -> bool {
        self.sample_path().is_empty()
            && self.hosts.is_none()
            && self.methods.is_none()
            && self.networks.is_none()
    }

    /// Whether this matches every request that `later` does for one of its hosts and methods,
    /// where `None` stands for any.
    fn covers(&self, later: &Self, host: Option<&HostPattern>, method: Option<&String>) -> bool {
        let covers_host =
            |own: &Vec<HostPattern>| host.is_some_and(|h| own.iter().any(|o| o.covers(h)));
        let covers_clients =
            |own: &Networks| later.networks.as_ref().is_some_and(|n| own.covers(n));
        self.matches_path(later.sample_path().as_bytes())
            && (self.takes_rest() || !later.takes_rest())
            && self.networks.as_ref().is_none_or(covers_clients)
            && self.hosts.as_ref().is_none_or(covers_host)
            && method.map_or(self.methods.is_none(), |name| self.matches_method(name.as_bytes()))
    }

    fn check(&self) -> Check {
        self.name.as_deref().map_or(Ok(()), check_name)?;
        match (&self.prefix, &self.path, &self.pattern) {
            (Some(prefix), None, None) => check_path(prefix, "prefix")?,
            (None, Some(path), None) => check_path(path, "path")?,
            (None, None, Some(pattern)) => check_plain(&pattern.sample, "pattern")?,
            _ => {
                return Err(ConfigError::new(
                    "",
                    "needs either prefix or path, or else pattern; for a whole host use \"prefix\": \"/\"",
                ));
            }
        }
        ensure(self.hosts.as_ref().is_none_or(|hosts| !hosts.is_empty()), "hosts", EMPTY)?;
        check_list(self.audiences.as_ref(), "audiences")?;
        ensure(
            self.audiences.is_none() || matches!(self.access, Access::Optional | Access::Required),
            "audiences",
            "a public or denied route looks at no token",
        )?;
        check_list(self.methods.as_ref(), "methods")?;
        if let Some(mcp) = &self.mcp {
            ensure(self.access == Access::Required, "mcp", "needs \"access\": \"required\"")?;
            mcp.check().map_err(|e| e.within("mcp"))?;
        }
        let is_method = |name: &String| is_token(name) && !name.contains('*');
        ensure(
            self.methods.iter().flatten().all(is_method),
            "methods",
            "expected names such as GET",
        )?;
        ensure(
            self.access != Access::Public || !self.is_restricted(),
            "access",
            "a public route looks at no credential, so it cannot have require, provider or step_up",
        )?;
        ensure(
            self.access != Access::Denied || !self.is_restricted(),
            "access",
            "a denied route refuses everyone, so it cannot have require, provider or step_up",
        )?;
        ensure(
            self.headers.is_none() || matches!(self.access, Access::Optional | Access::Required),
            "headers",
            "a public or denied route tells the app of nobody",
        )?;
        let Some(step_up) = &self.step_up else { return Ok(()) };
        ensure(self.access == Access::Required, "step_up", "needs \"access\": \"required\"")?;
        ensure(*step_up != StepUp::default(), "step_up", "needs acr or max_age_s")?;
        ensure(
            step_up.max_age_s != Some(0),
            "step_up.max_age_s",
            "at least 1, or no login would do",
        )?;
        check_words(&step_up.acr, "step_up.acr")
    }
}

pub(super) fn check(routes: &[Route]) -> Check {
    for (i, route) in routes.iter().enumerate() {
        let path = format!("routes[{i}]");
        route.check().map_err(|e| e.within(&path))?;
        let hider =
            |host, method| routes.iter().take(i).position(|r| r.covers(route, host, method));
        let cases = each(route.hosts.as_deref().unwrap_or_default()).flat_map(|host| {
            each(route.methods.as_deref().unwrap_or_default()).map(move |m| (host, m))
        });
        let hiders: Option<Vec<usize>> = cases.map(|(host, method)| hider(host, method)).collect();
        if let Some(first) = hiders.into_iter().flatten().min() {
            let problem = format!("can never match, because routes[{first}] hides it; move it up");
            return Err(ConfigError::new(&path, problem));
        }
    }
    Ok(())
}

/// The items of a list, or one `None` if it is empty.
pub fn each<T>(list: &[T]) -> impl Iterator<Item = Option<&T>> {
    list.iter().map(Some).chain(list.is_empty().then_some(None))
}

pub(super) fn check_path(path: &str, key: &str) -> Check {
    ensure(path.starts_with('/'), key, "must start with /")?;
    ensure(
        !path.contains('*'),
        key,
        "has no wildcards; a prefix matches everything below it, and a route's pattern takes * and **",
    )?;
    check_plain(path, key)
}

/// A route must name a path that every app reads the same way, or it would guard only some.
fn check_plain(path: &str, key: &str) -> Check {
    ensure(
        !path.contains(|c: char| c.is_control() || "%?#;\\".contains(c))
            && !path.contains("//")
            && !path.split('/').any(|segment| segment.ends_with(['.', ' '])),
        key,
        "write the plain path: no %, ?, #, ;, \\, // or segments that end in a dot or space",
    )
}
