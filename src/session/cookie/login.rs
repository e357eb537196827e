//! A login in progress. Each has its own cookie, named after its `state`.
//!
//! A finished login leaves a short-lived receipt in that cookie. It lets Back onto the callback
//! find the page again, and a pile of receipts without a session reveals a redirect loop.

use serde::{Deserialize, Serialize};

use super::format::json;
use super::jar::{CookieKind, Jar, PREFIX};
use super::site::Site;
use crate::config::StepUp;
use crate::encoding::{base64url, digest, from_base64url};
use crate::error::Result;
use crate::http::{LocalPath, ReturnAddress};
use crate::limits;
use crate::provider::protocol::authorization::LoginBinding;
use crate::runtime::Millis;

const RECEIPT: &str = "done.";
const RECEIPT_SECONDS: u64 = 60;
/// Stands for the `state` of the cookie that a logout leaves.
const LOGOUT: &str = "after logout";
const LOGOUT_SECONDS: u64 = 600;
const LOOP_WINDOW: Millis = 20_000;
const RECEIPT_PATH_BYTES: usize = 150;

/// The field names are stored, and short so that many logins fit the budget.
#[derive(Serialize, Deserialize)]
pub struct LoginAttempt {
    #[serde(rename = "p")]
    pub provider: String,
    /// The nonce and the PKCE verifier both derive from this.
    #[serde(rename = "s")]
    pub seed: String,
    /// For whoever cannot read the page from `state`, such as a replica of an earlier release.
    #[serde(rename = "r")]
    pub return_path: LocalPath,
    #[serde(rename = "o", default, skip_serializing_if = "Option::is_none")]
    pub return_origin: Option<String>,
    /// The full return path did not fit, and is in shared data.
    #[serde(rename = "l", default, skip_serializing_if = "std::ops::Not::not")]
    pub long_link: bool,
    #[serde(rename = "u", default, skip_serializing_if = "Option::is_none")]
    pub step_up: Option<StepUp>,
    /// The provider was told to authenticate the user afresh.
    #[serde(rename = "a", default, skip_serializing_if = "std::ops::Not::not")]
    pub reauthenticates: bool,
    /// The request went to the provider directly, so the browser could not change it.
    #[serde(rename = "d", default, skip_serializing_if = "std::ops::Not::not")]
    pub pushed: bool,
}

pub enum LoginState {
    Open(LoginAttempt),
    /// With its page, as the cookie says it: the browser can change that.
    Finished(String),
    Expired,
    Missing,
}

impl LoginAttempt {
    pub fn binding(&self, state: String, redirect_uri: String) -> LoginBinding {
        LoginBinding {
            state,
            nonce: self.nonce(),
            verifier: self.derive(b"verifier"),
            redirect_uri,
        }
    }

    pub fn return_to(&self) -> ReturnAddress {
        ReturnAddress { origin: self.return_origin.clone(), path: self.return_path.clone() }
    }

    pub fn nonce(&self) -> String {
        self.derive(b"nonce")
    }

    fn derive(&self, purpose: &[u8]) -> String {
        base64url(digest(&[purpose, self.seed.as_bytes()]))
    }
}

/// The login cookies of one site.
pub struct LoginCookies<'a>(pub &'a Site);

