//! Entries on their way to or from the tables of [`Revocations`](super::revocations::Revocations).

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::limits::Millis;
use crate::session::revocation_key::RevocationKey;

type Entry = (RevocationKey, Millis);

/// The order of the fields is stored.
#[derive(Default, Serialize, Deserialize)]
pub struct Entries {
    pub sessions: Vec<Entry>,
    pub tokens: Vec<Entry>,
    /// These end nothing. They are the `sid`s that sessions have.
    pub sids: Vec<Entry>,
}

impl Entries {
    pub fn of_sessions(sessions: Vec<Entry>) -> Self {
        Self { sessions, ..Self::default() }
    }

    pub fn join(parts: Vec<Self>) -> Self {
        let mut all = Self::default();
        parts.into_iter().for_each(|part| all.append(part));
        all
    }

    pub fn append(&mut self, more: Self) {
        self.sessions.extend(more.sessions);
        self.tokens.extend(more.tokens);
        self.sids.extend(more.sids);
    }

    pub fn len(&self) -> usize {
        self.sessions.len() + self.tokens.len() + self.sids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn ends_something(&self) -> bool {
        !self.sessions.is_empty() || !self.tokens.is_empty()
    }

    pub fn latest_logout(&self) -> Option<Millis> {
        self.sessions.iter().map(|(_, at)| *at).max()
    }

    /// The same entries, in parts of at most `size`.
    pub fn batches(&self, size: usize) -> impl Iterator<Item = Self> {
        let mut sessions = self.sessions.iter().copied();
        let mut tokens = self.tokens.iter().copied();
        let mut sids = self.sids.iter().copied();
        std::iter::from_fn(move || {
            let mut batch = Self::of_sessions(sessions.by_ref().take(size).collect());
            batch.tokens = tokens.by_ref().take(size - batch.len()).collect();
            batch.sids = sids.by_ref().take(size - batch.len()).collect();
            (!batch.is_empty()).then_some(batch)
        })
    }
}

/// Entries that the store has not been seen to have.
pub struct Missing {
    sessions: HashMap<RevocationKey, Millis>,
    tokens: HashMap<RevocationKey, Millis>,
    sids: Vec<Entry>,
}

impl Missing {
    pub fn of(Entries { sessions, tokens, sids }: Entries) -> Self {
        Self {
            sessions: sessions.into_iter().collect(),
            tokens: tokens.into_iter().collect(),
            sids,
        }
    }

    pub fn remove(&mut self, stored: &Entries) {
        remove_up_to(&mut self.sessions, &stored.sessions);
        remove_up_to(&mut self.tokens, &stored.tokens);
    }

    pub fn remove_logouts_until(&mut self, time: Millis) {
        self.sessions.retain(|_, at| *at > time);
    }

    /// In order of time, so that each batch covers a short span and a load can stop early.
    pub fn into_entries(self) -> Entries {
        let sorted = |entries: HashMap<RevocationKey, Millis>| {
            let mut entries = Vec::from_iter(entries);
            entries.sort_unstable_by_key(|(_, at)| *at);
            entries
        };
        Entries { sessions: sorted(self.sessions), tokens: sorted(self.tokens), sids: self.sids }
    }
}

/// An entry stays if its time is later than the stored one's.
fn remove_up_to(missing: &mut HashMap<RevocationKey, Millis>, stored: &[Entry]) {
    for (key, stored_at) in stored {
        if missing.get(key).is_some_and(|at| at <= stored_at) {
            missing.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(name: &str, count: u64) -> Vec<Entry> {
        (0..count).map(|n| (RevocationKey::session(&format!("{name}{n}")), n)).collect()
    }

    #[test]
    fn batches_hold_every_entry_once() {
        let all =
            Entries { sessions: entries("a", 5), tokens: entries("b", 4), sids: entries("c", 1) };
        assert_eq!(all.batches(4).map(|batch| batch.len()).collect::<Vec<_>>(), [4, 4, 2]);

        let again = Entries::join(all.batches(4).collect());
        assert_eq!(
            (again.sessions, again.tokens, again.sids),
            (all.sessions, all.tokens, all.sids)
        );
    }

    #[test]
    fn a_later_logout_of_a_stored_key_is_missing() {
        let [same, later, other] = ["same", "later", "other"].map(RevocationKey::sid);
        let mut missing =
            Missing::of(Entries::of_sessions(vec![(same, 1), (later, 3), (other, 5)]));
        missing.remove(&Entries::of_sessions(vec![(same, 1), (later, 2)]));

        assert_eq!(missing.into_entries().sessions, [(later, 3), (other, 5)]);
    }
}
