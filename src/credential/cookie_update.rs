//! A session's new cookies, on their way to the browser.

use std::rc::Rc;

use crate::limits::Millis;
use crate::revocation::{Lineage, Revocations};

#[derive(Default)]
pub struct CookieUpdate {
    /// `Set-Cookie` lines.
    pub lines: Vec<String>,
    pub condition: Option<CookieCondition>,
}

/// What must still be true when a response sets a session's cookies. The app may answer much
/// later, and by then they could overwrite another user's, or newer ones.
pub struct CookieCondition {
    pub(super) revocations: Rc<Revocations>,
    pub(super) lineage: Rc<Lineage>,
    /// When the browser may have been given newer cookies.
    pub(super) stale_at: Millis,
}

impl CookieCondition {
    pub fn holds(&self, now: Millis) -> bool {
        self.revocations.catch_up();
        now < self.stale_at && !self.revocations.has_ended(&self.lineage)
    }
}
