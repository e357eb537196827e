//! A configuration file, as people save it.

mod hints;
mod lookalikes;
pub mod syntax;
mod values;

use std::collections::BTreeSet;
use std::io::Read as _;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

pub use lookalikes::Lookalike;
pub use values::{Located, values};

use super::finding::Finding;
use super::schema::Type;
use super::{Result, warn};
use crate::config::{Config, Environment};

pub struct File {
    path: PathBuf,
    text: String,
    pub document: Value,
}

/// A file that cannot be read, or that the filter would refuse.
#[derive(Debug)]
pub struct Invalid {
    file: PathBuf,
    pub finding: Finding,
}

type Loaded<T> = std::result::Result<T, Invalid>;

impl File {
    /// `-` is standard input.
    pub fn read(path: &Path) -> Loaded<Self> {
        let invalid = |message| Invalid { file: path.into(), finding: Finding::new("", message) };
        let text = read_text(path).map_err(invalid)?;

        match syntax::parse(&text, path) {
            Ok(document) => Ok(Self { path: path.into(), text, document }),
            Err(error) => {
                let parses = |text: &str| syntax::parse(text, path).is_ok();
                Err(invalid(lookalikes::blame(&text, parses, |parses| *parses).unwrap_or(error)))
            }
        }
    }

    /// As the filter would load it in this environment.
    pub fn config(&self) -> Loaded<Config> {
        self.load(self.document.clone(), Some(&|name| std::env::var(name).ok()))
    }

    /// Without reading the secrets that come from the environment.
    pub fn config_without_env(&self) -> Loaded<Config> {
        self.load(self.document.clone(), None)
    }

    /// Reads from the environment only what discovery needs: each `metadata_token`.
    pub fn config_for_discovery(&self) -> Loaded<Config> {
        let mut document = self.document.clone();
        for Located { path, pointer, value, .. } in self.secrets() {
            let Some(name) = variable_of(value).filter(|_| path.ends_with(".metadata_token"))
            else {
                continue;
            };
            let unset = || Finding::new(&path, format!("--online needs the variable {name:?}"));
            let token = std::env::var(name).map_err(|_| self.invalid(unset()))?;
            replace(&mut document, &pointer, token.into());
        }
        self.load(document, None)
    }

    fn load(&self, document: Value, environment: Environment) -> Loaded<Config> {
        let error = match Config::new(document, environment) {
            Ok(config) => return Ok(config),
            Err(error) => error,
        };

        let verdict = |text: &str| {
            let document = syntax::parse(text, &self.path).ok()?;
            Some(Config::new(document, environment).err().map(|error| error.to_string()))
        };
        let as_written = verdict(&self.text);
        let better = |mended: &Option<_>| mended.is_some() && *mended != as_written;
        Err(self.invalid(match lookalikes::blame(&self.text, verdict, better) {
            Some(message) => Finding::new("", message),
            None => hints::improve(Finding::new(error.path, error.problem), &self.document),
        }))
    }

    fn invalid(&self, finding: Finding) -> Invalid {
        Invalid { file: self.path.clone(), finding }
    }

    pub fn secrets(&self) -> impl Iterator<Item = Located<'_>> {
        values(&self.document).into_iter().filter(|found| found.kind == Some(&Type::Secret))
    }

    /// Replaces the secrets that are written in the file with variables, and names all variables.
    pub fn move_secrets_to_env(&mut self) -> BTreeSet<String> {
        let mut document = self.document.clone();
        let mut names = BTreeSet::new();
        for Located { path, pointer, value, .. } in self.secrets() {
            if let Some(name) = variable_of(value) {
                names.insert(name.into());
                continue;
            }
            let name = format!("OIDC_GATE{}", pointer.to_uppercase().replace('/', "_"));
            warn(format!("{path}: the secret is left out of the output; put it in {name}"));
            replace(&mut document, &pointer, json!({"env": name}));
            names.insert(name);
        }
        self.document = document;
        names
    }
}

impl std::fmt::Display for Invalid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.file.display(), self.finding)
    }
}

impl std::error::Error for Invalid {}

fn variable_of(secret: &Value) -> Option<&str> {
    secret.get("env")?.as_str()
}

fn replace(document: &mut Value, pointer: &str, value: Value) {
    if let Some(place) = document.pointer_mut(pointer) {
        *place = value;
    }
}

/// `-` is standard input.
pub fn read_text(path: &Path) -> std::result::Result<String, String> {
    syntax::decode(&read_bytes(path).map_err(|error| error.to_string())?)
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    if path != Path::new("-") {
        return Ok(std::fs::read(path)?);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}
