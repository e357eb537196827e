//! Metrics, gathered in the VM and handed to the host in batches: a request costs no host call.

use std::cell::{Cell, RefCell};

use super::series::LabelledMetrics;
use crate::limits::Millis;

macro_rules! metrics {
    ($kind:ident: $($variant:ident $name:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $kind { $($variant),* }

        impl $kind {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }
    };
}

metrics! { Counter:
    Allowed "decisions_allowed"
    Anonymous "decisions_anonymous"
    Public "decisions_public"
    Redirected "decisions_redirected"
    Answered "decisions_answered"
    Unauthenticated "decisions_unauthenticated"
    Denied "decisions_denied"
    Failed "decisions_error"
    DryRunRefusals "dry_run_refusals"
    LoginsStarted "logins_started"
    LoginsSucceeded "logins_succeeded"
    LoginsFailed "logins_failed"
    RefreshesSucceeded "refreshes_succeeded"
    RefreshesFailed "refreshes_failed"
    SessionsImported "sessions_imported"
    Logouts "logouts"
    LogoutsEvicted "logouts_evicted"
    ProviderCalls "provider_calls"
    ProviderCallsFailed "provider_calls_failed"
    CacheHits "cache_hits"
    CacheMisses "cache_misses"
    CacheEvictions "cache_evictions"
    SignatureChecks "signature_checks"
    SignatureChecksByHost "signature_checks_by_host"
    StoreCalls "store_calls"
    StoreCallsFailed "store_calls_failed"
    StoreValuesUnreadable "store_values_unreadable"
    StreamsClosed "streams_closed"
    SecurityEvents "security_events"
    ClientRefused "client_refused"
    LogLinesDropped "log_lines_dropped"
}

metrics! { Histogram:
    Login "login_ms"
    Refresh "refresh_ms"
    ProviderCall "provider_call_ms"
    StoreCall "store_call_ms"
    Wait "decision_wait_ms"
}

metrics! { Gauge:
    StoreDown "store_down"
    StoreLag "store_lag_ms"
    RevocationRecords "revocation_records"
    RevocationUnsent "revocation_unsent"
}

#[derive(Default)]
pub struct Metrics {
    pub labelled: LabelledMetrics,
    levels: [Cell<Option<u64>>; Gauge::ALL.len()],
    counts: [Cell<u64>; Counter::ALL.len()],
    samples: RefCell<Vec<(Histogram, Millis)>>,
}

impl Metrics {
    pub fn count(&self, counter: Counter) {
        self.add(counter, 1);
    }

    pub fn add(&self, counter: Counter, amount: usize) {
        if let Some(count) = self.counts.get(counter as usize) {
            count.set(count.get() + amount as u64);
        }
    }

    pub fn set(&self, gauge: Gauge, value: u64) {
        if let Some(level) = self.levels.get(gauge as usize) {
            level.set(Some(value));
        }
    }

    /// The gauges that have been set since the last call.
    pub fn take_levels(&self) -> impl Iterator<Item = (Gauge, u64)> {
        let levels = Gauge::ALL.iter().zip(&self.levels);
        levels.filter_map(|(gauge, level)| Some((*gauge, level.take()?)))
    }

    pub fn record(&self, histogram: Histogram, span: Millis) {
        self.samples.borrow_mut().push((histogram, span));
    }

    /// The counters that have grown since the last call, and by how much.
    pub fn take_counts(&self) -> impl Iterator<Item = (Counter, u64)> {
        let counts = Counter::ALL.iter().copied().zip(self.counts.iter().map(Cell::take));
        counts.filter(|(_, amount)| *amount > 0)
    }

    pub fn take_samples(&self) -> Vec<(Histogram, Millis)> {
        self.samples.take()
    }
}
