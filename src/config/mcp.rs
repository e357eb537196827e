//! A route's rules for the tools, prompts and resources of an MCP server.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::read::{Check, ensure};
use super::requirement::Requirement;
use crate::limits;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Mcp {
    /// Who may call each tool; `{}` is everyone whom the route lets in. A name may end in `*`. The
    /// exact name decides, or else the longest that matches.
    tools: BTreeMap<String, Requirement>,
    /// What holds for a tool that `tools` does not name.
    other_tools: Unnamed,
    /// The same for prompts.
    prompts: Option<BTreeMap<String, Requirement>>,
    /// Default: `deny` with `prompts`, and `allow` without.
    other_prompts: Option<Unnamed>,
    /// The same for resources, by URI.
    resources: Option<BTreeMap<String, Requirement>>,
    /// Default: `deny` with `resources`, and `allow` without.
    other_resources: Option<Unnamed>,
    /// The largest body that a client may send, at most 64 MiB.
    pub max_body_bytes: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unnamed {
    /// Nobody may use it.
    Deny,
    /// Everyone whom the route lets in may use it.
    Allow,
}

/// What a server offers. MCP calls these its primitives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    Tool,
    Prompt,
    Resource,
}

impl Primitive {
    const ALL: [Self; 3] = [Self::Tool, Self::Prompt, Self::Resource];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tool => "tool",
            Self::Prompt => "prompt",
            Self::Resource => "resource",
        }
    }
}

impl Default for Mcp {
    fn default() -> Self {
        Self {
            tools: BTreeMap::new(),
            other_tools: Unnamed::Deny,
            prompts: None,
            other_prompts: None,
            resources: None,
            other_resources: None,
            max_body_bytes: limits::MCP_BODY_BYTES,
        }
    }
}

impl Mcp {
    pub fn named(&self, primitive: Primitive) -> Option<&BTreeMap<String, Requirement>> {
        match primitive {
            Primitive::Tool => Some(&self.tools),
            Primitive::Prompt => self.prompts.as_ref(),
            Primitive::Resource => self.resources.as_ref(),
        }
    }

    pub fn unnamed(&self, primitive: Primitive) -> Unnamed {
        let written = match primitive {
            Primitive::Tool => Some(self.other_tools),
            Primitive::Prompt => self.other_prompts,
            Primitive::Resource => self.other_resources,
        };
        let default = if self.named(primitive).is_some() { Unnamed::Deny } else { Unnamed::Allow };
        written.unwrap_or(default)
    }

    /// Each requirement that asks for something, with its key.
    pub fn requirements(&self) -> impl Iterator<Item = (String, &Requirement)> {
        self.entries()
            .filter(|(_, _, require)| !require.is_empty())
            .map(|(key, _, require)| (key, require))
    }

    fn entries(&self) -> impl Iterator<Item = (String, &str, &Requirement)> {
        Primitive::ALL.into_iter().flat_map(move |primitive| {
            self.named(primitive).into_iter().flatten().map(move |(name, require)| {
                (format!("{}s.{name}", primitive.name()), name.as_str(), require)
            })
        })
    }

    pub(super) fn check(&self) -> Check {
        for (key, name, _) in self.entries() {
            ensure(!name.is_empty(), &key, "a name cannot be empty")?;
            let start = name.strip_suffix('*').unwrap_or(name);
            ensure(!start.contains('*'), &key, "* may stand only at the end")?;
        }
        ensure(
            (1024..=64 << 20).contains(&self.max_body_bytes),
            "max_body_bytes",
            "expected 1024 to 67108864",
        )
    }
}
