//! What a login notes, so that later it can be told from the logouts before and after it.

use super::lineage::{Birth, Lineage, LoginOrder, Origin};
use super::record::{Kind, Record, seconds};
use super::revocations::Revocations;
use crate::error::Result;
use crate::limits::Millis;

/// The moment before the provider is asked for a login's tokens. A logout that this process learns
/// of later may be meant for those tokens.
pub struct LoginStart {
    pub at: Millis,
    provider: usize,
    revision: u64,
}

impl Revocations {
    pub async fn start_login(&self, provider: usize) -> Result<LoginStart> {
        self.wait_until_loaded().await?;
        self.sync().await;
        Ok(LoginStart {
            at: self.io.now(),
            provider,
            revision: self.log(provider)?.table.revision(),
        })
    }

    /// `issued` is the `iat` of the login's ID token.
    pub fn order_login(
        &self,
        start: &LoginStart,
        origin: &Origin,
        issued: Option<u64>,
    ) -> Result<LoginOrder> {
        let log = self.log(start.provider)?;
        log.table.catch_up();
        log.note_issued(issued.unwrap_or(0));
        let known_of = |key| {
            let entry = log.table.entry(key).filter(|entry| entry.learned <= start.revision);
            entry.map_or(0, |entry| entry.record.not_before)
        };
        let known = origin.keys().map(|key| {
            let unconfirmed =
                origin.sid().filter(|&sid| key == Some(sid)).map(|sid| sid.unconfirmed());
            key.into_iter().chain(unconfirmed).map(known_of).max().unwrap_or(0)
        });
        let issued = issued.unwrap_or(0).saturating_mul(1000);
        Ok(LoginOrder { known, issued: seconds(issued.min(self.io.now())) })
    }

    /// For a session that is alive. Notes that its `sid` is real, for a front-channel logout that
    /// names nothing else, and that it is in use again, if it had been logged out. Returns whether
    /// the latter is news.
    pub fn note_session(&self, session: &Lineage) -> Result<bool> {
        let (Some(sid), Birth::Login(login)) = (session.origin.sid(), session.birth) else {
            return Ok(false);
        };
        let log = self.log(session.provider)?;
        let mut records = Vec::new();
        let is_known =
            log.table.find(sid.known()).is_some_and(|own| own.expires > seconds(login.ends));
        if self.config.paths.frontchannel_logout.is_some() && !is_known {
            records.push(Record::new(sid.known(), Kind::KnownSid, 0, login.ends));
        }
        let logout = log.judge().logout_of_sid(sid);
        let resumed = logout.filter(|logout| log.judge().resumption(sid, logout).is_none());
        records.extend(resumed.map(|logout| Record {
            key: sid.resumed(),
            kind: Kind::Logout,
            tokens_until: match login.order.issued {
                0 => logout.tokens_until,
                issued => issued,
            },
            ..logout
        }));
        if let Some(charge) = log.charge(session.origin.account(), records.len()) {
            log.record(&[records, charge].concat())?;
        }
        Ok(resumed.is_some())
    }
}
