//! Tells the `sid`s of real sessions from those that a stranger makes up.
//!
//! Nothing shows that a front-channel logout comes from the provider. So only a `sid` that a
//! session is known to have gets into the table of logouts, or into the store.

use std::rc::Rc;

use super::entries::Entries;
use super::shared::SharedRevocations;
use crate::error::{Code, Result};
use crate::limits;
use crate::runtime::{ClientAddress, FairRateLimiter, Io, RateLimiter};
use crate::session::revocation_key::RevocationKey;

/// Per worker: `sid`s of older sessions that are offered to the store, as a burst and per second.
const OFFER_BURST: u64 = 100;
const OFFER_RATE: u64 = 1;

pub struct KnownSids {
    io: Rc<Io>,
    revocations: Rc<SharedRevocations>,
    offers: RateLimiter,
    /// Questions about `sid`s that this process does not know.
    unknown: FairRateLimiter,
}

impl KnownSids {
    pub fn new(io: Rc<Io>, revocations: Rc<SharedRevocations>) -> Self {
        Self {
            io,
            revocations,
            offers: RateLimiter::new(OFFER_BURST, OFFER_RATE),
            unknown: FairRateLimiter::new(
                limits::UNAUTHENTICATED_BURST,
                limits::UNAUTHENTICATED_RATE,
                1,
            ),
        }
    }

    /// Should this fail, a logout of the `sid` is merely unconfirmed.
    pub fn note_login(&self, sid: RevocationKey) {
        let _ = self.revocations.record(self.entry(sid));
    }

    /// A request has shown a session. The store has its `sid` from the login, unless that was
    /// before the store or front-channel logouts were turned on.
    pub fn note_use(&self, sid: RevocationKey) {
        if self.revocations.local.known_sids.look_up(sid) {
            return;
        }
        let _ = self.revocations.local.insert(&self.entry(sid));
        if self.revocations.replications.is_empty() || !self.offers.spend(1, self.io.now()) {
            return;
        }

        let (revocations, entry) = (self.revocations.clone(), self.entry(sid));
        self.io.spawn(async move {
            if !revocations.store_knows(sid).await {
                let _ = revocations.record(entry);
            }
        });
    }

    /// Fails for a client that asks about too many unknown ones.
    pub async fn contains(&self, sid: RevocationKey, client: ClientAddress) -> Result<bool> {
        if self.revocations.local.known_sids.look_up(sid) {
            return Ok(true);
        }
        let Some(charge) = self.unknown.spend(client, 1, self.io.now()) else {
            return Err(Code::RateLimited.because("too many logouts of unknown sessions"));
        };

        let known = self.revocations.store_knows(sid).await;
        if known {
            charge.refund();
        }
        Ok(known)
    }

    fn entry(&self, sid: RevocationKey) -> Entries {
        Entries { sids: vec![(sid, self.io.now())], ..Entries::default() }
    }
}
