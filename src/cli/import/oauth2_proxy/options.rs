//! oauth2-proxy's options, and how it reads their values.

use std::collections::BTreeMap;

pub enum Given {
    /// In a file or variable. As a list, it is split at each comma.
    Text(String),
    List(Vec<String>),
    /// One for each use of the flag. As a list, each is a line of CSV.
    Flags(Vec<String>),
}

/// By their names in the config file. Reading one takes it out, so those that remain were not
/// carried over.
#[derive(Default)]
pub struct Options(pub BTreeMap<String, Given>);

impl Options {
    pub fn text(&mut self, name: &str) -> Option<String> {
        let text = match self.0.remove(name)? {
            Given::Text(text) => text,
            Given::List(items) => items.join(","),
            Given::Flags(mut all) => all.pop()?,
        };
        Some(text).filter(|text| !text.is_empty())
    }

    /// As Go reads one. Any other value stays unread.
    pub fn flag(&mut self, name: &str) -> Option<bool> {
        let text = self.text(name)?;
        match text.to_ascii_lowercase().as_str() {
            "1" | "t" | "true" => Some(true),
            "0" | "f" | "false" => Some(false),
            _ => {
                self.0.insert(name.into(), Given::Text(text));
                None
            }
        }
    }

    pub fn is_on(&mut self, name: &str) -> bool {
        self.flag(name) == Some(true)
    }

    pub fn list(&mut self, name: &str) -> Vec<String> {
        match self.0.remove(name) {
            Some(Given::Text(text)) if !text.is_empty() => {
                text.split(',').map(Into::into).collect()
            }
            Some(Given::List(items)) => items,
            Some(Given::Flags(all)) => all.iter().flat_map(|line| csv_fields(line)).collect(),
            _ => Vec::new(),
        }
    }

    /// The names of those that nothing has read, apart from the empty ones.
    pub fn unread(mut self) -> Vec<String> {
        let names: Vec<String> = self.0.keys().cloned().collect();
        names.into_iter().filter(|name| !self.list(name).is_empty()).collect()
    }
}

fn csv_fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut quoted) = (Vec::new(), String::new(), false);
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => quoted = !quoted,
            ',' if !quoted => fields.push(std::mem::take(&mut field)),
            _ => field.push(c),
        }
    }
    fields.extend((!line.is_empty()).then_some(field));
    fields
}
