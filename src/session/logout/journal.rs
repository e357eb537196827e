//! How logouts are laid out in the store.
//!
//! Each is written twice. `recent/` keeps it for a minute, and is all that a running replica
//! polls. `logout/` keeps it for as long as it matters, for a replica that starts or has been cut
//! off. The `sid` of a new session goes to `recent/` too, and to `sid/`, which is never loaded but
//! only asked.

use std::rc::Rc;

use super::entries::Entries;
use crate::encoding::base64url;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::Io;
use crate::session::revocation_key::RevocationKey;
use crate::session::storage::Remote;

pub const RECENT: Millis = 60_000;
/// Entries in one value, so that a page of values fits in a reply.
pub const BATCH: usize = 24;
/// etcd refuses much longer leases.
const LONGEST_LIFE: Millis = 10 * 365 * 86_400_000;

pub struct Journal {
    io: Rc<Io>,
    remote: Rc<Remote>,
}

impl Journal {
    pub fn new(io: Rc<Io>, remote: Rc<Remote>) -> Self {
        Self { io, remote }
    }

    pub async fn write(&self, batch: &Entries, life: Millis) -> Result<()> {
        let id = base64url(self.io.random::<12>()?);
        let life = life.clamp(RECENT, LONGEST_LIFE);
        let mut names = vec![(format!("recent/{id}"), RECENT)];
        if batch.ends_something() {
            names.push((format!("logout/{id}"), life));
        }
        names.extend(batch.sids.iter().map(|(sid, _)| (format!("sid/{sid}"), life)));
        self.remote.keyspace.put(&names, batch).await
    }

    pub async fn try_writing(&self) -> Result<()> {
        self.remote.keyspace.put(&[("probe", RECENT)], &()).await
    }

    pub async fn has_sid(&self, sid: RevocationKey) -> Result<bool> {
        Ok(self.remote.keyspace.get::<Entries>(&format!("sid/{sid}")).await?.is_some())
    }

    /// Gives `take` what was written after revision `since`, which must be [`RECENT`]. Returns the
    /// revision up to which nothing was missed.
    pub async fn read_recent(
        &self,
        since: u64,
        mut take: impl FnMut(Entries) -> Result<()>,
    ) -> Result<u64> {
        self.remote.keyspace.scan("recent", since, |page| take(Entries::join(page))).await
    }

    /// The same for every logout that still matters.
    pub async fn read_all(&self, mut take: impl FnMut(Entries) -> Result<()>) -> Result<u64> {
        self.remote.keyspace.scan("logout", 0, |page| take(Entries::join(page))).await
    }
}
