//! What all workers know of one provider's documents, and of the fetching of them.

use serde::{Deserialize, Serialize};

use crate::encoding::Digest;
use crate::error::Failure;
use crate::limits::{self, Millis};

/// Retries start quickly and slow down to this, counted from the start of the last attempt.
const SLOWEST_RETRY: Millis = 2_000;

#[derive(Clone, Copy, PartialEq)]
pub enum FetchReason {
    /// At start-up, on schedule, or again after a failure.
    Scheduled,
    /// A token was not signed by any key that we have.
    UnknownKey,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FetchState {
    /// The last good documents, as they came.
    pub discovery: Option<Vec<u8>>,
    pub keys: Option<Vec<u8>>,
    /// When the fetch that brought `keys` began.
    pub keys_at: Millis,
    /// When the last fetch began.
    pub tried_at: Millis,
    /// Why the last fetch failed.
    pub problem: Option<Failure>,
    /// When the last fetch for an unknown key began.
    demanded_at: Millis,
    due_at: Millis,
    failures_in_a_row: u32,
    /// The fingerprint of the newest settings that use this state.
    settings: Digest,
}

/// What one fetch brought.
pub struct Fetched {
    pub reason: FetchReason,
    pub started: Millis,
    pub discovery: Option<Vec<u8>>,
    pub keys: Option<Vec<u8>>,
    pub problem: Option<Failure>,
}

impl FetchState {
    /// A time far ahead means that the clock was set back.
    pub fn is_due(&self, now: Millis, period: Millis) -> bool {
        self.due_at <= now || self.due_at > now + period + SLOWEST_RETRY
    }

    pub fn may_demand(&self, now: Millis) -> bool {
        now.abs_diff(self.demanded_at) >= limits::KEY_REFETCH
    }

    /// What is worth taking over under another secret. A fetch in progress will not land there.
    pub fn into_documents(self) -> Self {
        let Self { discovery, keys, keys_at, tried_at, .. } = self;
        Self { discovery, keys, keys_at, tried_at, ..Self::default() }
    }

    /// Makes a fetch due if `settings` are new here, and returns whether they are.
    pub fn adopt(&mut self, settings: Digest) -> bool {
        self.due_at = 0;
        std::mem::replace(&mut self.settings, settings) != settings
    }

    pub fn begin(&mut self, reason: FetchReason, now: Millis) {
        self.tried_at = now;
        if reason == FetchReason::UnknownKey {
            self.demanded_at = now;
        }
    }

    /// `period` is the time between scheduled fetches.
    pub fn finish(&mut self, fetched: &Fetched, period: Millis) {
        if fetched.discovery.is_some() {
            self.discovery.clone_from(&fetched.discovery);
        }
        if fetched.keys.is_some() {
            self.keys.clone_from(&fetched.keys);
            self.keys_at = fetched.started;
        }
        self.problem.clone_from(&fetched.problem);

        if self.problem.is_some() {
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            let pause = 100 << self.failures_in_a_row.min(8);
            self.due_at = fetched.started + SLOWEST_RETRY.min(pause);
            return;
        }
        self.failures_in_a_row = 0;
        if fetched.reason == FetchReason::Scheduled {
            self.due_at = fetched.started + period;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Code;

    #[test]
    fn failures_keep_the_keys_and_slow_the_retries() {
        let mut state = FetchState { keys: Some(b"good".into()), ..FetchState::default() };
        let failed = Fetched {
            reason: FetchReason::Scheduled,
            started: 0,
            discovery: None,
            keys: None,
            problem: Some(Code::ProviderUnavailable.because("down")),
        };
        let pauses = [(); 6].map(|()| {
            state.finish(&failed, 300_000);
            state.due_at
        });
        assert_eq!(pauses, [200, 400, 800, 1_600, 2_000, 2_000]);
        assert_eq!(state.keys.as_deref(), Some(&b"good"[..]));
    }
}
