//! All that it takes to share logouts with release 0.2.0, whose values are etcd format 1.
//!
//! That release has a keyspace for each cookie secret. It keeps a logout in `recent/` for a minute,
//! which is all that it polls, and in `logout/` and `token/` for replicas that start. `sid/` has
//! the `sid`s of sessions, and is only asked. The names that we write begin with `!`, which sorts
//! before all of its own, so that we need not read them back.

use std::cell::Cell;
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::key::Key;
use super::log::Log;
use super::record::{Kind, Record, seconds};
use super::rounds::{Rounds, Standing};
use super::shard::Mark;
use crate::config::{Config, ProviderConfig};
use crate::encoding::{Digest, base64url, digest};
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::{Io, Task, Version};
use crate::store::{Keyspace, Names, Namespace, Store};

const RECENT: Millis = 60_000;
/// Entries in one value, values in one reply, and writes in one transaction.
const ENTRIES: usize = 24;
const VALUES: usize = 256;
const WRITES: usize = 100;
/// Its tables in shared data, which outlive a module that is replaced in a running Envoy.
const TABLES: [&str; 4] = ["logout", "token", "sid", "unconfirmed"];
const SLOTS: u16 = 64;
const REVISION: &str = "revision";

pub struct Release02 {
    io: Rc<Io>,
    /// Each list has an item for each cookie secret.
    tables: Vec<(Namespace, [Cell<Version>; 4])>,
    pub remotes: Vec<Remote>,
    has_read_tables: Cell<bool>,
}

pub struct Remote {
    keyspace: Keyspace,
    pub rounds: Rounds,
}

/// A key with the time of its logout, of its expiry, or of its login.
type Entry = (Key, Millis);

/// The order of the fields is stored.
#[derive(Default, Serialize, Deserialize)]
struct Entries {
    sessions: Vec<Entry>,
    tokens: Vec<Entry>,
    sids: Vec<Entry>,
}

impl Release02 {
    pub fn new(
        io: &Rc<Io>,
        config: &Config,
        provider: Option<&ProviderConfig>,
        secrets: &[Digest],
        store: Option<&Store>,
    ) -> Self {
        let mut release = Self {
            io: io.clone(),
            tables: Vec::new(),
            remotes: Vec::new(),
            has_read_tables: Cell::new(false),
        };
        let (Some(session), Some(provider)) =
            (&config.session, provider.filter(|own| own.logs_in()))
        else {
            return release;
        };
        let store = store.filter(|_| session.store.as_ref().is_some_and(|own| own.shares_with_0_2));
        let (name, cookie) = (config.name.as_bytes(), session.cookie_names.hmac.as_bytes());
        let [issuer, client] = provider.binding();
        for secret in secrets {
            let tables = Namespace::new(io, &[secret, name, issuer, client, cookie]);
            release.tables.push((tables, Default::default()));
            let owner = digest(&[secret, name, issuer, client, cookie, config.site().as_bytes()]);
            release.remotes.extend(store.map(|Store { etcd, address }| Remote {
                keyspace: Keyspace::new(etcd.clone(), Names::sealed(io, &[&owner])),
                rounds: Rounds::new(
                    io.clone(),
                    etcd.clone(),
                    Namespace::plain(io, &[&owner, address]),
                ),
            }));
        }
        release
    }

    pub fn upkeep(log: &Rc<Log>) -> Vec<Task<()>> {
        let own = log.clone();
        let mut tasks: Vec<Task<()>> = vec![Box::pin(async move {
            while !own.io.is_closing() && !own.release_0_2.tables.is_empty() {
                let _ = own.release_0_2.import_tables(&own);
                own.io.sleep(1_000).await;
            }
        })];
        for (index, log) in
            std::iter::repeat_n(log.clone(), log.release_0_2.remotes.len()).enumerate()
        {
            tasks.push(Box::pin(async move {
                if let Some(remote) = log.release_0_2.remotes.get(index) {
                    remote.rounds.keep_running(async || remote.import(&log).await).await;
                }
            }));
        }
        tasks
    }

    pub fn import_tables_once(&self, log: &Log) -> Result<()> {
        if self.has_read_tables.get() { Ok(()) } else { self.import_tables(log) }
    }

    /// Takes in what its module has recorded in this process since the last call.
    fn import_tables(&self, log: &Log) -> Result<()> {
        for (namespace, versions) in &self.tables {
            for (table, seen) in TABLES.into_iter().zip(versions) {
                let mut version = seen.get();
                if namespace
                    .read_if_changed::<()>(&format!("{table}/changed"), &mut version)
                    .is_none()
                {
                    continue;
                }
                let read = |slot| {
                    namespace.read::<(Millis, HashMap<Key, Millis>)>(&format!("{table}/{slot}"))
                };
                let entries = (0..SLOTS).flat_map(|slot| read(slot).1);
                log.merge(&Vec::from_iter(entries.map(|own| record(log, table, own))), Mark::Copy)?;
                seen.set(version);
            }
        }
        self.has_read_tables.set(true);
        Ok(())
    }

