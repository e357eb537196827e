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
    /// The last `iat` that it ends, by the provider's clock. For a logout that the provider did not
    /// time, this is our estimate.
    pub provider_time: Seconds,
    /// The `not_before` of the last logout that the provider did not time, or 0.
    pub own_time: Millis,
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
    /// See [`Key::provider_clock`]. `not_before` is that span.
    Clock,
    /// See [`Key::resumed`]. `not_before` is the logout's, and `provider_time` the login's.
    Resumption,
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
    /// One that has no time but `not_before`.
    pub fn new(key: Key, kind: Kind, not_before: Millis, expires: Millis) -> Self {
        let expires = seconds(expires).saturating_add(1);
        Self { key, kind, not_before, provider_time: 0, own_time: 0, expires }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            key: self.key,
            kind: self.kind.max(other.kind),
            not_before: self.not_before.max(other.not_before),
            provider_time: self.provider_time.max(other.provider_time),
            own_time: self.own_time.max(other.own_time),
            expires: self.expires.max(other.expires),
        }
    }

    /// How much longer it matters.
    pub fn life(&self, now: Millis) -> Millis {
        (Millis::from(self.expires) * 1000).saturating_sub(now)
    }
}
