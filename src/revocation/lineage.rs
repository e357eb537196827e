//! Where a credential comes from, in the terms that records use, and whether they end it.
//!
//! Three clocks meet here: the provider's, that of the replica that saw the login, and that of the
//! replica that saw the logout. So a login notes which records came before it, and a token's `iat`
//! is compared with the provider's own time for the logout.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::log::Log;
use super::record::{Record, Seconds, seconds};
use crate::limits::Millis;

#[derive(Clone)]
pub struct Lineage {
    /// The index of the provider that vouched for it.
    pub(super) provider: usize,
    /// The session, or the token.
    pub(super) own: Key,
    pub(super) origin: Origin,
    pub(super) birth: Birth,
    /// The revision of the logs that last showed it to be alive.
    pub(super) cleared: Cell<Option<u64>>,
}

/// What a logout can name, beside the credential itself.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    /// The provider's session: a `sid`, or else all the user's sessions that have none.
    pub session: Option<Key>,
    pub has_sid: bool,
    pub subject: Option<Key>,
    pub user: Option<Key>,
    pub email: Option<Key>,
}

#[derive(Clone, Copy)]
pub enum Birth {
    Login(Login),
    /// A token's `iat`.
    Token(Option<Seconds>),
}

#[derive(Clone, Copy)]
pub struct Login {
    pub at: Millis,
    /// How far the clock that timed it may be ahead of one that timed a logout.
    pub margin: Millis,
    pub order: LoginOrder,
    /// When the session is past its lifetime.
    pub ends: Millis,
}

/// A login's place among the logouts. The order of the fields is stored, in the session's cookie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LoginOrder {
    /// For each of [`Origin::keys`], the `not_before` that was known when the login began.
    pub known: [Millis; 4],
    /// The first ID token's `iat`, or 0.
    pub issued: Seconds,
}

impl Origin {
    /// `user` is the name that the app gets.
    pub fn new(
        sid: Option<&str>,
        subject: Option<&str>,
        user: Option<&str>,
        email: Option<&str>,
    ) -> Self {
        Self {
            session: sid.map(Key::sid).or_else(|| subject.map(Key::subject_without_sid)),
            has_sid: sid.is_some(),
            subject: subject.map(Key::subject),
            user: user.map(Key::user),
            email: email.filter(|&email| Some(email) != user).map(Key::user),
        }
    }

    pub(super) fn keys(&self) -> [Option<Key>; 4] {
        [self.session, self.subject, self.user, self.email]
    }

    pub(super) fn sid(&self) -> Option<Key> {
        self.session.filter(|_| self.has_sid)
    }

    /// The key that best names the user.
    pub(super) fn account(&self) -> Option<Key> {
        self.subject.or(self.user)
    }
}

impl Lineage {
    pub fn new(provider: usize, own: Key, origin: Origin, birth: Birth) -> Self {
        Self { provider, own, origin, birth, cleared: Cell::new(None) }
    }

    /// When it ends without any logout, as far as an open stream is concerned.
    pub fn ends(&self) -> Millis {
        match self.birth {
            Birth::Login(login) => login.ends,
            Birth::Token(_) => Millis::MAX,
        }
    }
}

/// Judges by one log.
pub struct Judge<'a>(pub &'a Log);

impl Judge<'_> {
    /// Whether a record names the session or the token itself.
    pub fn ends_own(&self, lineage: &Lineage) -> bool {
        self.0.table.find(lineage.own).is_some() || self.is_below_floor(lineage.own, lineage.birth)
    }

    /// Whether a record names its user, or its session at the provider.
    pub fn ends_origin(&self, &Lineage { origin, birth, .. }: &Lineage) -> bool {
        let known = match birth {
            Birth::Login(login) => login.order.known,
            Birth::Token(_) => [0; 4],
        };
        let mut keys =
            origin.keys().into_iter().zip(known).filter_map(|(key, at)| Some((key?, at)));
        keys.any(|(key, known)| {
            let is_sid = Some(key) == origin.sid();
            let logout = if is_sid { self.logout_of_sid(key) } else { self.0.table.find(key) };
            let is_ended = match birth {
                Birth::Login(login) => logout.is_some_and(|own| ends_login(&own, &login, known)),
                Birth::Token(issued) if is_sid => {
                    logout.is_some_and(|own| self.ends_sid(&own, key, issued))
                }
                Birth::Token(Some(issued)) => {
                    logout.is_some_and(|own| issued <= self.tokens_until(&own))
                }
                // It could be from a later login, so an ordinary logout leaves it alone.
                Birth::Token(None) => self.0.table.find(key.undated()).is_some(),
            };
            is_ended || self.is_below_floor(key, birth)
        })
    }

    pub fn logout_of_sid(&self, sid: Key) -> Option<Record> {
        let found = [sid, sid.unconfirmed()].into_iter().filter_map(|key| self.0.table.find(key));
        found.reduce(Record::merge)
    }

    /// The record of a login in `sid` that followed `logout`.
    pub fn resumption(&self, sid: Key, logout: &Record) -> Option<Record> {
        self.0.table.find(sid.resumed()).filter(|own| own.not_before >= logout.not_before)
    }

    /// A `sid` stays ended, whenever its tokens say that they were issued, unless a later login
    /// shows that the provider kept its session. Tokens from then on count.
    fn ends_sid(&self, logout: &Record, sid: Key, issued: Option<Seconds>) -> bool {
        self.resumption(sid, logout).is_none_or(|login| issued.unwrap_or(0) < login.tokens_until)
    }

    /// The record's author may have known less about the provider's clock than we do.
    fn tokens_until(&self, logout: &Record) -> Seconds {
        if logout.logins_until < Seconds::MAX {
            return logout.tokens_until;
        }
        logout.tokens_until.max(seconds(logout.not_before + self.0.provider_ahead()))
    }

    /// Whether a record that ended it may have been evicted.
    fn is_below_floor(&self, key: Key, birth: Birth) -> bool {
        let born = match birth {
            Birth::Login(login) => login.at,
            Birth::Token(Some(issued)) => Millis::from(issued) * 1000,
            // An eviction would end every such token of its shard for good.
            Birth::Token(None) => return false,
        };
        let floor = self.0.table.floor(key);
        floor > 0 && born <= floor + self.0.margin
    }
}

/// A logout ends a login that did not know of it, unless the login is later by either clock.
fn ends_login(logout: &Record, login: &Login, known: Millis) -> bool {
    logout.not_before > known.max(login.at.saturating_sub(login.margin))
        && login.order.issued <= logout.logins_until
}