    pub async fn export(&self, records: &[Record]) -> Result<()> {
        let now = self.io.now();
        for Remote { keyspace, .. } in &self.remotes {
            let mut writes = Vec::new();
            for batch in records.chunks(ENTRIES) {
                let entries = Entries::of(batch, now);
                let life = batch.iter().map(|record| record.life(now)).fold(RECENT, Millis::max);
                for (name, life) in entries.names(&base64url(self.io.random::<12>()?), life) {
                    writes.push(keyspace.write(&name, life, &entries).await?);
                }
            }
            while !writes.is_empty() {
                keyspace.put(writes.drain(..WRITES.min(writes.len())).collect()).await?;
            }
        }
        Ok(())
    }

    /// Whether one of its replicas has seen a session with this `sid`.
    pub async fn knows_sid(&self, sid: Key) -> bool {
        for Remote { keyspace, rounds } in &self.remotes {
            let name = format!("sid/{sid}");
            if !rounds.is_down() && matches!(keyspace.get::<Entries>(&name).await, Ok(Some(_))) {
                return true;
            }
        }
        false
    }
}

impl Remote {
    async fn import(&self, log: &Log) -> Result<Standing> {
        let since: u64 = self.rounds.shared.read(REVISION);
        let mut revision = self.import_folder(log, "recent", since).await?;
        let is_stale = self.rounds.synced_at().is_none_or(|at| log.io.elapsed(at) >= RECENT / 2);
        let has_lost_data = revision < since;
        if is_stale || has_lost_data {
            let since = if has_lost_data { 0 } else { since };
            revision = revision.min(self.import_folder(log, "logout", since).await?);
            self.import_folder(log, "token", since).await?;
        }
        self.rounds
            .shared
            .update(REVISION, |known| std::mem::replace(known, revision) != revision)?;
        Ok(Standing::InStep)
    }

    /// Returns the revision up to which nothing was missed.
    async fn import_folder(&self, log: &Log, folder: &str, since: u64) -> Result<u64> {
        let (mut start, end, mut revision) = (format!("{folder}/\""), format!("{folder}0"), None);
        loop {
            let found = self.keyspace.list::<Entries>(&start..&end, since, VALUES).await?;
            let revision = *revision.get_or_insert(found.revision);
            let mut records = Vec::new();
            for Entries { sessions, tokens, sids } in found.values {
                for (table, entries) in TABLES.into_iter().zip([sessions, tokens, sids]) {
                    records.extend(entries.into_iter().map(|entry| record(log, table, entry)));
                }
            }
            log.merge(&records, Mark::Copy)?;
            let Some(last) = found.goes_on_after else { return Ok(revision) };
            start = format!("{last}\0");
        }
    }
}

impl Entries {
    fn of(records: &[Record], now: Millis) -> Self {
        let mut entries = Self::default();
        for &Record { key, kind, not_before, .. } in records {
            match kind {
                Kind::Logout | Kind::Resumption => {
                    entries.sessions.push((key, not_before.saturating_sub(1)))
                }
                Kind::Token => entries.tokens.push((key, not_before)),
                Kind::KnownSid => entries.sids.push((key.known(), now)),
                Kind::Unconfirmed | Kind::Quota | Kind::Clock => {}
            }
        }
        entries
    }

    /// Where they are kept, and for how long.
    fn names(&self, id: &str, life: Millis) -> Vec<(String, Millis)> {
        let mut names = vec![(format!("recent/!{id}"), RECENT)];
        if let Some(latest) = self.sessions.iter().map(|(_, at)| at).max() {
            names.push((format!("logout/!{:016x}{id}", Millis::MAX - latest), life));
        }
        if !self.tokens.is_empty() {
            names.push((format!("token/!{id}"), life));
        }
        names.extend(self.sids.iter().map(|(sid, _)| (format!("sid/{sid}"), life)));
        names
    }
}

/// That release times every logout itself.
fn record(log: &Log, table: &str, (key, at): Entry) -> Record {
    let logout = |key, kind| Record {
        provider_time: seconds(at),
        own_time: at + 1,
        ..Record::new(key, kind, at + 1, at + log.retention)
    };
    match table {
        "token" => Record::new(key, Kind::Token, at, at + log.token_grace),
        "sid" => Record::new(key.known(), Kind::KnownSid, 0, at + log.retention),
        "unconfirmed" => logout(key.unconfirmed(), Kind::Unconfirmed),
        _ => logout(key, Kind::Logout),
    }
}
