//! The gateway's JSON. Bytes are base64, numbers are strings, and a default value is left out.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

pub struct KeyValue {
    pub key: String,
    pub value: Vec<u8>,
}

pub fn put(key: &str, value: &[u8], lease: &str) -> Value {
    json!({"request_put": {"key": STANDARD.encode(key), "value": STANDARD.encode(value), "lease": lease}})
}

pub fn change_lease(key: &str, lease: &str) -> Value {
    json!({"request_put": {"key": STANDARD.encode(key), "ignore_value": true, "lease": lease}})
}

pub fn get(key: &str) -> Value {
    json!({"request_range": {"key": STANDARD.encode(key)}})
}

pub fn delete(key: &str) -> Value {
    json!({"request_delete_range": {"key": STANDARD.encode(key)}})
}

/// A condition of a transaction.
pub fn is_absent(key: &str) -> Value {
    json!({"key": STANDARD.encode(key), "target": "CREATE", "result": "EQUAL", "create_revision": "0"})
}

pub fn has_value(key: &str, value: &[u8]) -> Value {
    compare_value(key, "EQUAL", value)
}

/// A revision would not do instead: an etcd that has lost its data counts them anew.
pub fn begins_with(key: &str, start: &[u8]) -> [Value; 2] {
    [
        compare_value(key, "GREATER", start),
        compare_value(key, "LESS", &[start, &[0xff; 16]].concat()),
    ]
}

fn compare_value(key: &str, result: &str, value: &[u8]) -> Value {
    json!({"key": STANDARD.encode(key), "target": "VALUE", "result": result, "value": STANDARD.encode(value)})
}

/// Up to `limit` keys from `start` to before `end` that were written after `revision`.
pub fn range(start: &str, end: &str, revision: u64, limit: usize) -> Value {
    let mut request = json!({"key": STANDARD.encode(start), "range_end": STANDARD.encode(end), "limit": limit.to_string()});
    // With this filter etcd reads the whole range for every page.
    if let (Some(fields), 1..) = (request.as_object_mut(), revision) {
        fields.insert("min_mod_revision".into(), (revision + 1).to_string().into());
    }
    request
}

pub fn is_true(reply: &Value, field: &str) -> bool {
    reply.get(field).is_some_and(|flag| flag == true)
}

pub fn revision(reply: &Value) -> u64 {
    number(reply.pointer("/header/revision"))
}

fn number(field: Option<&Value>) -> u64 {
    field.and_then(|field| field.as_str()?.parse().ok()).unwrap_or(0)
}

/// The keys and values in the reply to a range.
pub fn found(reply: &Value) -> impl Iterator<Item = KeyValue> {
    let bytes = |pair: &Value, field| STANDARD.decode(pair.get(field)?.as_str()?).ok();
    let pairs = reply.get("kvs").and_then(Value::as_array).into_iter().flatten();
    pairs.filter_map(move |pair| {
        let key = String::from_utf8(bytes(pair, "key")?).ok()?;
        let value = bytes(pair, "value").unwrap_or_default();
        Some(KeyValue { key, value })
    })
}

/// What operation number `index` of a transaction, a [`get`], found.
pub fn found_by(reply: &Value, index: usize) -> Option<KeyValue> {
    found(reply.get("responses")?.get(index)?.get("response_range")?).next()
}
