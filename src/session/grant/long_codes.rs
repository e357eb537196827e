//! Codes too long for a URL, as for a user with many groups. They are kept in this process and in
//! the store, and the client gets a name. A code starts with its format's version.

use serde::{Deserialize, Serialize};

use super::ledger::keyspace;
use crate::encoding::{Digest, base64url, digest};
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::provider::Provider;
use crate::runtime::Io;
use crate::session::storage::SessionStorage;
use crate::store::slot_for;

pub struct LongCodes<'a>(pub &'a SessionStorage);

#[derive(Serialize, Deserialize)]
struct Entry {
    key: Digest,
    expires: Millis,
    code: String,
}

impl LongCodes<'_> {
    /// Gives the name that `code` is kept under.
    pub async fn keep(&self, io: &Io, provider: &Provider, code: String) -> Result<String> {
        let name = base64url(io.random::<32>()?);
        let (storage, key) = (self.0.of(provider), digest(&[name.as_bytes()]));
        // If this fails, the code works at this replica only.
        if let Some(keyspace) = keyspace(storage.remote.first())
            && let Ok(write) = keyspace.write(&name_of(&key), limits::CODE_LIFETIME, &code).await
        {
            let _ = keyspace.put(vec![write]).await;
        }
        if let Some(namespace) = storage.local.first() {
            let expires = io.now() + limits::CODE_LIFETIME;
            namespace.update(&slot_of(&key), |entries: &mut Vec<Entry>| {
                entries.retain(|entry| io.now() < entry.expires);
                entries.insert(0, Entry { key, expires, code: code.clone() });
                entries.truncate(limits::LONG_CODES_PER_SLOT);
                true
            })?;
        }
        Ok(name)
    }

    pub async fn find(&self, name: &str) -> Option<String> {
        let key = digest(&[name.as_bytes()]);
        for namespace in self.0.all().flat_map(|storage| storage.local.iter()) {
            let entries: Vec<Entry> = namespace.read(&slot_of(&key));
            if let Some(entry) = entries.into_iter().find(|entry| entry.key == key) {
                return Some(entry.code);
            }
        }
        for remote in self.0.all().flat_map(|storage| storage.remote.iter()) {
            if let Ok(Some(code)) = keyspace(Some(remote))?.get(&name_of(&key)).await {
                return Some(code);
            }
        }
        None
    }
}

fn slot_of(key: &Digest) -> String {
    slot_for("code", limits::LONG_CODE_SLOTS, key)
}

fn name_of(key: &Digest) -> String {
    format!("code/{}", base64url(key))
}
