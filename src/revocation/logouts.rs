//! Which records each way of ending access makes.

use super::key::Key;
use super::lineage::{Birth, Lineage};
use super::log::Log;
use super::record::{Kind, Record, Seconds, seconds};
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
    /// It is not the user's own act. So it is kept for long, for tokens that last long.
    pub is_imposed: bool,
    /// It also ends the tokens that do not say when they were issued, later ones included.
    pub ends_undated: bool,
}

impl Revocations {
    /// Ends a session and its tokens, and with `sid` its session at the provider.
    pub fn end_session(&self, session: &Lineage, tokens: &[HeldToken], sid: bool) -> Result<()> {
        let log = self.log(session.provider)?;
        let now = self.io.now();
        // The login may have been on a replica whose clock is ahead.
        let at = match session.birth {
            Birth::Login(login) => now.max(login.at),
            Birth::Token(_) => now,
        };
        let is_new = |key: &Key| log.table.find(*key).is_none();
        let keys = [Some(session.own).filter(is_new), session.origin.sid().filter(|_| sid)];
        let mut records: Vec<_> =
            keys.into_iter().flatten().map(|key| log.logout(key, at)).collect();
        for &(key, expires) in tokens.iter().filter(|(key, _)| is_new(key)) {
            let expires = expires.unwrap_or(now + log.retention);
            records.push(Record::new(key, Kind::Token, expires, expires + log.token_grace));
        }
        // The session shows that a front-channel logout of its `sid` was real.
        log.confirm(session.origin.sid().into_iter())?;
        log.record_for(session.origin.account(), records, at)
    }

    /// Returns false for a message that has been acted on before. Call [`Self::sync`] first: a login
    /// notes the records that it knew of, and these must be later than all of those.
    pub fn end(&self, provider: usize, ending: &Ending) -> Result<bool> {
        let log = self.log(provider)?;
        log.table.catch_up();
        if ending.message.is_some_and(|message| log.table.find(message).is_some()) {
            return Ok(false);
        }
        let now = self.io.now();
        let undated = ending.keys.iter().filter(|_| ending.ends_undated).map(|key| key.undated());
        let keys = ending.keys.iter().copied().chain(undated).chain(ending.message);
        let mut records: Vec<_> = keys.map(|key| log.logout(key, now)).collect();
        for record in &mut records {
            if let Some(at) = ending.at.map(|at| seconds(at.saturating_mul(1000))) {
                (record.logins_until, record.tokens_until) = (at, at);
            }
            if ending.is_imposed {
                record.expires = record.expires.max(seconds(now + limits::IMPOSED_KEPT));
            }
        }
        log.record_for(ending.account, records, now).map(|()| true)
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
        let is_repeat =
            log.table.find(sid).is_some_and(|own| log.judge().resumption(sid, &own).is_none());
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
        let earlier = self.judge().logout_of_sid(key).map_or(0, |own| own.not_before);
        Record {
            logins_until: Seconds::MAX,
            tokens_until: seconds(at + self.provider_ahead()),
            ..Record::new(key, Kind::Logout, at.max(earlier) + 1, at + self.retention)
        }
    }

    /// An account that is over its quota is logged out everywhere, which takes no more room.
    fn record_for(&self, account: Option<Key>, records: Vec<Record>, at: Millis) -> Result<()> {
        match (self.charge(account, records.len()), account) {
            (None, Some(user)) => {
                self.record(&[user, user.undated()].map(|key| self.logout(key, at)))
            }
            (charge, _) => self.record(&[records, charge.unwrap_or_default()].concat()),
        }
    }
}
