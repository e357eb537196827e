//! One owner's keys in etcd. Every key expires.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::client::Etcd;
use super::lease::EtcdLease;
use super::messages::{self, KeyValue};
use crate::error::{Code, Result};
use crate::limits::Millis;
use crate::store::names::Names;

/// Each lost race means that another replica made progress.
const TRIES: usize = 8;

pub struct Keyspace {
    pub etcd: Rc<Etcd>,
    names: Names,
}

/// A value to be stored, from [`Keyspace::write`].
pub struct Write(Value);

/// Some keys, in the order of their names.
pub struct Folder<T> {
    pub values: Vec<T>,
    /// The name of the last one, if there are more.
    pub goes_on_after: Option<String>,
    /// etcd's revision at the time.
    pub revision: u64,
}

impl Keyspace {
    pub fn new(etcd: Rc<Etcd>, names: Names) -> Self {
        Self { etcd, names }
    }

    /// The lease on some work, which is done once the key `result` exists.
    pub fn lease(&self, name: &str, result: &str) -> EtcdLease<'_> {
        EtcdLease { keyspace: self, key: self.names.key(name), result: self.names.key(result) }
    }

    pub async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let request = json!({"success": [messages::get(&self.names.key(name))]});
        let found = messages::found_by(&self.transaction(request).await?, 0);
        found.map(|pair| self.decode(&pair)).transpose()
    }

    /// Prepares to keep `value` under `name` for `life`.
    pub async fn write(&self, name: &str, life: Millis, value: &impl Serialize) -> Result<Write> {
        let lifetime = self.etcd.lifetime(life).await?;
        Ok(Write(messages::put(&self.names.key(name), &self.names.encode(name, value)?, &lifetime)))
    }

    /// Stores all of `writes` at once.
    pub async fn put(&self, writes: Vec<Write>) -> Result<()> {
        self.transaction(json!({"success": operations(writes)})).await.map(drop)
    }

    /// Stores all of `writes` if the value of `name` has `first` as its first field, or without
    /// `first` if there is none. Otherwise the inner error has what the key holds now. It needs
    /// names that are not sealed.
    pub async fn put_if_begins_with<T: DeserializeOwned>(
        &self,
        name: &str,
        first: Option<&impl Serialize>,
        writes: Vec<Write>,
    ) -> Result<Result<(), Option<T>>> {
        let key = self.names.key(name);
        let conditions = match first {
            Some(first) => messages::begins_with(&key, &self.names.encode(name, first)?).into(),
            None => vec![messages::is_absent(&key)],
        };
        let request = json!({
            "compare": conditions,
            "success": operations(writes),
            "failure": [messages::get(&key)],
        });
        let reply = self.transaction(request).await?;
        if messages::is_true(&reply, "succeeded") {
            return Ok(Ok(()));
        }
        messages::found_by(&reply, 0).map(|pair| self.decode(&pair)).transpose().map(Err)
    }

    /// Atomically keeps what `change` leaves for `life`, if it returns true. It may run several times.
    pub async fn update<T>(
        &self,
        name: &str,
        life: Millis,
        mut change: impl FnMut(&mut T) -> bool,
    ) -> Result<()>
    where
        T: Serialize + DeserializeOwned + Default,
    {
        let key = self.names.key(name);
        let mut reply = self.transaction(json!({"success": [messages::get(&key)]})).await?;
        for _ in 0..TRIES {
            let (mut value, unchanged) = match messages::found_by(&reply, 0) {
                Some(pair) => (self.decode(&pair)?, messages::has_value(&key, &pair.value)),
                None => (T::default(), messages::is_absent(&key)),
            };
            if !change(&mut value) {
                return Ok(());
            }
            let ours = self.names.encode(name, &value)?;
            let request = json!({
                "compare": [unchanged],
                "success": [messages::put(&key, &ours, &self.etcd.lifetime(life).await?)],
                "failure": [messages::get(&key)],
            });
            reply = self.transaction(request).await?;
            // A call whose answer was lost is repeated, and then finds its own write.
            let is_there = messages::found_by(&reply, 0).is_some_and(|pair| pair.value == ours);
            if messages::is_true(&reply, "succeeded") || is_there {
                return Ok(());
            }
        }
        Err(Code::Overloaded.because("too many replicas are writing one key"))
    }

    /// Lets the key, if it exists, expire after `life`.
    pub async fn expire(&self, name: &str, life: Millis) -> Result<()> {
        let key = self.names.key(name);
        let change = messages::change_lease(&key, &self.etcd.lifetime(life).await?);
        self.transaction(json!({"compare": [messages::is_absent(&key)], "failure": [change]}))
            .await
            .map(drop)
    }

    /// Up to `limit` keys with names in `range` that were written after revision `since`.
    pub async fn list<T: DeserializeOwned>(
        &self,
        range: std::ops::Range<&str>,
        since: u64,
        limit: usize,
    ) -> Result<Folder<T>> {
        let [start, end] = [range.start, range.end].map(|name| self.names.key(name));
        let reply = self.etcd.call("kv/range", messages::range(&start, &end, since, limit)).await?;
        let pairs: Vec<KeyValue> = messages::found(&reply).collect();
        let last =
            pairs.last().filter(|last| last.key >= start && messages::is_true(&reply, "more"));
        Ok(Folder {
            values: pairs.iter().filter_map(|pair| self.decode(pair).ok()).collect(),
            goes_on_after: last.and_then(|last| self.names.name_of(&last.key)).map(Into::into),
            revision: messages::revision(&reply),
        })
    }

    pub(super) async fn transaction(&self, request: Value) -> Result<Value> {
        self.etcd.call("kv/txn", request).await
    }

    fn decode<T: DeserializeOwned>(&self, pair: &KeyValue) -> Result<T> {
        self.names.decode(self.names.name_of(&pair.key).unwrap_or_default(), &pair.value)
    }
}

fn operations(writes: Vec<Write>) -> Vec<Value> {
    writes.into_iter().map(|write| write.0).collect()
}
