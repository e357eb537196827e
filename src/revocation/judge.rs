//! Whether a log's records end a credential.
//!
//! Three clocks meet here: the provider's, that of the replica that saw the login, and that of the
//! replica that saw the logout. So a login notes which records came before it, and a token's `iat`
//! is compared with the provider's own time for the logout.

use super::key::Key;
use super::lineage::{Birth, Lineage, Login};
use super::log::Log;
use super::record::{Record, Seconds, seconds};
use crate::limits::Millis;

impl Log {
    /// Whether a record names the session or the token itself.
    pub fn ends_own(&self, lineage: &Lineage) -> bool {
        self.table.find(lineage.own).is_some() || self.is_below_floor(lineage.own, lineage.birth)
    }

    /// Whether a record names its user, or its session at the provider.
    pub fn ends_origin(&self, &Lineage { origin, birth, .. }: &Lineage) -> bool {
        for (place, key) in origin.keys().into_iter().enumerate() {
            let Some(key) = key else { continue };
            let is_sid = Some(key) == origin.sid();
            let is_ended = match (birth, self.merged(origin.spellings(key))) {
                // It could be from a later login, so an ordinary logout leaves it alone.
                (Birth::Token(None), _) if !is_sid => self.table.find(key.undated()).is_some(),
                (_, None) => false,
                (Birth::Login(login), Some(logout)) => ends_login(&logout, &login, place),
                (Birth::Token(issued), Some(logout)) if is_sid => {
                    self.ends_sid(&logout, key, issued)
                }
                (Birth::Token(issued), Some(logout)) => issued <= Some(self.last_iat(&logout)),
            };
            if is_ended || origin.spellings(key).any(|key| self.is_below_floor(key, birth)) {
                return true;
            }
        }
        false
    }

    /// The records of all these keys, as one.
    pub fn merged(&self, keys: impl IntoIterator<Item = Key>) -> Option<Record> {
        keys.into_iter().filter_map(|key| self.table.find(key)).reduce(Record::merge)
    }

    pub fn logout_of_sid(&self, sid: Key) -> Option<Record> {
        self.merged([sid, sid.unconfirmed()])
    }

    /// The record of a login in `sid` that followed `logout`.
    pub fn resumption(&self, sid: Key, logout: &Record) -> Option<Record> {
        self.table.find(sid.resumed()).filter(|own| own.not_before >= logout.not_before)
    }

    /// A `sid` stays ended, whenever its tokens say that they were issued, unless a later login
    /// shows that the provider kept its session. Tokens from then on count.
    fn ends_sid(&self, logout: &Record, sid: Key, issued: Option<Seconds>) -> bool {
        self.resumption(sid, logout).is_none_or(|login| issued < Some(login.provider_time))
    }

    /// The record's author may have known less about the provider's clock than we do.
    fn last_iat(&self, logout: &Record) -> Seconds {
        logout.provider_time.max(seconds(logout.own_time + self.provider_ahead()))
    }

    /// Whether a record that ended it may have been evicted.
    fn is_below_floor(&self, key: Key, birth: Birth) -> bool {
        let born = match birth {
            Birth::Login(login) => login.at,
            Birth::Token(Some(issued)) => Millis::from(issued) * 1000,
            // An eviction would end every such token of its shard for good.
            Birth::Token(None) => return false,
        };
        let floor = self.table.floor(key);
        floor > 0 && born <= floor + self.margin
    }
}

/// A logout ends a login that did not know of it, unless the login is later by either clock.
/// `place` is that of the logout's key among the login's.
fn ends_login(logout: &Record, login: &Login, place: usize) -> bool {
    let known = login.order.known.get(place).copied().unwrap_or(0);
    let surely_before = known.max(login.at.saturating_sub(login.margin));
    // An ID token that is dated ahead must not put its login beyond the reach of logouts.
    let issued = login.order.issued.min(seconds(login.at));
    logout.own_time > surely_before
        || (logout.not_before > surely_before && issued <= logout.provider_time)
}
