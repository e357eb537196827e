//! A configuration file, as people save it.

use std::collections::BTreeSet;
use std::io::Read as _;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{Result, warn};
use crate::config::{Config, Document};

pub struct File {
    path: PathBuf,
    pub document: Value,
}

impl File {
    /// `-` is standard input.
    pub fn read(path: &Path) -> Result<Self> {
        let document = read_bytes(path).and_then(|bytes| parse(&decode(&bytes)?, path));
        let document = document.map_err(|error| format!("{}: {error}", path.display()))?;
        Ok(Self { path: path.into(), document })
    }

    /// As the filter would load it in this environment.
    pub fn config(&self) -> Result<Config> {
        self.located(Config::new(self.document.clone(), Some(&|name| std::env::var(name).ok())))
    }

    /// Without reading the secrets that come from the environment.
    pub fn config_without_env(&self) -> Result<Config> {
        self.located(Config::new(self.document.clone(), None))
    }

    fn located(
        &self,
        result: std::result::Result<Config, impl std::fmt::Display>,
    ) -> Result<Config> {
        Ok(result.map_err(|error| format!("{}: {error}", self.path.display()))?)
    }

    /// Each secret, with its JSON path.
    pub fn secrets(&mut self) -> Vec<(String, &mut Value)> {
        let mut found = Vec::new();
        collect_secrets(String::new(), &mut self.document, &mut found);
        found
    }

    /// Replaces the secrets that are written in the file with variables, and names all variables.
    pub fn move_secrets_to_env(&mut self) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for (path, secret) in self.secrets() {
            if secret.is_string() {
                let name = format!(
                    "OIDC_GATE_{}",
                    path.to_uppercase().replace(']', "").replace(['.', '['], "_")
                );
                warn(format!("{path}: the secret is left out of the output; put it in {name}"));
                *secret = json!({"env": name});
            }
            names.extend(secret.get("env").and_then(Value::as_str).map(String::from));
        }
        names
    }
}

fn collect_secrets<'a>(
    path: String,
    value: &'a mut Value,
    found: &mut Vec<(String, &'a mut Value)>,
) {
    const SECRETS: [&str; 8] = [
        "providers[].client_secret",
        "providers[].client_key",
        "providers[].metadata_token",
        "session.secrets[]",
        "session.store.password",
        "session.import_envoy.hmac_secret",
        "basic_auth.htpasswd",
        "assertion.keys[]",
    ];
    if SECRETS.contains(&path.replace(|c: char| c.is_ascii_digit(), "").as_str()) {
        return found.push((path, value));
    }
    let dot = if path.is_empty() { "" } else { "." };
    match value {
        Value::Array(items) => (0..)
            .zip(items)
            .for_each(|(i, item)| collect_secrets(format!("{path}[{i}]"), item, found)),
        Value::Object(fields) => {
            fields.iter_mut().for_each(|(key, field)| {
                collect_secrets(format!("{path}{dot}{key}"), field, found)
            });
        }
        _ => {}
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    if path != Path::new("-") {
        return Ok(std::fs::read(path)?);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// UTF-8 or UTF-16. Without a byte-order mark, UTF-16 shows in the NUL of its first character.
fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok();
        text.filter(|text| odd.is_empty() && !text.contains('\0'))
            .ok_or("not valid UTF-16; save it as UTF-8".into())
    };
    let text: std::result::Result<String, String> = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(Into::into).map_err(|error| {
            let line = 1 + bytes.iter().take(error.valid_up_to()).filter(|&&b| b == b'\n').count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        }),
    };
    Ok(text?.trim_start_matches('\u{feff}').into())
}

fn parse(text: &str, path: &Path) -> Result<Value> {
    if text.trim().is_empty() {
        return Err("the file is empty".into());
    }
    let json = Document::from_json(text.as_bytes());
    if json.is_ok()
        || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
    {
        return Ok(json?.0);
    }
    // Strict, so that `no` and `0123` stay text. No snippet, since it might show a secret.
    let options = serde_saphyr::options! { strict_booleans: true, leading_zero_numbers_as_strings: true, with_snippet: false };
    let yaml = serde_saphyr::from_str_with_options::<Document>(text, options);
    Ok(yaml.map_err(|error| format!("not valid YAML: {error}"))?.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8], name: &str) -> Result<Value> {
        parse(&decode(bytes)?, Path::new(name))
    }

    #[test]
    fn every_way_of_saving_gives_the_same_document() {
        let expected = json!({"roles": ["café", "no", "0123"], "n": 60});
        for (name, text) in [
            ("a.yaml", "# note\nroles: [café, no, 0123] # more\nn: 60.0\n"),
            ("a.json", "{\"roles\": [\"café\", \"no\", \"0123\"],\n\"n\": 60}"),
        ] {
            for text in [text.to_owned(), text.replace('\n', "\r\n"), format!("\u{feff}{text}")] {
                let utf16 =
                    |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
                for bytes in
                    [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
                {
                    assert_eq!(read(&bytes, name).unwrap(), expected, "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn what_cannot_be_read_is_located_and_not_repeated() {
        for (bytes, name, expected) in [
            (&b"a: 1\nb: caf\xe9"[..], "a.yaml", "line 2 is not UTF-8"),
            (b"{\n// note\n}", "a.json", "line 2"),
            (b"a: 1\na: 2", "a.yaml", "line 2"),
            (b"a: hunter2\n b: [", "a.yaml", "line 2"),
            (b" \n", "a.yaml", "empty"),
        ] {
            let error = read(bytes, name).unwrap_err().to_string();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }
}
