//! Slots in the host's shared data.
//!
//! Shared keys can never be deleted, so every table uses a fixed set of slot names. Other
//! plugins can read them, so a value that holds a secret is sealed to its slot.

use std::rc::Rc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::lease::LeaseSlot;
use super::names::Names;
use crate::encoding::{Digest, digest};
use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::runtime::{Io, Version};

/// Each lost race means that another worker made progress, so few are ever needed.
const TRIES: usize = 64;

pub struct Namespace {
    io: Rc<Io>,
    names: Names,
}

impl Namespace {
    pub fn new(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        Self { io: io.clone(), names: Names::sealed(io, owner) }
    }

    /// One whose values are not sealed.
    pub fn plain(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        Self { io: io.clone(), names: Names::plain(io, owner) }
    }

    /// The lease on the work of this name.
    pub fn lease(&self, work: &[u8]) -> SharedLease<'_> {
        let work = digest(&[work]);
        SharedLease { namespace: self, slot: slot_for("lease", limits::LEASE_SLOTS, &work), work }
    }

    /// The slot's value, unless it is still at version `seen`, which is brought up to date.
    pub fn read_if_changed<T: DeserializeOwned + Default>(
        &self,
        slot: &str,
        seen: &mut Version,
    ) -> Option<T> {
        let (sealed, version) = self.io.host.load(&self.names.key(slot));
        (std::mem::replace(seen, version) != version).then(|| self.open(slot, &sealed))
    }

    pub fn read<T: DeserializeOwned + Default>(&self, slot: &str) -> T {
        self.read_if_changed(slot, &mut None).unwrap_or_default()
    }

    /// Atomically writes what `change` leaves, if it returns true. It may run several times.
    pub fn update<T>(&self, slot: &str, mut change: impl FnMut(&mut T) -> bool) -> Result<bool>
    where
        T: Serialize + DeserializeOwned + Default,
    {
        let key = self.names.key(slot);
        for _ in 0..TRIES {
            let (sealed, version) = self.io.host.load(&key);
            let mut value = self.open(slot, &sealed);
            if !change(&mut value) {
                return Ok(false);
            }
            if self.io.host.store(&key, &self.names.encode(slot, &value)?, version) {
                return Ok(true);
            }
        }
        Err(Code::Overloaded.because(format!("too many workers are writing shared slot {slot}")))
    }

    fn open<T: DeserializeOwned + Default>(&self, slot: &str, sealed: &[u8]) -> T {
        if sealed.is_empty() {
            return T::default();
        }
        self.names.decode(slot, sealed).unwrap_or_default()
    }
}

/// A lease among the workers of one process.
pub struct SharedLease<'a> {
    namespace: &'a Namespace,
    slot: String,
    work: Digest,
}

#[derive(Serialize, Deserialize)]
struct Holder {
    work: Digest,
    owner: Digest,
    renewed: Millis,
    term: Millis,
}

impl SharedLease<'_> {
    pub fn is_held(&self) -> bool {
        let holders: Vec<Holder> = self.namespace.read(&self.slot);
        holders.iter().any(|holder| holder.work == self.work && self.is_live(holder))
    }

    fn is_live(&self, holder: &Holder) -> bool {
        self.namespace.io.elapsed(holder.renewed) < holder.term
    }
}

impl LeaseSlot for SharedLease<'_> {
    async fn take(&self, &owner: &Digest, term: Millis) -> Result<bool> {
        let (work, renewed) = (self.work, self.namespace.io.now());
        self.namespace.update(&self.slot, |holders: &mut Vec<Holder>| {
            holders.retain(|holder| self.is_live(holder) && holder.owner != owner);
            let is_free = holders.iter().all(|holder| holder.work != work);
            holders.push(Holder { work, owner, renewed, term });
            is_free
        })
    }

    async fn renew(&self, owner: &Digest, term: Millis) -> Result<()> {
        self.take(owner, term).await.map(drop)
    }

    async fn free(&self, owner: &Digest) -> Result<()> {
        let remove = |holders: &mut Vec<Holder>| {
            holders.retain(|holder| holder.owner != *owner);
            true
        };
        self.namespace.update(&self.slot, remove).map(drop)
    }
}

/// The slot of `table`, which has `slots` of them, that holds `key`.
pub fn slot_for(table: &str, slots: u16, key: &Digest) -> String {
    let [a, b, ..] = *key;
    format!("{table}/{}", u16::from_be_bytes([a, b]) % slots)
}
