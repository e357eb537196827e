//! The page that a browser goes on to after a login or a logout.

use serde::{Deserialize, Serialize};

use super::url::LocalPath;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ReturnAddress {
    /// Another allowed host's origin, or `None` for that of our endpoints.
    pub origin: Option<String>,
    pub path: LocalPath,
}

impl ReturnAddress {
    pub fn local(path: LocalPath) -> Self {
        Self { origin: None, path }
    }

    pub fn root() -> Self {
        Self::local(LocalPath::root())
    }

    /// A path, or a full URL for another origin.
    pub fn location(&self) -> String {
        format!("{}{}", self.origin.as_deref().unwrap_or_default(), self.path.as_str())
    }

    /// See [`LocalPath::shortened`].
    pub fn shortened(&self, bytes: usize) -> Self {
        Self { origin: self.origin.clone(), path: self.path.shortened(bytes) }
    }
}
