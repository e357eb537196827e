//! The settings as they grow, with what could not be carried over.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde_json::{Map, Value, json};

use crate::cli::{Output, warn};
use crate::config::Config;

pub type Object = Map<String, Value>;

#[derive(Default)]
pub struct Draft {
    pub settings: Object,
    /// Every header that the old gateway may have vouched for.
    pub protected: BTreeSet<String>,
    notes: Vec<String>,
    blockers: Vec<String>,
}

/// `path` has dots between its keys.
pub fn set(object: &mut Object, path: &str, value: impl Into<Value>) {
    let Some((parent, rest)) = path.split_once('.') else {
        object.insert(path.into(), value.into());
        return;
    };
    if let Value::Object(inner) = object.entry(parent).or_insert(json!({})) {
        set(inner, rest, value);
    }
}

pub fn set_some(object: &mut Object, path: &str, value: Option<impl Into<Value>>) {
    if let Some(value) = value {
        set(object, path, value);
    }
}

impl Draft {
    pub fn set(&mut self, path: &str, value: impl Into<Value>) {
        set(&mut self.settings, path, value);
    }

    pub fn set_some(&mut self, path: &str, value: Option<impl Into<Value>>) {
        set_some(&mut self.settings, path, value);
    }

    /// Something differs, and lets in nobody new.
    pub fn note(&mut self, option: impl Display, difference: impl Display) {
        self.notes.push(format!("{option}: {difference}"));
    }

    /// Something is missing that may have kept people out.
    pub fn block(&mut self, option: impl Display, advice: impl Display) {
        self.blockers.push(format!("{option}: {advice}"));
    }

    pub fn finish(mut self) -> Output {
        let is_set = |name: &String| {
            self.settings.get("headers").is_some_and(|headers| headers.get(name).is_some())
        };
        let removed: Vec<String> = self.protected.iter().filter(|n| !is_set(n)).cloned().collect();
        self.set_some("remove_headers", Some(removed).filter(|names| !names.is_empty()));
        self.set("private_responses", true);
        if self.blockers.is_empty()
            && let Err(error) = Config::new(self.settings.clone().into(), None)
        {
            self.block("the result does not load", error);
        }

        self.notes.iter().for_each(warn);
        for blocker in &self.blockers {
            eprintln!("error: {blocker}");
        }
        let success = self.blockers.is_empty();
        if !success {
            // The filter knows no such key, so a script that ignores the exit status opens nothing.
            self.set("unfinished_import", self.blockers.clone());
        }
        Output { text: format!("{:#}\n", Value::Object(self.settings)), success }
    }
}

/// `a.b` is a claim of that name, or else one within `a`.
pub fn claim(dotted: &str) -> Value {
    let escaped = dotted.replace('~', "~0").replace('/', "~1");
    if dotted.contains('.') && !dotted.contains([':', '/']) {
        return json!([format!("/{escaped}"), format!("/{}", escaped.replace('.', "/"))]);
    }
    if dotted.starts_with(['/', '$']) { format!("/{escaped}").into() } else { dotted.into() }
}
