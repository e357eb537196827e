//! `idle_s`: a session ends unless it is used.

use std::rc::Rc;

use super::cookie_update::CookieCondition;
use super::session::{SessionCookies, Sessions};
use crate::error::{Code, Result};
use crate::limits::Millis;
use crate::revocation::Lineage;
use crate::session::Session;
use crate::session::cookie::activity;
use crate::session::cookie::format::{self, Opened};

impl Sessions {
    /// Records a use when the last record is a quarter of `idle_s` old. Gives the time by which it
    /// must be called again.
    pub(super) fn record_use(
        &self,
        cookies: &mut SessionCookies,
        lineage: &Rc<Lineage>,
        session: &Session,
    ) -> Result<Millis> {
        let site = cookies.site;
        let Some(idle_s) = site.config.idle_s else { return Ok(Millis::MAX) };
        let period = u64::from(idle_s) * 1000 / 4;
        // New cookies clear the record that the browser has.
        let replaced = !cookies.update.lines.is_empty();
        let last = if replaced {
            session.info.issued
        } else {
            activity::last_use(site, session, cookies.jar)
        };
        if site.io.now() >= last + period {
            cookies.update.lines.push(activity::record_use(site, session)?);
            cookies.update.condition.get_or_insert_with(|| CookieCondition {
                revocations: self.revocations.clone(),
                lineage: lineage.clone(),
                stale_at: site.io.now() + 2 * period,
            });
        }
        Ok(last + period)
    }

    /// Whoever keeps trying during an outage is not idle.
    pub(super) fn record_attempt(&self, cookies: &mut SessionCookies) -> Result<()> {
        let site = cookies.site;
        if site.config.idle_s.is_none() || !cookies.update.lines.is_empty() {
            return Ok(());
        }
        let Ok(Opened { session, provider, .. }) = format::read(site, &self.providers, cookies.jar)
        else {
            return Ok(());
        };
        self.record_use(cookies, &session.lineage(site, &provider).into(), &session).map(drop)
    }
}

pub(super) fn check_not_idle(
    SessionCookies { site, jar, .. }: &SessionCookies,
    session: &Session,
) -> Result<()> {
    let Some(idle_s) = site.config.idle_s else { return Ok(()) };
    if site.io.now() >= activity::last_use(site, session, jar) + u64::from(idle_s) * 1000 {
        return Err(Code::SessionExpired.because("the session has not been used for idle_s"));
    }
    Ok(())
}
