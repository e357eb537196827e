//! Reads the store's logouts into the local tables, and finds those that the store lacks.

use std::ops::ControlFlow;

use super::entries::{Entries, Missing};
use super::journal::Journal;
use super::revocations::Revocations;
use crate::error::Result;
use crate::limits::Millis;

/// An insert rewrites most of a table, so entries are gathered first.
const ENTRIES_PER_INSERT: usize = 16_384;

pub struct Load<'a> {
    revocations: &'a Revocations,
    missing: Missing,
    gathered: Entries,
    /// Logouts up to this time would change nothing: the table is full of later ones.
    floor: Millis,
}

impl<'a> Load<'a> {
    /// The `sid`s noted at `unsent_since` or later count as missing, without a look at the store.
    pub fn new(revocations: &'a Revocations, unsent_since: Option<Millis>) -> Self {
        let missing = Missing::of(revocations.entries(unsent_since));
        Self { revocations, missing, gathered: Entries::default(), floor: 0 }
    }

    /// Returns the revision up to which nothing was missed. What was read before a failure counts.
    pub async fn read(&mut self, journal: &Journal) -> Result<u64> {
        let revision = self.read_folders(journal).await;
        self.insert()?;
        revision
    }

    pub fn into_missing(mut self) -> Entries {
        self.missing.remove_logouts_until(self.floor);
        self.missing.into_entries()
    }

    async fn read_folders(&mut self, journal: &Journal) -> Result<u64> {
        let take = |entries, reached| {
            self.gather(entries)?;
            Ok(if reached <= self.floor {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        };
        let revision = journal.read_logouts(take).await?;
        journal.read_tokens(|entries| self.gather(entries)).await?;
        Ok(revision)
    }

    fn gather(&mut self, entries: Entries) -> Result<()> {
        self.missing.remove(&entries);
        self.gathered.append(entries);
        if self.gathered.len() < ENTRIES_PER_INSERT {
            return Ok(());
        }
        self.insert()
    }

    fn insert(&mut self) -> Result<()> {
        self.revocations.insert(&std::mem::take(&mut self.gathered))?;
        self.floor = self.revocations.sessions.floor();
        Ok(())
    }
}
