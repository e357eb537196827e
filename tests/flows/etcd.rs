//! The part of etcd's JSON gateway that the filter uses, as a function from call to response.
//! The real one is in `integration/`; this one runs on the virtual clock.

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use oidc_gate::internals::runtime::{Call, Millis, Response};

#[derive(Clone, Default)]
pub struct FakeEtcd {
    keys: BTreeMap<Vec<u8>, Stored>,
    pub revision: u64,
    /// In seconds.
    swept_at: u64,
    /// Added to each lease, as an election does.
    pub extra_life: Millis,
    pub values_read: usize,
}

#[derive(Clone)]
struct Stored {
    value: Value,
    revision: u64,
    ends: Millis,
}

fn bytes(field: &Value) -> Vec<u8> {
    STANDARD.decode(field.as_str().unwrap()).unwrap()
}

fn number(field: &Value) -> Option<u64> {
    field.as_str().map(|text| text.parse().unwrap())
}

impl FakeEtcd {
    /// The values are in base64, and never expire.
    pub fn holding(dump: &BTreeMap<String, String>) -> Self {
        let stored = |value: &str| Stored { value: value.into(), revision: 1, ends: Millis::MAX };
        let keys = dump.iter().map(|(key, value)| (key.as_bytes().into(), stored(value)));
        Self { keys: keys.collect(), ..Self::default() }
    }

    pub fn has_key_with(&self, part: &str) -> bool {
        self.keys.keys().any(|key| String::from_utf8_lossy(key).contains(part))
    }

    /// A lease's id is the time when it ends.
    pub fn answer(&mut self, call: &Call, now: Millis) -> Response {
        if std::mem::replace(&mut self.swept_at, now / 1000) != now / 1000 {
            self.keys.retain(|_, stored| now < stored.ends + self.extra_life);
        }
        let request: Value = serde_json::from_str(call.body.as_ref().unwrap()).unwrap();
        let mut reply = match call.url.path() {
            "/v3/lease/grant" => {
                json!({"ID": (now + number(&request["TTL"]).unwrap() * 1000).to_string()})
            }
            "/v3/kv/range" => self.range(&request),
            "/v3/kv/txn" => self.transaction(&request),
            other => panic!("{other}"),
        };
        reply["header"] = json!({"revision": (self.revision + 1).to_string()});
        Response { status: 200, body: reply.to_string().into() }
    }

    fn transaction(&mut self, request: &Value) -> Value {
        let list = |name| request[name].as_array().into_iter().flatten();
        let succeeded = list("compare").all(|test| self.holds(test));
        let operations = || list(if succeeded { "success" } else { "failure" });
        self.revision += u64::from(operations().any(|own| own.get("request_range").is_none()));
        let mut responses = Vec::new();
        for operation in operations() {
            let (kind, request) = operation.as_object().unwrap().iter().next().unwrap();
            match kind.as_str() {
                "request_range" => responses.push(json!({"response_range": self.range(request)})),
                "request_put" => self.put(request),
                _ => drop(self.keys.remove(&bytes(&request["key"]))),
            }
        }
        json!({"succeeded": succeeded, "responses": responses})
    }

    fn holds(&self, test: &Value) -> bool {
        let stored = self.keys.get(&bytes(&test["key"]));
        match test["target"].as_str().unwrap() {
            "CREATE" => stored.is_none(),
            _ => stored.is_some_and(|own| {
                let order = bytes(&own.value).cmp(&bytes(&test["value"]));
                test["result"] == format!("{order:?}").to_uppercase()
            }),
        }
    }

    fn put(&mut self, request: &Value) {
        let key = bytes(&request["key"]);
        let value = request.get("value").unwrap_or_else(|| &self.keys[&key].value).clone();
        let ends = number(&request["lease"]).unwrap();
        self.keys.insert(key, Stored { value, revision: self.revision + 1, ends });
    }

    fn range(&mut self, request: &Value) -> Value {
        let start = bytes(&request["key"]);
        let end = request.get("range_end").map_or([&start, &b"\0"[..]].concat(), bytes);
        let since = number(&request["min_mod_revision"]).unwrap_or(0);
        let mut found = self.keys.range(start..end).filter(|(_, stored)| stored.revision >= since);
        let pair = |(key, stored): (_, &Stored)| {
            let (key, revision) = (STANDARD.encode::<&Vec<u8>>(key), stored.revision.to_string());
            json!({"key": key, "value": stored.value, "mod_revision": revision})
        };
        let limit = number(&request["limit"]).unwrap_or(1) as usize;
        let page: Vec<_> = found.by_ref().take(limit).map(pair).collect();
        self.values_read += page.len();
        json!({"kvs": page, "more": found.next().is_some()})
    }
}
