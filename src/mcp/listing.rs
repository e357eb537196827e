//! Takes out of a server's lists what the caller may not use.
//!
//! A list is known by its shape and not by its request's `id`, since a stream that is resumed
//! repeats the answers to earlier requests. What stays of a list keeps its exact text.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};

use super::events::{self, Events};
use super::message::Item;
use crate::config::Primitive;
use crate::error::{Code, Failure, Result};
use crate::limits;

/// The member of a result that holds a list, and the member of an entry that names it.
const LISTS: [(&str, Primitive, &str); 4] = [
    ("tools", Primitive::Tool, "name"),
    ("prompts", Primitive::Prompt, "name"),
    ("resources", Primitive::Resource, "uri"),
    ("resourceTemplates", Primitive::Resource, "uriTemplate"),
];

type Object<'a> = BTreeMap<String, &'a RawValue>;

/// For one response.
pub struct ListFilter {
    shows: Box<dyn Fn(Item) -> bool>,
    pending: Pending,
}

enum Pending {
    Json(Vec<u8>),
    Events(Events),
}

impl ListFilter {
    pub fn new(shows: impl Fn(Item) -> bool + 'static) -> Self {
        Self { shows: Box::new(shows), pending: Pending::Json(Vec::new()) }
    }

    /// Takes the response's headers of these names. Returns false if it can hold no list.
    pub fn begin(&mut self, content_type: &[u8], content_encoding: &[u8]) -> Result<bool> {
        let media_type = content_type.to_ascii_lowercase();
        if media_type.starts_with(b"text/event-stream") {
            self.pending = Pending::Events(Events::default());
        } else if !media_type.starts_with(b"application/json") {
            return Ok(false);
        }
        if !content_encoding.is_empty() && !content_encoding.eq_ignore_ascii_case(b"identity") {
            return Err(failure("it is compressed, though that was not asked for"));
        }
        Ok(true)
    }

    /// What to send in place of `chunk`: each event as soon as it is whole, and JSON at its end.
    pub fn push(&mut self, chunk: &[u8], is_last: bool) -> Result<Vec<u8>> {
        let shows = &*self.shows;
        let mut output = Vec::new();
        match &mut self.pending {
            Pending::Json(body) => {
                body.extend_from_slice(chunk);
                if is_last {
                    let body = std::mem::take(body);
                    output = filter_json(&String::from_utf8_lossy(&body), shows)
                        .map_or(body, String::into_bytes);
                }
            }
            Pending::Events(events) => {
                events.push(chunk, |event| write_event(event, shows, &mut output));
                if is_last {
                    write_event(events.partial(), shows, &mut output);
                }
            }
        }
        if self.held() > limits::MCP_ANSWER_BYTES {
            return Err(failure(&format!("a message exceeds {} bytes", limits::MCP_ANSWER_BYTES)));
        }
        Ok(output)
    }

    /// For a response that has no last chunk.
    pub fn check_nothing_is_held(&self) -> Result<()> {
        if self.held() > 0 {
            return Err(failure("its last message is followed by trailers"));
        }
        Ok(())
    }

    fn held(&self) -> usize {
        match &self.pending {
            Pending::Json(body) => body.len(),
            Pending::Events(events) => events.partial().len(),
        }
    }
}

fn failure(problem: &str) -> Failure {
    Code::McpAnswer.because(format!("the MCP server's answer cannot be filtered: {problem}"))
}

fn write_event(event: &[u8], shows: &dyn Fn(Item) -> bool, output: &mut Vec<u8>) {
    let text = String::from_utf8_lossy(event);
    match filter_json(&events::data(&text), shows) {
        Some(data) => output.extend(events::with_data(&text, &data).into_bytes()),
        None => output.extend_from_slice(event),
    }
}

/// `None` if it holds no list.
fn filter_json(text: &str, shows: &dyn Fn(Item) -> bool) -> Option<String> {
    let text = text.trim_start_matches('\u{feff}');
    let Ok(batch) = serde_json::from_str::<Vec<&RawValue>>(text) else {
        return filter_message(text, shows);
    };
    let filtered = |message: &RawValue| {
        filter_message(message.get(), shows).unwrap_or_else(|| message.get().into())
    };
    Some(format!("[{}]", batch.into_iter().map(filtered).collect::<Vec<_>>().join(",")))
}

fn filter_message(text: &str, shows: &dyn Fn(Item) -> bool) -> Option<String> {
    let mut message: Object = serde_json::from_str(text).ok()?;
    let mut result: Object = serde_json::from_str(message.get("result")?.get()).ok()?;

    let mut changes = Vec::new();
    for (key, primitive, naming_key) in LISTS {
        let list = result.get(key).map(|list| serde_json::from_str::<Vec<&RawValue>>(list.get()));
        let Some(Ok(mut entries)) = list else { continue };
        entries.retain(|entry| {
            name_of(entry, naming_key).is_some_and(|name| shows(Item { primitive, name: &name }))
        });
        changes.push((key, to_raw_value(&entries).ok()?));
    }
    if changes.is_empty() {
        return None;
    }
    // The list now depends on who asked.
    if result.contains_key("cacheScope") {
        changes.push(("cacheScope", to_raw_value("private").ok()?));
    }

    result.extend(changes.iter().map(|(key, value)| (key.to_string(), &**value)));
    let result = to_raw_value(&result).ok()?;
    message.insert("result".into(), &result);
    serde_json::to_string(&message).ok()
}

fn name_of(entry: &RawValue, key: &str) -> Option<String> {
    let entry: Object = serde_json::from_str(entry.get()).ok()?;
    serde_json::from_str(entry.get(key)?.get()).ok()
}