impl LoginCookies<'_> {
    pub fn begin(&self, attempt: &LoginAttempt, state: &str, jar: &Jar) -> Result<Vec<String>> {
        let keys = self.0.sealing_keys()?;
        let now = self.0.io.now();
        let sealed =
            keys.login.seal(&self.0.io, &self.context(state, now), json(attempt)?.as_bytes())?;
        Ok(self.keep(state, &base64url(sealed), limits::LOGIN_LIFETIME, jar))
    }

    /// Has the browser hold `value` for `state`, and clears the oldest others until all fit the
    /// budget. While an OAuth client waits, a random name stands for the state.
    pub fn keep(&self, state: &str, value: &str, life: Millis, jar: &Jar) -> Vec<String> {
        let (name, value) =
            (self.cookie_name(state), format!("{PREFIX}{}.{value}", self.0.io.now()));
        let mut others: Vec<_> = (jar.names(CookieKind::Login).filter(|other| *other != name))
            .filter_map(|other| Some((other, jar.values(other).next()?)))
            .collect();
        let worth =
            |value| split(value).map(|(started, rest)| (!rest.starts_with(RECEIPT), started));
        others.sort_by_key(|(_, value)| std::cmp::Reverse(worth(value)));
        let mut total = name.len() + value.len() + 1;
        let mut lines = vec![self.0.login_line(&name, &value, life / 1000)];
        for (other, value) in others {
            total += other.len() + value.len() + "; =".len();
            if total > limits::LOGIN_COOKIE_BYTES {
                lines.push(self.0.login_line(other, "", 0));
            }
        }
        lines
    }

    pub fn find(&self, state: &str, jar: &Jar) -> LoginState {
        let name = self.cookie_name(state);
        let mut cookies = jar.values(&name).filter_map(split).take(limits::SESSION_CANDIDATES);
        let found = cookies.find_map(|(started, rest)| {
            if let Some(path) = rest.strip_prefix(RECEIPT) {
                return Some(LoginState::Finished(decode(path)?));
            }
            let (sealed, context) = (from_base64url(rest)?, self.context(state, started));
            let plain = self.0.keys.iter().find_map(|keys| keys.login.open(&context, &sealed))?;
            let attempt = serde_json::from_slice(&plain).ok()?;
            let fresh = self.0.io.now().saturating_sub(started) <= limits::LOGIN_LIFETIME;
            Some(if fresh { LoginState::Open(attempt) } else { LoginState::Expired })
        });
        found.unwrap_or(LoginState::Missing)
    }

    /// Whether the browser has so many logins open that [`Self::begin`] may have cleared some.
    pub fn are_crowded(&self, jar: &Jar) -> bool {
        let bytes: usize = jar.of_kind(CookieKind::Login).map(|cookie| cookie.text.len()).sum();
        bytes > limits::LOGIN_COOKIE_BYTES / 2
    }

    pub fn finish(&self, state: &str, return_to: &ReturnAddress) -> String {
        let value = format!("{PREFIX}{}.{}", self.0.io.now(), receipt(return_to));
        self.0.login_line(&self.cookie_name(state), &value, RECEIPT_SECONDS)
    }

    pub fn abandon(&self, state: &str) -> String {
        self.0.login_line(&self.cookie_name(state), "", 0)
    }

    /// A line that clears it for each login that this browser has just finished for `page`.
    pub fn clear_receipts(&self, page: &ReturnAddress, jar: &Jar) -> Vec<String> {
        let recent = |at: Millis| self.0.io.now().saturating_sub(at) <= LOOP_WINDOW;
        let wanted = receipt(page);
        let is_receipt = |name: &&str| {
            jar.values(name).filter_map(split).any(|(at, rest)| recent(at) && rest == wanted)
        };
        jar.names(CookieKind::Login)
            .filter(is_receipt)
            .map(|name| self.0.login_line(name, "", 0))
            .collect()
    }

    /// Keeps the page for after a logout at the provider, which knows only one address of ours.
    pub fn keep_logout_page(&self, page: &ReturnAddress) -> String {
        let location = page.shortened(limits::INLINE_LINK_BYTES).location();
        let value = format!("{PREFIX}{}.{}", self.0.io.now(), base64url(location));
        self.0.login_line(&self.cookie_name(LOGOUT), &value, LOGOUT_SECONDS)
    }

    /// That page, as the cookie says it, and the line that clears it.
    pub fn take_logout_page(&self, jar: &Jar) -> Option<(String, String)> {
        let (_, page) = jar.values(&self.cookie_name(LOGOUT)).find_map(split)?;
        Some((decode(page)?, self.abandon(LOGOUT)))
    }

    /// What [`Self::keep`] was given.
    pub fn kept(&self, name: &str, jar: &Jar) -> Option<String> {
        jar.values(&self.cookie_name(name)).find_map(split).map(|(_, value)| value.into())
    }

    fn cookie_name(&self, state: &str) -> String {
        let [a, b, c, d, e, f, ..] = digest(&[state.as_bytes()]);
        format!("{}.{}", self.0.config.cookie_names.login, base64url([a, b, c, d, e, f]))
    }

    fn context(&self, state: &str, started: Millis) -> [u8; 32] {
        digest(&[state.as_bytes(), &started.to_be_bytes(), self.0.name().as_bytes()])
    }
}

fn receipt(page: &ReturnAddress) -> String {
    format!("{RECEIPT}{}", base64url(page.shortened(RECEIPT_PATH_BYTES).location()))
}

fn decode(page: &str) -> Option<String> {
    String::from_utf8(from_base64url(page)?).ok()
}

/// A login cookie's time, and the rest of its value.
fn split(value: &[u8]) -> Option<(Millis, &str)> {
    let (time, rest) = str::from_utf8(value).ok()?.strip_prefix(PREFIX)?.split_once('.')?;
    Some((time.parse().ok()?, rest))
}
