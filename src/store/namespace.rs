//! Sealed slots in the host's shared data.
//!
//! Shared keys can never be deleted, so every table uses a fixed set of slot names. Other
//! plugins can read and write them, so values are sealed to their slot.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sealed_names::SealedNames;
use crate::encoding::Digest;
use crate::error::{Code, Result};
use crate::runtime::{Io, Version};

/// Each lost race means that another worker made progress, so few are ever needed.
const TRIES: usize = 64;

pub struct Namespace {
    io: Rc<Io>,
    names: SealedNames,
}

impl Namespace {
    pub fn new(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        Self { io: io.clone(), names: SealedNames::new(io, owner) }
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
            if self.io.host.store(&key, &self.names.seal(slot, &value)?, version) {
                return Ok(true);
            }
        }
        Err(Code::Overloaded.because(format!("too many workers are writing shared slot {slot}")))
    }

    fn open<T: DeserializeOwned + Default>(&self, slot: &str, sealed: &[u8]) -> T {
        self.names.open(slot, sealed).unwrap_or_default()
    }
}

/// The slot of `table`, which has `slots` of them, that holds `key`.
pub fn slot_for(table: &str, slots: u16, key: &Digest) -> String {
    let [a, b, ..] = *key;
    format!("{table}/{}", u16::from_be_bytes([a, b]) % slots)
}
