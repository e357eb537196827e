//! The cookie settings as they apply to one origin, and the `Set-Cookie` lines that follow.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::jar::{CookieKind, Jar};
use super::keys::CookieKeys;
use crate::config::{SameSite, SessionConfig};
use crate::error::{Code, Result};
use crate::http::{Origin, strip_prefix_ignoring_case};
use crate::limits::{self, Millis};
use crate::runtime::Io;
use crate::session::contents::Session;

/// Cookies as names and values.
pub type Cookies = Vec<(String, String)>;

#[derive(Clone)]
pub struct Site {
    pub config: Rc<SessionConfig>,
    /// One for each secret.
    pub keys: Rc<[CookieKeys]>,
    pub origin: Rc<Origin>,
    pub io: Rc<Io>,
}

impl Site {
    /// What cookies are bound to. It has no port, since cookies know none.
    pub fn name(&self) -> &str {
        self.config.domain.as_deref().unwrap_or(&self.origin.host)
    }

    /// The first secret seals; all open.
    pub(in crate::session) fn sealing_keys(&self) -> Result<&CookieKeys> {
        self.keys.first().ok_or_else(|| Code::Internal.because("no session secret"))
    }

    /// When `session` ends, however often it is refreshed. A lifetime that has been raised since
    /// must not let it outlast the record of its logout.
    pub fn end_of(&self, session: &Session) -> Millis {
        let millis = |seconds| Millis::from(seconds) * 1000;
        let recorded =
            session.history.first_lifetime_s.map(|first| millis(first).max(limits::LOGOUT_KEPT));
        let lifetime = millis(self.config.lifetime_s).min(recorded.unwrap_or(Millis::MAX));
        session.info.login.saturating_add(lifetime)
    }

    /// Stores `cookies`, after clearing what the browser holds beside them.
    pub fn store(&self, cookies: &Cookies, until: Millis, jar: &Jar) -> Vec<String> {
        let mut lines = self.clear_envoy(jar);
        for name in jar.names(CookieKind::Session) {
            if cookies.iter().all(|(kept, _)| kept != name) {
                lines.push(self.session_line(name, "", 0));
            }
        }
        lines.extend(cookies.iter().map(|(name, value)| self.session_line(name, value, until)));
        lines
    }

    /// Clears the session and all logins. The four main cookies go even if the request did not
    /// show them, which it does not outside their path.
    pub fn clear(&self, jar: &Jar) -> Vec<String> {
        let main = self.config.cookie_names.all().into_iter().take(4);
        let all: BTreeSet<&str> = main.chain(jar.names(CookieKind::Session)).collect();
        let mut lines = self.clear_envoy(jar);
        lines.extend(all.into_iter().map(|name| self.session_line(name, "", 0)));
        lines.extend(jar.names(CookieKind::Login).map(|name| self.login_line(name, "", 0)));
        lines
    }

    fn clear_envoy(&self, jar: &Jar) -> Vec<String> {
        let import = self.config.import_envoy.as_ref();
        let Some(import) = import.filter(|_| jar.of_kind(CookieKind::Envoy).next().is_some())
        else {
            return Vec::new();
        };
        let domain = import.cookie_domain.as_ref().map(|domain| format!("; Domain={domain}"));
        let domain = domain.unwrap_or_default();
        let clear = |name| {
            let secure = if self.needs_secure(name) { "; Secure" } else { "" };
            format!("{name}=; Max-Age=0; Path=/{domain}{secure}; HttpOnly; SameSite=Lax")
        };
        import.cookie_names.all().map(clear).into()
    }

    pub(super) fn session_line(&self, name: &str, value: &str, until: Millis) -> String {
        let seconds = until.saturating_sub(self.io.now()).div_ceil(1000);
        self.line(name, value, seconds, &self.config.path, self.config.same_site)
    }

    /// Login cookies have the path `/`, so that every new login sees, and can bound, the others.
    pub(super) fn login_line(&self, name: &str, value: &str, seconds: u64) -> String {
        // They must come back from the provider's site.
        let same_site = match self.config.same_site {
            SameSite::Strict => SameSite::Lax,
            other => other,
        };
        self.line(name, value, seconds, "/", same_site)
    }

    fn line(
        &self,
        name: &str,
        value: &str,
        seconds: u64,
        path: &str,
        same_site: SameSite,
    ) -> String {
        let config = &self.config;
        let embedded = same_site == SameSite::None;
        let mut line = format!("{name}={value}; Max-Age={seconds}; Path={path}");
        if let Some(domain) = &config.domain {
            line += &format!("; Domain={domain}");
        }
        if self.needs_secure(name) || embedded || config.partitioned {
            line += "; Secure";
        }
        line += match same_site {
            SameSite::Lax => "; HttpOnly; SameSite=Lax",
            SameSite::Strict => "; HttpOnly; SameSite=Strict",
            SameSite::None => "; HttpOnly; SameSite=None",
        };
        if config.partitioned {
            line += "; Partitioned";
        }
        line
    }

    fn needs_secure(&self, name: &str) -> bool {
        let prefixed = |prefix| strip_prefix_ignoring_case(name.as_bytes(), prefix).is_some();
        self.origin.secure || prefixed("__Host-") || prefixed("__Secure-")
    }
}
