//! Something that the command has to say about a configuration.

use std::fmt;

#[derive(Debug, serde::Serialize)]
pub struct Finding {
    /// The key that it is about, such as `providers[0].issuer`. Empty for the file as a whole.
    pub path: String,
    pub message: String,
}

impl Finding {
    pub fn new(path: impl Into<String>, message: impl fmt::Display) -> Self {
        Self { path: path.into(), message: message.to_string() }
    }

    /// The same, for a path that was relative to `parent`.
    pub fn within(self, parent: &str) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self { path: format!("{parent}{dot}{}", self.path), ..self }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.path.is_empty() {
            return f.write_str(&self.message);
        }
        write!(f, "{}: {}", self.path, self.message)
    }
}

#[derive(Default, serde::Serialize)]
pub struct Findings {
    pub errors: Vec<Finding>,
    pub warnings: Vec<Finding>,
}

impl Findings {
    /// Adds findings whose paths are relative to `parent`.
    pub fn add_within(&mut self, parent: &str, more: Self) {
        self.errors.extend(more.errors.into_iter().map(|error| error.within(parent)));
        self.warnings.extend(more.warnings.into_iter().map(|warning| warning.within(parent)));
    }
}
