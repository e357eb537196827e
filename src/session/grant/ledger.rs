//! Which code and refresh tokens of a grant have been spent: in this process, and in the store.
//!
//! Where the store fails, a replica goes on by what it has seen itself.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::long_codes::LongCodes;
use crate::encoding::{Digest, base64url, digest};
use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::session::cookie::Site;
use crate::session::cookie::format::Opened;
use crate::session::storage::{SessionStorage, Storage};
use crate::store::{Keyspace, slot_for};

/// How many spent tokens of one grant can be in their grace at once.
const RECENT: usize = 16;

pub struct Ledger(pub Rc<SessionStorage>);

/// What it means that a code or refresh token is shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    First,
    /// It was spent a moment ago, as by a parallel request. `next` is the serial now unspent.
    Parallel {
        next: u32,
    },
    /// Two parties may hold it.
    Replay,
}

/// Stored first, so that a value of a later format is reported and not misread.
#[derive(Clone, Default, Serialize, Deserialize)]
enum Format {
    #[default]
    V1,
}

/// The order of the fields is stored.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Spent {
    format: Format,
    /// All lower serials are spent.
    next: u32,
    /// The latest ones and their times, the newest last.
    recent: Vec<(u32, Millis)>,
}

impl Spent {
    fn judge(&self, serial: u32, now: Millis) -> Use {
        let in_grace =
            |&(own, at): &(u32, Millis)| own == serial && now < at + limits::ROTATION_GRACE;
        if serial >= self.next {
            Use::First
        } else if self.recent.iter().any(in_grace) {
            Use::Parallel { next: self.next }
        } else {
            Use::Replay
        }
    }

    fn add(&mut self, serial: u32, now: Millis) {
        self.next = serial.saturating_add(1);
        self.recent.retain(|&(own, at)| {
            now < at + limits::ROTATION_GRACE && serial.saturating_sub(own) < RECENT as u32
        });
        self.recent.push((serial, now));
    }

    fn last_time(&self) -> Millis {
        self.recent.last().map_or(0, |&(_, at)| at)
    }
}

type Slot = Vec<(Digest, Spent)>;

impl Ledger {
    pub fn long_codes(&self) -> LongCodes<'_> {
        LongCodes(&self.0)
    }

    /// Spends nothing.
    pub async fn judge(&self, site: &Site, opened: &Opened, serial: u32) -> Use {
        let (storage, key) = (self.0.of(&opened.provider), key_of(opened));
        let slot = storage.local.get(opened.secret).map(|own| own.read::<Slot>(&slot_of(&key)));
        let local = slot.into_iter().flatten().find(|(own, _)| *own == key).map(|(_, spent)| spent);
        let remote = match keyspace(storage.remote.get(opened.secret)) {
            Some(keyspace) => keyspace.get::<Spent>(&name_of(&key)).await.ok().flatten(),
            None => None,
        };
        let verdicts = local.into_iter().chain(remote).map(|own| own.judge(serial, site.io.now()));
        verdicts.max().unwrap_or(Use::First)
    }

    /// Of any number of requests with one serial, one gets [`Use::First`].
    pub async fn spend(&self, site: &Site, opened: &Opened, serial: u32) -> Result<Use> {
        let (storage, key) = (self.0.of(&opened.provider), key_of(opened));
        let local = spend_locally(site, &storage, opened.secret, key, serial)?;
        let Some(keyspace) = keyspace(storage.remote.get(opened.secret)) else { return Ok(local) };
        // The request that was first here speaks for this replica.
        if local != Use::First {
            return Ok(local.max(self.judge(site, opened, serial).await));
        }
        Ok(spend_in_store(site, keyspace, &name_of(&key), serial).await.unwrap_or(local))
    }
}

fn spend_locally(
    site: &Site,
    storage: &Storage,
    secret: usize,
    key: Digest,
    serial: u32,
) -> Result<Use> {
    let namespace = storage.local.get(secret);
    let namespace = namespace.ok_or_else(|| Code::Internal.because("no such secret"))?;
    let (now, lifetime) = (site.io.now(), u64::from(site.config.lifetime_s) * 1000);
    let mut verdict = Use::First;
    namespace.update(&slot_of(&key), |slot: &mut Slot| {
        let found = slot.iter().position(|(own, _)| *own == key);
        let mut spent = found.map(|at| slot.remove(at).1).unwrap_or_default();
        verdict = spent.judge(serial, now);
        spent.add(serial, now);

        // A full slot forgets the grant that has been unused for longest.
        slot.retain(|(_, other)| now < other.last_time() + lifetime);
        slot.insert(0, (key, spent));
        slot.truncate(limits::GRANTS_PER_SLOT);
        verdict == Use::First
    })?;
    Ok(verdict)
}

async fn spend_in_store(site: &Site, keyspace: &Keyspace, name: &str, serial: u32) -> Result<Use> {
    let lifetime = u64::from(site.config.lifetime_s) * 1000;
    let mut verdict = Use::First;
    let change = |spent: &mut Spent| {
        verdict = spent.judge(serial, site.io.now());
        spent.add(serial, site.io.now());
        verdict == Use::First
    };
    keyspace.update(name, lifetime, change).await?;
    Ok(verdict)
}

pub(super) fn keyspace(remote: Option<&Keyspace>) -> Option<&Keyspace> {
    remote.filter(|keyspace| !keyspace.etcd.is_down())
}

fn key_of(opened: &Opened) -> Digest {
    digest(&[opened.session.info.id.as_bytes()])
}

fn slot_of(key: &Digest) -> String {
    slot_for("grant", limits::GRANT_SLOTS, key)
}

fn name_of(key: &Digest) -> String {
    format!("grant/{}", base64url(key))
}
