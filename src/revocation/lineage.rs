//! Where a credential comes from, in the terms that records use.

use std::cell::Cell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::record::Seconds;
use crate::limits::Millis;

/// What can put a caller out.
#[derive(Clone, Serialize, Deserialize)]
pub enum Revocable {
    Credential(Rc<Lineage>),
    /// With when their API key was made, if they came with one.
    LocalUser(Key, Option<Millis>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Lineage {
    /// The index of the provider that vouched for it.
    pub(super) provider: usize,
    /// The session, or the token.
    pub(super) own: Key,
    pub(super) origin: Origin,
    pub(super) birth: Birth,
    /// The revision of the logs that last showed it to be alive.
    #[serde(skip)]
    pub(super) cleared: Cell<Option<u64>>,
}

/// What a logout can name, beside the credential itself.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Origin {
    /// The provider's session: a `sid`, or else all the user's sessions that have none.
    pub session: Option<Key>,
    pub has_sid: bool,
    pub subject: Option<Key>,
    pub user: Option<Key>,
    pub email: Option<Key>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Birth {
    Login(Login),
    /// A token's `iat`.
    Token(Option<Seconds>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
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

    /// For one of [`Self::keys`]: all the keys whose records count as its own.
    pub(super) fn spellings(&self, key: Key) -> impl Iterator<Item = Key> {
        let second = match self.session {
            Some(sid) if self.has_sid => (key == sid).then(|| sid.unconfirmed()),
            Some(_) => Some(key.without_sid()),
            None => None,
        };
        std::iter::once(key).chain(second)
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
