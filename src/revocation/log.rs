//! All that has been ended at one provider, as this process and the other replicas have it.

use std::cell::Cell;
use std::rc::Rc;

use super::key::Key;
use super::lineage::Judge;
use super::pages::Pages;
use super::record::{Kind, Record};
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

const CLOCK: &str = "provider ahead";

pub struct Log {
    pub io: Rc<Io>,
    shared: Rc<Namespace>,
    pub table: Table,
    /// How long a logout is kept.
    pub retention: Millis,
    /// How long past its expiry a token may pass.
    pub token_grace: Millis,
    /// How far any two clocks may differ.
    pub margin: Millis,
    /// The most that this worker has seen the provider's clock to be ahead.
    seen_ahead: Cell<Millis>,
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

        let shared = Rc::new(Namespace::plain(io, &owner));
        let replication = store.map(|Store { etcd, address }| {
            let progress = Namespace::plain(io, &[owner.as_slice(), &[address]].concat());
            let keyspace = Keyspace::new(etcd.clone(), Names::plain(io, &owner));
            Replication {
                io: io.clone(),
                pages: Pages { io: io.clone(), keyspace },
                rounds: Rounds::new(io.clone(), etcd.clone(), progress),
            }
        });
        let margin = Millis::from(config.clock_skew_s) * 1000;
        let lifetime = config.session.as_ref().map_or(0, |own| Millis::from(own.lifetime_s) * 1000);
        let cached = config.providers.iter().map(|own| own.lookup_cache_s).max().unwrap_or(0);
        Self {
            io: io.clone(),
            table: Table::new(io.clone(), shared.clone()),
            shared,
            retention: lifetime.max(limits::LOGOUT_KEPT) + margin,
            token_grace: margin + Millis::from(cached) * 1000,
            margin,
            seen_ahead: Cell::new(0),
            replication,
            release_0_2: Release02::new(io, config, provider, secrets, store),
        }
    }

    pub fn judge(&self) -> Judge<'_> {
        Judge(self)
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
        self.shared.read(CLOCK)
    }

    /// For the `iat` of a token that the provider has vouched for.
    pub fn note_issued(&self, issued: u64) {
        let ahead = issued.saturating_mul(1000).saturating_sub(self.io.now()).min(self.margin);
        if ahead > self.seen_ahead.get() + 1000 {
            self.seen_ahead.set(ahead);
            // An `iat` is rounded down.
            let raise = |known: &mut Millis| std::mem::replace(known, ahead + 1000) <= ahead;
            let _ = self.shared.update(CLOCK, raise);
        }
    }
}
