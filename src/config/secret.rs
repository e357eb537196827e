//! Secrets. The type has no `Debug` or `Display`, so none can reach a log by accident.

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{Check, ConfigError, ensure};

/// Looks up environment variables. With `None`, secrets from the environment stay unread and
/// unchecked, for commands that only look at the configuration.
pub type Environment<'a> = Option<&'a dyn Fn(&str) -> Option<String>>;

/// A string, or `{"env": NAME}` for a variable of the VM's environment.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields, expecting = r#"expected a string or {"env": "NAME"}"#)]
pub enum Secret {
    Text(String),
    Variable { env: String },
}

impl Secret {
    /// Reads the variable if there is one, drops a trailing newline, and gives the secret if it
    /// is known.
    pub(super) fn resolve(&mut self, path: &str, environment: Environment) -> Check<Option<&str>> {
        self.resolve_verbatim(path, environment)?;
        let Self::Text(text) = self else { return Ok(None) };
        text.truncate(text.trim_end_matches(['\r', '\n']).len());
        Ok(Some(text))
    }

    pub(super) fn resolve_verbatim(&mut self, path: &str, environment: Environment) -> Check {
        if let (Self::Variable { env }, Some(lookup)) = (&*self, environment) {
            let unset = format!(
                "the environment variable {env:?} is not set, or not passed to the VM; under Istio, restart the proxy after adding one"
            );
            *self = Self::Text(lookup(env).ok_or_else(|| ConfigError::new(path, unset))?);
        }
        ensure(
            !matches!(self, Self::Text(text) if text.trim().is_empty()),
            path,
            "the secret is empty",
        )
    }

    pub fn expose(&self) -> &str {
        match self {
            Self::Text(text) => text,
            Self::Variable { .. } => "",
        }
    }
}
