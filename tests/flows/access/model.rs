//! Who may get in. It knows nothing of workers, caches, clocks or tables.

use oidc_gate::internals::limits::REMEMBERED_TOKENS;

#[derive(Default)]
pub struct Model {
    pub sessions: Vec<Session>,
    pub cookies: Vec<Cookies>,
    pub tokens: Vec<Token>,
}

pub struct Session {
    pub user: &'static str,
    pub sid: Option<String>,
    ended: bool,
}

/// One set of cookies, from a login or a refresh.
pub struct Cookies {
    pub header: String,
    session: usize,
    /// The tokens in these cookies and in those that they were refreshed from, oldest first.
    held: Vec<usize>,
}

pub struct Token {
    pub text: String,
    pub session: usize,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Accepted,
    Refused,
    /// Its session has ended, but neither a `sid` nor the cookies that were shown name it.
    Either,
}

impl Model {
    pub fn user_of_cookies(&self, cookies: usize) -> Option<&'static str> {
        let session = &self.sessions[self.cookies[cookies].session];
        (!session.ended).then_some(session.user)
    }

    pub fn begin(
        &mut self,
        user: &'static str,
        sid: Option<String>,
        header: String,
        tokens: [String; 2],
    ) -> usize {
        self.sessions.push(Session { user, sid, ended: false });
        self.issue(Cookies { header, session: self.sessions.len() - 1, held: Vec::new() }, tokens)
    }

    pub fn refresh(&mut self, from: usize, header: String, tokens: [String; 2]) -> usize {
        let Cookies { session, held, .. } = &self.cookies[from];
        self.issue(Cookies { header, session: *session, held: held.clone() }, tokens)
    }

    pub fn log_out(&mut self, cookies: usize) {
        let session = &self.sessions[self.cookies[cookies].session];
        if let Some(sid) = session.sid.clone().filter(|_| !session.ended) {
            self.end_sid(&sid);
        }
        self.end_shown(cookies);
    }

    /// A login ends the session before it, and its `sid` unless the new one has that too.
    pub fn replace(&mut self, cookies: usize, new_sid: Option<&str>) {
        if self.sessions[self.cookies[cookies].session].sid.as_deref() == new_sid {
            self.end_shown(cookies);
        } else {
            self.log_out(cookies);
        }
    }

    pub fn end_sid(&mut self, sid: &str) {
        self.end_all(|session| session.sid.as_deref() == Some(sid));
    }

    pub fn end_user(&mut self, user: &str) {
        self.end_all(|session| session.user == user);
    }

    fn end_all(&mut self, named: impl Fn(&Session) -> bool) {
        for session in self.sessions.iter_mut().filter(|session| named(session)) {
            session.ended = true;
        }
        for token in self.tokens.iter_mut().filter(|token| named(&self.sessions[token.session])) {
            token.verdict = Verdict::Refused;
        }
    }

    fn end_shown(&mut self, cookies: usize) {
        let Cookies { session, held, .. } = &self.cookies[cookies];
        self.sessions[*session].ended = true;
        for token in self.tokens.iter_mut().filter(|token| token.session == *session) {
            if token.verdict == Verdict::Accepted {
                token.verdict = Verdict::Either;
            }
        }
        for &token in held.iter().rev().take(REMEMBERED_TOKENS) {
            self.tokens[token].verdict = Verdict::Refused;
        }
    }

    fn issue(&mut self, mut cookies: Cookies, tokens: [String; 2]) -> usize {
        for text in tokens {
            // Requests that share a refresh get the same tokens.
            let known = self.tokens.iter().position(|token| token.text == text);
            cookies.held.push(known.unwrap_or(self.tokens.len()));
            if known.is_none() {
                self.tokens.push(Token {
                    text,
                    session: cookies.session,
                    verdict: Verdict::Accepted,
                });
            }
        }
        self.cookies.push(cookies);
        self.cookies.len() - 1
    }
}
