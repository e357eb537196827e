//! The requests that have been let in and are still open, for `revocation.close_streams`.

use std::rc::Rc;

use foldhash::HashMap;

use crate::identity::{Identity, Via};
use crate::revocation::{Key, Revocations};
use crate::runtime::Millis;

const SWEEP: Millis = 200;

#[derive(Default)]
pub struct OpenStreams {
    streams: HashMap<u32, Open>,
    swept: Millis,
}

struct Open {
    who: Rc<Identity>,
    since: Millis,
    /// The revision of the revocations that last showed it to be alive.
    cleared: Option<u64>,
}

impl OpenStreams {
    pub fn add(&mut self, stream: u32, who: Rc<Identity>, now: Millis) {
        if who.via != Via::Nothing {
            self.streams.insert(stream, Open { who, since: now, cleared: None });
        }
    }

    pub fn remove(&mut self, stream: u32) {
        self.streams.remove(&stream);
    }

    /// Takes out those that must be closed.
    pub fn take_ended(&mut self, revocations: &Revocations, now: Millis) -> Vec<u32> {
        if self.streams.is_empty() || now.abs_diff(self.swept) < SWEEP {
            return Vec::new();
        }
        self.swept = now;
        let revision = Some(revocations.revision());
        let ended = self.streams.extract_if(|_, Open { who, since, cleared }| {
            let may_be_revoked = std::mem::replace(cleared, revision) != revision;
            let Some(lineage) = &who.lineage else {
                let user = || Key::local_user(who.impersonator.as_ref().unwrap_or(&who.user));
                return may_be_revoked && revocations.has_local_user_ended(user(), *since);
            };
            now >= lineage.ends() || (may_be_revoked && revocations.has_ended(lineage))
        });
        ended.map(|(stream, _)| stream).collect()
    }
}
