//! All that has been ended at one provider, as this process and the other replicas have it.

use std::rc::Rc;

use super::choice::StoreChoice;
use super::key::Key;
use super::pages::Pages;
use super::record::{Kind, Record, Seconds};
use super::release_0_2::Release02;
use super::replication::Replication;
use super::rounds::Rounds;
use super::shard::Mark;
use super::table::Table;
use crate::config::{Config, ProviderConfig};
use crate::encoding::Digest;
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::Io;
use crate::store::{Keyspace, Names, Namespace, Store};

pub struct Log {
    pub io: Rc<Io>,
    pub table: Table,
    /// How long a logout is kept.
    pub retention: Millis,
    /// How long past its expiry a token may pass.
    pub token_grace: Millis,
    /// How far any two clocks may differ.
    pub margin: Millis,
    pub replication: Option<Replication>,
    pub release_0_2: Release02,
}

impl Log {
    /// A log belongs to whoever serves the same site for the same client. It outlasts every other
    /// change to the configuration, a new cookie secret included.
    pub fn new(
        io: &Rc<Io>,
        config: &Config,
        provider: Option<&ProviderConfig>,
        secrets: &[Digest],
        store: Option<&Store>,
    ) -> Self {
        let site = config.site();
        let name = if site.is_empty() { &config.name } else { "" };
        let cookie = config.session.as_ref().map_or("", |own| &own.cookie_names.hmac);
        let [issuer, client] = provider.map(|own| own.binding()).unwrap_or_default();
        let owner =
            [b"revocations", name.as_bytes(), site.as_bytes(), cookie.as_bytes(), issuer, client];

        let replication = store.map(|Store { etcd, address }| {
            let progress = Namespace::plain(io, &[owner.as_slice(), &[address]].concat());
            let keyspace = Keyspace::new(etcd.clone(), Names::plain(io, &owner));
            Replication {
                io: io.clone(),
                pages: Pages { io: io.clone(), keyspace },
                rounds: Rounds::new(io.clone(), etcd.clone(), progress),
                choice: StoreChoice {
                    io: io.clone(),
                    shared: Namespace::plain(io, &owner),
                    address: *address,
                },
            }
        });
        let margin = Millis::from(config.clock_skew_s) * 1000;
        let lifetime = config.session.as_ref().map_or(0, |own| Millis::from(own.lifetime_s) * 1000);
        let cached = config.providers.iter().map(|own| own.lookup_cache_s).max().unwrap_or(0);
        Self {
            io: io.clone(),
            table: Table::new(io.clone(), Namespace::plain(io, &owner)),
            retention: lifetime.max(limits::LOGOUT_KEPT) + margin,
            token_grace: margin + Millis::from(cached) * 1000,
            margin,
            replication,
            release_0_2: Release02::new(io, config, provider, secrets, store),
        }
    }

    /// The records count in this process at once, and go to the store in the background.
    pub fn record(&self, records: &[Record]) -> Result<()> {
        self.merge(records, Mark::MadeHere)?;
        if let Some(replication) = &self.replication
            && records.iter().any(|record| record.kind.is_shared())
        {
            replication.rounds.ask();
        }
        Ok(())
    }

    /// Keeps one account from filling the log that all share. Returns false, and records nothing,
    /// if they do not fit its quota.
    pub fn record_for(&self, account: Option<Key>, mut records: Vec<Record>) -> Result<bool> {
        if let Some(key) = account.filter(|_| !records.is_empty()).map(Key::quota) {
            let now = self.io.now();
            let owed_until = self.table.find(key).map_or(now, |own| own.not_before.max(now));
            let owed_until = owed_until + records.len() as Millis * limits::QUOTA_REFILL;
            if owed_until - now > limits::QUOTA_RECORDS * limits::QUOTA_REFILL {
                return Ok(false);
            }
            records.push(Record::new(key, Kind::Quota, owed_until, owed_until));
        }
        self.record(&records).map(|()| true)
    }

    /// A `sid` that becomes known confirms the front-channel logout that came before.
    pub fn merge(&self, records: &[Record], mark: Mark) -> Result<()> {
        self.table.merge(records, mark)?;
        let known = records.iter().filter(|record| record.kind == Kind::KnownSid);
        self.confirm(known.map(|record| record.key.known()))
    }

    pub fn confirm(&self, sids: impl Iterator<Item = Key>) -> Result<()> {
        let confirmed = |key: Key| {
            Some(Record { key, kind: Kind::Logout, ..self.table.find(key.unconfirmed())? })
        };
        self.table.merge(&Vec::from_iter(sids.filter_map(confirmed)), Mark::MadeHere)
    }

    /// How many records the store still needs from this process.
    pub fn unsent(&self) -> usize {
        let count = |_| self.table.count(Mark::MadeHere) + self.table.count(Mark::Copy);
        self.replication.as_ref().map_or(0, count)
    }

    pub fn rounds(&self) -> impl Iterator<Item = &Rounds> {
        let earlier = self.release_0_2.remotes.iter().map(|remote| &remote.rounds);
        self.replication.iter().map(|own| &own.rounds).chain(earlier)
    }

    /// How far the provider's clock is ahead of ours, as far as its tokens have shown.
    pub fn provider_ahead(&self) -> Millis {
        self.table.find(Key::provider_clock()).map_or(0, |record| record.not_before)
    }

    /// For the `iat` of a token that the provider has vouched for.
    pub fn note_issued(&self, issued: Seconds) -> Result<()> {
        let now = self.io.now();
        let ahead = (Millis::from(issued) * 1000).saturating_sub(now).min(self.margin);
        if ahead <= 1000 || ahead < self.provider_ahead() {
            return Ok(());
        }
        // An `iat` is rounded down.
        let expires = now + self.retention;
        self.record(&[Record::new(Key::provider_clock(), Kind::Clock, ahead + 1000, expires)])
    }
}
