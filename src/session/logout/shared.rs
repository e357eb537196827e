//! One provider's revocations, as this process and the other replicas have them.

use std::rc::Rc;

use super::entries::Entries;
use super::replication::Replication;
use super::revocations::Revocations;
use crate::error::Result;
use crate::runtime::{Io, Semaphore};
use crate::session::revocation_key::RevocationKey;
use crate::session::storage::Remote;

pub struct SharedRevocations {
    io: Rc<Io>,
    pub local: Rc<Revocations>,
    /// Empty without a store.
    pub replications: Vec<Rc<Replication>>,
    /// Writes of logouts that are under way.
    sending: Rc<Semaphore>,
}

impl SharedRevocations {
    pub fn new(io: &Rc<Io>, local: Revocations, remotes: &[Rc<Remote>]) -> Self {
        let local = Rc::new(local);
        let replicate = |remote: &Rc<Remote>| {
            Rc::new(Replication::new(io.clone(), local.clone(), remote.clone()))
        };
        let replications = remotes.iter().map(replicate).collect();
        let sending = Rc::new(Semaphore::new(usize::MAX, "writes"));
        Self { io: io.clone(), local, replications, sending }
    }

    /// The entries count in this process at once, and are sent to the store in the background.
    pub fn record(&self, entries: Entries) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        self.local.insert(&entries)?;

        let entries = Rc::new(entries);
        for replication in self.replications.clone() {
            let (entries, sending) = (entries.clone(), self.sending.clone());
            self.io.spawn(async move {
                let _permit = entries.ends_something().then(|| sending.acquire());
                replication.send(&entries).await;
            });
        }
        Ok(())
    }

    pub fn is_sending(&self) -> bool {
        self.sending.is_in_use()
    }

    /// Whether another replica has seen a session with this `sid`.
    pub async fn store_knows(&self, sid: RevocationKey) -> bool {
        for replication in &self.replications {
            if replication.knows_sid(sid).await {
                return true;
            }
        }
        false
    }
}
