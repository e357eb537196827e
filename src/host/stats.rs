//! Hands the metrics to Envoy, which shows them as `wasmcustom.<name>.<metric>`.

use std::collections::BTreeMap;

use super::abi::{self, MetricType};
use crate::runtime::{Counter, Gauge, Histogram, Metrics, Update};

pub struct Stats {
    prefix: String,
    /// Each is defined when it is first used.
    labelled: BTreeMap<String, Option<u32>>,
    counters: Vec<Option<u32>>,
    histograms: Vec<Option<u32>>,
    memory: Option<u32>,
    gauges: Vec<Option<u32>>,
}

impl Stats {
    pub fn define(prefix: &str) -> Self {
        let define = |kind, name| abi::define_metric(kind, &format!("{prefix}.{name}")).ok();
        Self {
            prefix: prefix.into(),
            labelled: BTreeMap::new(),
            counters: Counter::ALL
                .iter()
                .map(|counter| define(MetricType::Counter, counter.name()))
                .collect(),
            histograms: Histogram::ALL
                .iter()
                .map(|h| define(MetricType::Histogram, h.name()))
                .collect(),
            gauges: Gauge::ALL.iter().map(|g| define(MetricType::Gauge, g.name())).collect(),
            memory: define(MetricType::Gauge, "vm_memory_bytes"),
        }
    }

    pub fn flush(&mut self, metrics: &Metrics) {
        for (name, update) in metrics.labelled.take() {
            self.update_labelled(name, update);
        }
        for (counter, amount) in metrics.take_counts() {
            if let Some(&Some(id)) = self.counters.get(counter as usize) {
                abi::increment_metric(id, amount);
            }
        }
        for (histogram, value) in metrics.take_samples() {
            if let Some(&Some(id)) = self.histograms.get(histogram as usize) {
                abi::record_metric(id, value);
            }
        }
        for (gauge, value) in metrics.take_levels() {
            if let Some(&Some(id)) = self.gauges.get(gauge as usize) {
                abi::record_metric(id, value);
            }
        }
        // The workers share the gauge, so it shows the largest VM.
        let bytes = core::arch::wasm32::memory_size(0) as u64 * 65_536;
        if let Some(id) = self.memory.filter(|&id| abi::metric(id).is_ok_and(|shown| shown < bytes))
        {
            abi::record_metric(id, bytes);
        }
    }

    fn update_labelled(&mut self, name: String, update: Update) {
        let kind = match update {
            Update::Count(_) => MetricType::Counter,
            Update::Level(_) => MetricType::Gauge,
            Update::Samples(_) => MetricType::Histogram,
        };
        let define =
            |name: &String| abi::define_metric(kind, &format!("{}.{name}", self.prefix)).ok();
        let Some(id) = *self.labelled.entry(name).or_insert_with_key(define) else { return };
        match update {
            Update::Count(amount) => abi::increment_metric(id, amount),
            Update::Level(value) => abi::record_metric(id, value),
            Update::Samples(all) => all.into_iter().for_each(|value| abi::record_metric(id, value)),
        }
    }
}
