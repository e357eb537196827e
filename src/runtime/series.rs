//! Metrics with labels.
//!
//! Envoy has only names, from which its tag rules cut the labels. Ours are written as Istio's
//! `extraStatTags` expects them: `provider=.=keycloak;.;result=.=ok;.;logins`.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// Each value must come from the settings or from a fixed list, or a stranger could add series.
#[derive(Clone, Copy)]
pub enum Series<'a> {
    Requests { route: &'a str, provider: &'a str, outcome: &'a str, error: &'a str },
    Logins { provider: &'a str, result: &'a str },
    Refreshes { provider: &'a str, result: &'a str },
    ProviderRequests { provider: &'a str, purpose: &'a str, result: &'a str },
    ProviderRequestTime { provider: &'a str, purpose: &'a str },
    KeysOverdue { provider: &'a str },
}

/// What one series has gathered since it was last handed over.
pub enum Update {
    Count(u64),
    Level(u64),
    Samples(Vec<u64>),
}

#[derive(Default)]
pub struct LabelledMetrics {
    updates: RefCell<BTreeMap<String, Update>>,
    /// Reused, so that a request allocates nothing.
    name: RefCell<String>,
}

impl LabelledMetrics {
    pub fn count(&self, series: Series) {
        self.update(series, Update::Count(1));
    }

    pub fn set(&self, series: Series, value: u64) {
        self.update(series, Update::Level(value));
    }

    pub fn record(&self, series: Series, value: u64) {
        self.update(series, Update::Samples(vec![value]));
    }

    pub fn take(&self) -> BTreeMap<String, Update> {
        self.updates.take()
    }

    fn update(&self, series: Series, new: Update) {
        let (mut name, mut updates) = (self.name.borrow_mut(), self.updates.borrow_mut());
        name.clear();
        series.write_name(&mut name);
        match (updates.get_mut(name.as_str()), new) {
            (Some(Update::Count(count)), Update::Count(more)) => *count += more,
            (Some(Update::Samples(samples)), Update::Samples(more)) => samples.extend(more),
            (_, new) => drop(updates.insert(name.clone(), new)),
        }
    }
}

impl Series<'_> {
    fn write_name(self, text: &mut String) {
        let (name, labels): (_, &[_]) = match self {
            Self::Requests { route, provider, outcome, error } => (
                "requests",
                &[("route", route), ("provider", provider), ("outcome", outcome), ("error", error)],
            ),
            Self::Logins { provider, result } => {
                ("logins", &[("provider", provider), ("result", result)])
            }
            Self::Refreshes { provider, result } => {
                ("refreshes", &[("provider", provider), ("result", result)])
            }
            Self::ProviderRequests { provider, purpose, result } => (
                "provider_requests",
                &[("provider", provider), ("purpose", purpose), ("result", result)],
            ),
            Self::ProviderRequestTime { provider, purpose } => {
                ("provider_request_ms", &[("provider", provider), ("purpose", purpose)])
            }
            Self::KeysOverdue { provider } => ("keys_overdue_s", &[("provider", provider)]),
        };
        for &(label, value) in labels.iter().filter(|(_, value)| !value.is_empty()) {
            text.extend([label, "=.=", value, ";.;"]);
        }
        text.push_str(name);
    }
}
