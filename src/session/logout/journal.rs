//! How logouts are laid out in the store.
//!
//! `recent/` keeps each for a minute, and is all that a running replica polls. For a replica that
//! starts or has been cut off, `logout/` keeps it for as long as its sessions matter, newest first,
//! and `token/` for as long as its tokens do. The `sid` of a new session goes to `recent/` too, and
//! to `sid/`, which is never loaded but only asked.

use std::ops::ControlFlow;
use std::rc::Rc;

use super::entries::Entries;
use super::revocations::Lives;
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

    pub async fn write(&self, batch: &Entries, lives: Lives) -> Result<()> {
        let id = base64url(self.io.random::<12>()?);
        let life = lives.sessions.clamp(RECENT, LONGEST_LIFE);
        let mut names = vec![(format!("recent/{id}"), RECENT)];
        if let Some(time) = batch.latest_logout() {
            names.push((format!("logout/{:016x}{id}", Millis::MAX - time), life));
        }
        if !batch.tokens.is_empty() {
            // Rounded up, so that tokens of every age share a few leases.
            let life = lives.tokens.clamp(RECENT, LONGEST_LIFE).next_power_of_two();
            names.push((format!("token/{id}"), life));
        }
        names.extend(batch.sids.iter().map(|(sid, _)| (format!("sid/{sid}"), life)));
        let mut writes = Vec::new();
        for (name, life) in names {
            writes.push(self.remote.keyspace.write(&name, life, batch).await?);
        }
        self.remote.keyspace.put(writes).await
    }

    pub async fn try_writing(&self) -> Result<()> {
        let keyspace = &self.remote.keyspace;
        keyspace.put(vec![keyspace.write("probe", RECENT, &()).await?]).await
    }

    async fn scan(
        &self,
        folder: &str,
        since: u64,
        mut take: impl FnMut(Vec<Entries>) -> Result<ControlFlow<()>>,
    ) -> Result<u64> {
        let (mut start, end, mut revision) = (format!("{folder}/"), format!("{folder}0"), None);
        loop {
            let page = self.remote.keyspace.list(&start..&end, since, 256).await?;
            let revision = *revision.get_or_insert(page.revision);
            match (take(page.values)?, page.goes_on_after) {
                (ControlFlow::Continue(()), Some(last)) => start = format!("{last}\0"),
                _ => return Ok(revision),
            }
        }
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
        let take = |page| take(Entries::join(page)).map(ControlFlow::Continue);
        self.scan("recent", since, take).await
    }

    /// Gives `take` the logouts, newest first, until it has enough. With each page comes a time
    /// that no logout on a later page exceeds.
    pub async fn read_logouts(
        &self,
        mut take: impl FnMut(Entries, Millis) -> Result<ControlFlow<()>>,
    ) -> Result<u64> {
        let take = |page: Vec<Entries>| {
            let reached = page.last().and_then(Entries::latest_logout).unwrap_or(Millis::MAX);
            take(Entries::join(page), reached)
        };
        self.scan("logout", 0, take).await
    }

    pub async fn read_tokens(&self, mut take: impl FnMut(Entries) -> Result<()>) -> Result<()> {
        let take = |page| take(Entries::join(page)).map(ControlFlow::Continue);
        self.scan("token", 0, take).await.map(drop)
    }
}
