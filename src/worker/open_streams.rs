//! The requests that have been let in and are still open, for `revocation.close_streams`.

use foldhash::HashMap;

use crate::revocation::{Revocable, Revocations};
use crate::runtime::Millis;

const SWEEP: Millis = 200;

#[derive(Default)]
pub struct OpenStreams {
    streams: HashMap<u32, Open>,
    swept: Millis,
}

struct Open {
    caller: Revocable,
    since: Millis,
    /// The revision of the revocations that last showed it to be alive.
    cleared: Option<u64>,
}

impl OpenStreams {
    pub fn add(&mut self, stream: u32, caller: Revocable, now: Millis) {
        self.streams.insert(stream, Open { caller, since: now, cleared: None });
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
        let ended = self.streams.extract_if(|_, Open { caller, since, cleared }| {
            let may_be_revoked = std::mem::replace(cleared, revision) != revision;
            match caller {
                Revocable::Credential(lineage) => {
                    now >= lineage.ends() || (may_be_revoked && revocations.has_ended(lineage))
                }
                Revocable::LocalUser(user, key_made) => {
                    may_be_revoked
                        && revocations.has_local_user_ended(*user, key_made.unwrap_or(*since))
                }
            }
        });
        ended.map(|(stream, _)| stream).collect()
    }
}
