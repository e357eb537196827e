//! Keeps one account from filling the log that all share.

use super::key::Key;
use super::log::Log;
use super::record::{Kind, Record};
use crate::limits::{self, Millis};

impl Log {
    /// The record that notes `count` more records against `account`, if there is anything to
    /// note. `None` if they do not fit its quota.
    pub(super) fn charge(&self, account: Option<Key>, count: usize) -> Option<Vec<Record>> {
        let Some(key) = account.filter(|_| count > 0).map(Key::quota) else {
            return Some(Vec::new());
        };
        let now = self.io.now();
        let owed_until = self.table.find(key).map_or(now, |own| own.not_before.max(now));
        let owed_until = owed_until + count as Millis * limits::QUOTA_REFILL;
        let fits = owed_until - now <= limits::QUOTA_RECORDS * limits::QUOTA_REFILL;
        fits.then(|| vec![Record::new(key, Kind::Quota, owed_until, owed_until)])
    }
}
