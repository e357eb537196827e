//! The cookies of a request. Other apps' cookies may hold any bytes, and stay as they came.

use crate::config::SessionConfig;
use crate::error::{Code, Result};
use crate::http::{is_token, split_once};
use crate::limits;

/// Starts every cookie value of format version 1, and tells ours from a namesake.
pub(super) const PREFIX: &str = "og1.";

/// Follows the HMAC cookie's name, for the cookie that records a session's last use.
pub(super) const USED: &str = ".used";

pub struct Jar<'a>(Vec<Cookie<'a>>);

pub struct Cookie<'a> {
    /// The whole `name=value`.
    pub text: &'a [u8],
    pub name: &'a [u8],
    pub value: &'a [u8],
    /// What the name would mean, if the cookie is ours.
    pub kind: Option<CookieKind>,
    /// False for another app's cookie, even one with a name of ours.
    pub ours: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CookieKind {
    Session,
    Login,
    /// Of Envoy's oauth2 filter, while its sessions are imported.
    Envoy,
}

impl<'a> Jar<'a> {
    pub fn parse(lines: impl Iterator<Item = &'a [u8]>, settings: Option<&SessionConfig>) -> Self {
        let mut cookies = Vec::new();
        for mut rest in lines {
            while !rest.is_empty() && cookies.len() <= limits::COOKIES {
                let (text, after) = split_once(rest, b';').unwrap_or((rest, b""));
                rest = after;
                if let text @ [_, ..] = text.trim_ascii() {
                    cookies.push(Cookie::new(text, settings));
                }
            }
        }
        Self(cookies)
    }

    /// Parsing stops at the limit, so past it the jar cannot speak for the request.
    pub fn check_complete(&self) -> Result<()> {
        if self.0.len() > limits::COOKIES {
            return Err(Code::BadRequest.because(format!("over {} cookies", limits::COOKIES)));
        }
        Ok(())
    }

    pub fn all(&self) -> impl Iterator<Item = &Cookie<'a>> + Clone {
        self.0.iter()
    }

    /// Whether it has anything that could be a session, ours or that of Envoy's oauth2 filter.
    pub fn has_session(&self) -> bool {
        self.all().any(|cookie| cookie.ours && cookie.kind != Some(CookieKind::Login))
    }

    pub fn of_kind(&self, kind: CookieKind) -> impl Iterator<Item = &Cookie<'a>> + Clone {
        self.all().filter(move |cookie| cookie.kind == Some(kind))
    }

    /// The names of that kind that are safe to write back into a header.
    pub(super) fn names(&self, kind: CookieKind) -> impl Iterator<Item = &'a str> {
        let names = self.of_kind(kind).filter_map(|cookie| str::from_utf8(cookie.name).ok());
        names.filter(|name| is_token(name)).take(limits::COOKIES_CLEARED)
    }

    pub fn values(&self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.all().filter(move |cookie| cookie.name == name.as_bytes()).map(|cookie| cookie.value)
    }

    /// The `Cookie` header without the `unwanted` ones, or `None` if there are none of those.
    pub fn without(&self, unwanted: impl Fn(&Cookie) -> bool) -> Option<Vec<u8>> {
        let mut line = Vec::new();
        let mut changed = false;
        for cookie in self.all() {
            if unwanted(cookie) {
                changed = true;
                continue;
            }
            if !line.is_empty() {
                line.extend(b"; ");
            }
            line.extend(cookie.text);
        }
        changed.then_some(line)
    }
}

impl<'a> Cookie<'a> {
    pub fn is_sealed(&self) -> bool {
        self.value.starts_with(PREFIX.as_bytes())
    }

    fn new(text: &'a [u8], settings: Option<&SessionConfig>) -> Self {
        let (name, value) = split_once(text, b'=').unwrap_or((b"", text));
        let mut cookie = Self { text, name, value, kind: None, ours: false };
        let Some(settings) = settings else { return cookie };
        let names = &settings.cookie_names;
        let suffix = |base: &str| name.strip_prefix(base.as_bytes());
        let chunk_of = |base: &str| match suffix(base) {
            Some([]) => true,
            Some([b'.', number @ ..]) => matches!(number, [b'1'..=b'9'] | [b'1', b'0'..=b'9']),
            _ => false,
        };
        let readable = chunk_of(&names.id_token) || chunk_of(&names.access_token);
        let header =
            suffix(&names.hmac).is_some_and(|rest| rest.is_empty() || rest == USED.as_bytes());
        if readable || header || chunk_of(&names.refresh_token) {
            cookie.kind = Some(CookieKind::Session);
        } else if suffix(&names.login).is_some_and(|suffix| suffix.starts_with(b".")) {
            cookie.kind = Some(CookieKind::Login);
        }
        cookie.ours =
            cookie.kind.is_some() && (cookie.is_sealed() || (readable && !settings.encrypt));
        if let Some(import) = &settings.import_envoy
            && import.cookie_names.all().iter().any(|theirs| theirs.as_bytes() == name)
        {
            cookie.kind = cookie.kind.or(Some(CookieKind::Envoy));
            cookie.ours = true;
        }
        cookie
    }
}
