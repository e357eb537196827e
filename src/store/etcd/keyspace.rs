//! One owner's keys in etcd. Every value is sealed to its key, and every key has a lease.

use std::ops::ControlFlow;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::client::Etcd;
use super::messages::{self, KeyValue};
use crate::encoding::Digest;
use crate::error::{Code, Result};
use crate::limits::Millis;
use crate::runtime::Io;
use crate::store::sealed_names::SealedNames;

/// Keys in one reply. Values of up to 700 bytes then stay within the limit on a reply.
const PAGE: usize = 400;

pub struct Keyspace {
    pub etcd: Rc<Etcd>,
    names: SealedNames,
}

/// How an attempt to take some work in hand ended.
pub enum Claim<T> {
    Won,
    HeldByAnother,
    Done(T),
}

impl Keyspace {
    pub fn new(io: &Rc<Io>, etcd: Rc<Etcd>, owner: &[&[u8]]) -> Self {
        Self { etcd, names: SealedNames::new(io, owner) }
    }

    pub async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let reply =
            self.transaction(json!({"success": [messages::get(&self.names.key(name))]})).await?;
        Ok(self.open(messages::found_by(&reply, 0)))
    }

    /// Writes `value` under each name, for that long, all at once.
    pub async fn put(
        &self,
        names: &[(impl AsRef<str>, Millis)],
        value: &impl Serialize,
    ) -> Result<()> {
        let mut puts = Vec::new();
        for (name, life) in names {
            puts.push(self.put_operation(name.as_ref(), *life, value).await?);
        }
        self.transaction(json!({"success": puts})).await.map(drop)
    }

    pub async fn delete(&self, name: &str) -> Result<()> {
        self.transaction(json!({"success": [messages::delete(&self.names.key(name))]}))
            .await
            .map(drop)
    }

    /// Lets the key, if it exists, expire after `life`.
    pub async fn expire(&self, name: &str, life: Millis) -> Result<()> {
        let key = self.names.key(name);
        let change = messages::change_lease(&key, &self.etcd.lease(life).await?);
        self.transaction(json!({"compare": [messages::is_absent(&key)], "failure": [change]}))
            .await
            .map(drop)
    }

    /// Writes `owner` under `claim` for `life`, unless the work is claimed or has a `result`.
    pub async fn claim<T: DeserializeOwned>(
        &self,
        claim: &str,
        result: &str,
        owner: &Digest,
        life: Millis,
    ) -> Result<Claim<T>> {
        let keys = [claim, result].map(|name| self.names.key(name));
        let reply = self.transaction(json!({
            "compare": keys.each_ref().map(|key| messages::is_absent(key)),
            "success": [self.put_operation(claim, life, owner).await?],
            "failure": keys.each_ref().map(|key| messages::get(key)),
        }));
        let reply = reply.await?;

        if let Some(found) = messages::found_by(&reply, 1) {
            let unreadable = || Code::Internal.because("a value in the store does not open");
            return self.open(Some(found)).map(Claim::Done).ok_or_else(unreadable);
        }
        // An earlier try of ours may have succeeded without our hearing of it.
        let holder: Option<Digest> = self.open(messages::found_by(&reply, 0));
        let won = messages::is_true(&reply, "succeeded") || holder.as_ref() == Some(owner);
        Ok(if won { Claim::Won } else { Claim::HeldByAnother })
    }

    /// Gives `take` the values in `folder` that were written after revision `since`, a page at a
    /// time in the order of their names. Returns the revision up to which nothing was missed.
    pub async fn scan<T: DeserializeOwned>(
        &self,
        folder: &str,
        since: u64,
        mut take: impl FnMut(Vec<T>) -> Result<ControlFlow<()>>,
    ) -> Result<u64> {
        // `0` is the character after `/`.
        let mut start = self.names.key(&format!("{folder}/"));
        let end = self.names.key(&format!("{folder}0"));
        let mut revision = None;
        loop {
            let reply =
                self.etcd.call("kv/range", messages::range(&start, &end, since, PAGE)).await?;
            revision = revision.or(messages::revision(&reply));
            let page: Vec<KeyValue> = messages::found(&reply).collect();
            let next = page.last().map(|last| format!("{}\0", last.key));
            let flow = take(page.into_iter().filter_map(|pair| self.open(Some(pair))).collect())?;

            let more = flow.is_continue() && messages::is_true(&reply, "more");
            match next.filter(|next| more && *next > start) {
                Some(next) => start = next,
                None => return Ok(revision.unwrap_or(0)),
            }
        }
    }

    async fn put_operation(
        &self,
        name: &str,
        life: Millis,
        value: &impl Serialize,
    ) -> Result<Value> {
        let lease = self.etcd.lease(life).await?;
        Ok(messages::put(&self.names.key(name), &self.names.seal(name, value)?, &lease))
    }

    async fn transaction(&self, request: Value) -> Result<Value> {
        self.etcd.call("kv/txn", request).await
    }

    fn open<T: DeserializeOwned>(&self, pair: Option<KeyValue>) -> Option<T> {
        let pair = pair?;
        self.names.open(self.names.name_of(&pair.key)?, &pair.value)
    }
}
