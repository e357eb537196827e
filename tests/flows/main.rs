//! Whole flows against simulated workers and a simulated provider, on a virtual clock.

#![cfg(test)]

mod access;
mod config;
mod etcd;
mod fleet;
mod formats;
mod history_format;
mod limits;
mod log_lines;
mod logins;
mod manual;
mod oauth_server;
mod provider;
mod refresh;
mod release;
mod replicas;
mod revocation;
mod rules;
mod tampering;
mod tokens;
mod world;

use proptest::test_runner::{Config, RngSeed};

/// Property tests repeat exactly, so a failure is never a matter of luck.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x01dc),
        failure_persistence: None,
        ..Config::default()
    }
}
