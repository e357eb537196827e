//! Which records each way of ending access makes.

use super::key::Key;
use super::lineage::{Birth, Lineage};
use super::log::Log;
use super::record::{Kind, Record, seconds};
use super::revocations::Revocations;
use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::runtime::{ClientAddress, Counter};

/// Per worker: one repeated front-channel logout in this time is recorded, after a burst.
const REPEAT_SECONDS: u64 = 10;
pub(super) const REPEAT_BURST: u64 = 20 * REPEAT_SECONDS;

/// A token of a session, and when it expires, if it says.
pub type HeldToken = (Key, Option<Millis>);

/// What a provider or an operator says is over.
#[derive(Default)]
pub struct Ending {
    /// Sessions at the provider, and users.
    pub keys: Vec<Key>,
    /// When, in seconds by the provider's clock. `None` means now.
    pub at: Option<u64>,
    /// The message that says so. A replay must not end what began after the real one.
    pub message: Option<Key>,
    /// The user whose own act this may be, and whose quota it counts against.
    pub account: Option<Key>,
    /// It puts a user out against their will. So it is kept for long, for tokens that last long.
    pub is_imposed: bool,
    /// It also ends the tokens that do not say when they were issued, later ones included.
    pub ends_undated: bool,
}

/// What ends beside a session and its tokens.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    NothingElse,
    /// All that has its `sid`.
    Sid,
}

impl Revocations {
    pub fn end_session(&self, session: &Lineage, tokens: &[HeldToken], reach: Reach) -> Result<()> {
        let log = self.log(session.provider)?;
        let now = self.io.now();
        // The login may have been on a replica whose clock is ahead.
        let at = match session.birth {
            Birth::Login(login) => now.max(login.at),
            Birth::Token(_) => now,
        };
        let is_new = |key: &Key| log.table.find(*key).is_none();
        let sid = session.origin.sid();
        let keys = [Some(session.own).filter(is_new), sid.filter(|_| reach == Reach::Sid)];
        let mut records: Vec<_> =
            keys.into_iter().flatten().map(|key| log.logout(key, at)).collect();
        for &(key, expires) in tokens.iter().filter(|(key, _)| is_new(key)) {
            let expires = expires.unwrap_or(now + log.retention);
            records.push(Record::new(key, Kind::Token, expires, expires + log.token_grace));
        }
        // The session shows that a front-channel logout of its `sid` was real.
        log.confirm(sid.into_iter())?;
        let account = session.origin.account();
        if log.record_for(account, records)? || self.has_ended(session) {
            return Ok(());
        }
        log.end_account(account, at)
    }

    /// Returns false for a message that has been acted on before.
    pub fn end(&self, provider: usize, ending: &Ending) -> Result<bool> {
        let log = self.log(provider)?;
        log.table.catch_up();
        if ending.message.is_some_and(|message| log.table.find(message).is_some()) {
            return Ok(false);
        }
        let now = self.io.now();
        let undated = ending.keys.iter().filter(|_| ending.ends_undated).map(|key| key.undated());
        let mut records = Vec::new();
        for key in ending.keys.iter().copied().chain(undated) {
            let mut record = log.logout(key, now);
            if let Some(at) = ending.at {
                (record.provider_time, record.own_time) = (seconds(at.saturating_mul(1000)), 0);
            }
            if ending.is_imposed {
                record.expires = record.expires.max(seconds(now + limits::IMPOSED_KEPT));
            }
            records.push(record);
        }
        // These name a whole user, so repeating them takes no more room.
        if ending.is_imposed {
            log.record(&std::mem::take(&mut records))?;
        }
        records.extend(ending.message.map(|message| log.logout(message, now)));
        if !log.record_for(ending.account, records)? {
            log.end_account(ending.account, now)?;
        }
        Ok(true)
    }

    /// A front-channel logout. Nothing shows that it comes from the provider, so only a `sid` that
    /// a session is known to have gets into the store. Returns whether it ended one.
    pub async fn end_sid(&self, provider: usize, sid: Key, client: ClientAddress) -> Result<bool> {
        let log = self.log(provider)?;
        log.table.catch_up();
        let is_known = || log.table.find(sid.known()).is_some();
        let charge = self.unknown_sids.spend(client, 1, self.io.now());
        if charge.is_none() && !is_known() {
            return Err(Code::RateLimited.because("too many logouts of unknown sessions"));
        }
        let is_in_step = self.sync().await;
        if !is_known() && !log.release_0_2.knows_sid(sid).await {
            let logout = log.logout(sid, self.io.now());
            log.record(&[Record { key: sid.unconfirmed(), kind: Kind::Unconfirmed, ..logout }])?;
            // Another worker may have come to know it meanwhile.
            return log.confirm(is_known().then_some(sid).into_iter()).map(|()| false);
        }
        if let Some(charge) = charge {
            charge.refund();
        }

        // A repeat ends nothing new, unless a login has followed that we have not heard of. Anyone
        // who has a `sid` can send any number, so only some go to the store.
        let is_repeat = log.table.find(sid).is_some_and(|own| log.resumption(sid, &own).is_none());
        if is_repeat && is_in_step && !self.repeated_sids.spend(REPEAT_SECONDS, self.io.now()) {
            return Ok(false);
        }
        self.io.metrics.add(Counter::Logouts, (!is_repeat).into());
        log.record(&[log.logout(sid, self.io.now())]).map(|()| !is_repeat)
    }
}

impl Log {
    /// The record of a logout that we time ourselves.
    fn logout(&self, key: Key, at: Millis) -> Record {
        let earlier = self.merged([key, key.unconfirmed(), key.without_sid()]);
        let not_before = at.max(earlier.map_or(0, |own| own.not_before)) + 1;
        Record {
            provider_time: seconds(at + self.provider_ahead()),
            own_time: not_before,
            ..Record::new(key, Kind::Logout, not_before, at + self.retention)
        }
    }

    /// An account that is over its quota is logged out everywhere, which takes no more room.
    fn end_account(&self, account: Option<Key>, at: Millis) -> Result<()> {
        let Some(user) = account else { return Ok(()) };
        self.record(&[user, user.undated()].map(|key| self.logout(key, at)))
    }
}
