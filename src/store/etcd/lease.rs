//! A lease among replicas: a key that holds its owner's token, and that etcd lets expire.

use serde_json::{Value, json};

use super::keyspace::Keyspace;
use super::messages;
use crate::encoding::Digest;
use crate::error::Result;
use crate::limits::Millis;
use crate::store::lease::LeaseSlot;
use crate::store::names::FORMAT;

pub struct EtcdLease<'a> {
    pub(super) keyspace: &'a Keyspace,
    pub(super) key: String,
    /// Once this key exists the work is done, and nobody can take the lease.
    pub(super) result: String,
}

impl EtcdLease<'_> {
    async fn put(&self, owner: &Digest, term: Millis) -> Result<Value> {
        Ok(messages::put(&self.key, &token(owner), &self.keyspace.etcd.lifetime(term).await?))
    }

    async fn if_held_by(&self, owner: &Digest, operation: Value) -> Result<()> {
        let held = messages::has_value(&self.key, &token(owner));
        self.keyspace.transaction(json!({"compare": [held], "success": [operation]})).await?;
        Ok(())
    }
}

impl LeaseSlot for EtcdLease<'_> {
    async fn take(&self, owner: &Digest, term: Millis) -> Result<bool> {
        let request = json!({
            "compare": [messages::is_absent(&self.key), messages::is_absent(&self.result)],
            "success": [self.put(owner, term).await?],
            "failure": [messages::get(&self.key)],
        });
        let reply = self.keyspace.transaction(request).await?;
        // An earlier try of ours may have succeeded without our hearing of it.
        let is_ours = messages::found_by(&reply, 0).is_some_and(|held| held.value == token(owner));
        Ok(is_ours || messages::is_true(&reply, "succeeded"))
    }

    async fn renew(&self, owner: &Digest, term: Millis) -> Result<()> {
        self.if_held_by(owner, self.put(owner, term).await?).await
    }

    async fn free(&self, owner: &Digest) -> Result<()> {
        self.if_held_by(owner, messages::delete(&self.key)).await
    }
}

fn token(owner: &Digest) -> Vec<u8> {
    [&[FORMAT], owner.as_slice()].concat()
}
