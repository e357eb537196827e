//! Asks the running site, and works out who answered.

use std::fmt;
use std::io::Read as _;
use std::time::Duration;

use serde_json::Value;

use crate::cli::trust::Trust;
use crate::cli::{Result, online};
use crate::error::quote;
use crate::http::{Origin, Url};

const TIMEOUT: Duration = Duration::from_secs(20);
/// How much of a body is looked at.
const BODY_BYTES: u64 = 64 * 1024;

pub type Headers = Vec<(String, String)>;

#[derive(Clone)]
pub struct Site {
    agent: ureq::Agent,
    /// The scheme and address to connect to.
    address: String,
    /// The `Host` header.
    pub authority: String,
    pub secure: bool,
}

pub struct Answer {
    pub status: u16,
    pub location: Option<String>,
    /// Its `Set-Cookie` lines.
    pub cookies: Vec<String>,
    pub body: String,
}

impl Site {
    pub fn new(url: &Url, host: Option<&str>, trust: &Trust) -> Self {
        Self {
            agent: online::agent(trust),
            address: url.origin(),
            authority: host.unwrap_or(url.authority()).into(),
            secure: url.is_https(),
        }
    }

    /// The same address under the host name of `origin`. No other address is ever contacted.
    pub fn under(&self, origin: &Origin) -> Self {
        let authority = origin.text.rsplit('/').next().unwrap_or_default();
        Self { authority: authority.into(), ..self.clone() }
    }

    pub fn get(&self, target: &str, headers: &Headers) -> Result<Answer> {
        self.send("GET", target, headers, ())
    }

    pub fn post_form(&self, target: &str, form: &str) -> Result<Answer> {
        let headers = vec![("content-type".into(), "application/x-www-form-urlencoded".into())];
        self.send("POST", target, &headers, form)
    }

    fn send(
        &self,
        method: &str,
        target: &str,
        headers: &Headers,
        body: impl ureq::AsSendBody,
    ) -> Result<Answer> {
        let mut request = http::Request::builder()
            .method(method)
            .uri(format!("{}{target}", self.address))
            .header("host", &self.authority)
            .header("accept", "application/json");
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let request = self.agent.configure_request(request.body(body)?);
        let mut response = self
            .agent
            .run(request.timeout_global(Some(TIMEOUT)).build())
            .map_err(|error| format!("{} does not answer: {error}", self.address))?;

        // A body may be a stream that never ends, or break off. Its start is enough.
        let mut body = Vec::new();
        let _ = response.body_mut().as_reader().take(BODY_BYTES).read_to_end(&mut body);
        let location = response.headers().get("location").and_then(|value| value.to_str().ok());
        let cookies = response.headers().get_all("set-cookie").iter();
        Ok(Answer {
            status: response.status().as_u16(),
            location: location.filter(|_| response.status().is_redirection()).map(String::from),
            cookies: cookies.filter_map(|line| line.to_str().ok()).map(String::from).collect(),
            body: String::from_utf8_lossy(&body).into(),
        })
    }
}

impl Answer {
    /// The error code, if this is a refusal in the filter's own format. An app's 401 is none.
    pub fn refusal(&self) -> Option<String> {
        let body: Value = serde_json::from_str(&self.body).ok()?;
        let is_ours = body.get("request_id").is_some() && body.get("error_description").is_some();
        let code = body.get("error")?.as_str()?;
        let is_code = code.len() < 64 && code.bytes().all(|b| b.is_ascii_lowercase() || b == b'_');
        (is_ours && is_code).then(|| code.into())
    }

    /// The likely cause, if Envoy itself gave this answer because something is broken.
    pub fn proxy_fault(&self) -> Option<&'static str> {
        match (self.status, self.body.as_str()) {
            (403, "RBAC: access denied") => Some(
                "Envoy's RBAC filter refuses the request. Either Istio could not fetch the \
                 module's image, or the filter failed to start and its guard has closed the site, \
                 or another policy denies strangers. The proxy's log says which.",
            ),
            (500 | 503, "") => Some(
                "The filter is not running. Most often it refused its configuration because a \
                 variable is missing: look for \"bad configuration\" in the proxy's log, and \
                 restart the proxy once the variable is there.",
            ),
            _ => None,
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.refusal(), &self.location) {
            (Some(code), _) => write!(f, "{} {code}", self.status),
            (None, Some(location)) => {
                let without_query = location.split('?').next().unwrap_or_default();
                write!(f, "{} to {}", self.status, quote(without_query))
            }
            (None, None) => write!(f, "{}", self.status),
        }
    }
}
