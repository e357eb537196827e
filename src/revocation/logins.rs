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
    pub async fn order_login(
        &self,
        start: &LoginStart,
        origin: &Origin,
        issued: Option<u64>,
    ) -> Result<LoginOrder> {
        // Another replica may have had the logout of these very tokens.
        self.sync().await;
        let log = self.log(start.provider)?;
        let issued = seconds(issued.unwrap_or(0).saturating_mul(1000));
        log.note_issued(issued)?;
        let known = origin.keys().map(|key| {
            let entries = origin.spellings(key?).filter_map(|key| log.table.entry(key));
            let before_start = entries.filter(|entry| entry.learned <= start.revision);
            before_start.map(|entry| entry.record.not_before).max()
        });
        Ok(LoginOrder { known: known.map(Option::unwrap_or_default), issued })
    }

    /// For a session that is alive. Notes that its `sid` is real, for a front-channel logout that
    /// names nothing else, and that it is in use again, if it had been logged out.
    pub fn note_session(&self, session: &Lineage) -> Result<()> {
        let (Some(sid), Birth::Login(login)) = (session.origin.sid(), session.birth) else {
            return Ok(());
        };
        let log = self.log(session.provider)?;
        let mut records = Vec::new();
        let is_known =
            log.table.find(sid.known()).is_some_and(|own| own.expires > seconds(login.ends));
        if self.config.paths.frontchannel_logout.is_some() && !is_known {
            records.push(Record::new(sid.known(), Kind::KnownSid, 0, login.ends));
        }
        let logout = log.logout_of_sid(sid).filter(|logout| log.resumption(sid, logout).is_none());
        // The logout may have come since the caller looked.
        let survived = logout.filter(|_| !self.has_ended(session));
        if let Some(logout) = survived {
            let provider_time = match login.order.issued {
                0 => logout.provider_time,
                issued => issued,
            };
            let (key, kind) = (sid.resumed(), Kind::Resumption);
            records.push(Record { key, kind, provider_time, own_time: 0, ..logout });
        }
        log.record_for(session.origin.account(), records).map(drop)
    }
}
