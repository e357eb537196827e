//! What the log holds. Records of one key merge by the maximum of each field, so they may arrive
//! in any order and any number of times.

use serde::{Deserialize, Serialize};

use super::key::Key;
use crate::limits::Millis;

/// Seconds since the Unix epoch.
pub type Seconds = u32;

pub fn seconds(time: Millis) -> Seconds {
    Seconds::try_from(time / 1000).unwrap_or(Seconds::MAX)
}

/// The order of the fields is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub key: Key,
    pub kind: Kind,
    /// By our clock, and later than every record of this key that its author knew.
    pub not_before: Millis,
    /// By the provider's clock: the last `iat` of a login that this ends. [`Seconds::MAX`] where
    /// the provider did not say when it happened.
    pub logins_until: Seconds,
    /// The same for bearer tokens. Where the provider did not say, this is our estimate.
    pub tokens_until: Seconds,
    pub expires: Seconds,
}

/// A full table evicts in this order, which is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    /// See [`Key::unconfirmed`]. Anyone can cause these.
    Unconfirmed,
    /// See [`Key::quota`]. `not_before` is when the quota is whole again.
    Quota,
    /// See [`Key::known`].
    KnownSid,
    Logout,
    /// One token. `not_before` is when it expires.
    Token,
}

impl Kind {
    /// Whether other replicas get it.
    pub fn is_shared(self) -> bool {
        self >= Self::KnownSid
    }

    /// Whether to lose it would let somebody in.
    pub fn ends_access(self) -> bool {
        self >= Self::Logout
    }
}

impl Record {
    /// One that says nothing by the provider's clock.
    pub fn new(key: Key, kind: Kind, not_before: Millis, expires: Millis) -> Self {
        let expires = seconds(expires).saturating_add(1);
        Self { key, kind, not_before, logins_until: 0, tokens_until: 0, expires }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            key: self.key,
            kind: self.kind.max(other.kind),
            not_before: self.not_before.max(other.not_before),
            logins_until: self.logins_until.max(other.logins_until),
            tokens_until: self.tokens_until.max(other.tokens_until),
            expires: self.expires.max(other.expires),
        }
    }

    /// How much longer it matters.
    pub fn life(&self, now: Millis) -> Millis {
        (Millis::from(self.expires) * 1000).saturating_sub(now)
    }
}
