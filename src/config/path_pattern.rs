//! A route's `pattern`: a path with `*`, `{name}` and a last `**` among its segments.

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", inline)]
pub struct PathPattern {
    /// Without a last `**`.
    pub segments: Vec<Segment>,
    /// Whether it ends in `**`.
    pub takes_rest: bool,
    /// What comes before the first wildcard.
    pub(super) plain_start: String,
    /// The shortest path that it matches, with `*` for each wildcard.
    pub(super) sample: String,
}

pub enum Segment {
    Text(String),
    Any,
    Capture(String),
}

impl PathPattern {
    /// A wildcard stands for a segment that is not empty.
    pub fn matches(&self, path: &[u8]) -> bool {
        let mut given = path.split(|&byte| byte == b'/').skip(1);
        let all_match = self.segments.iter().all(|segment| match (segment, given.next()) {
            (_, None) => false,
            (Segment::Text(text), Some(own)) => text.as_bytes() == own,
            (_, Some(own)) => !own.is_empty(),
        });
        all_match && (self.takes_rest || given.next().is_none())
    }

    pub fn capture_names(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().filter_map(|segment| match segment {
            Segment::Capture(name) => Some(name.as_str()),
            _ => None,
        })
    }
}

impl TryFrom<String> for PathPattern {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if !text.starts_with('/') {
            return Err("must start with /");
        }
        let without_rest = text.strip_suffix("/**");
        let mut pattern = Self {
            segments: Vec::new(),
            takes_rest: without_rest.is_some(),
            plain_start: String::new(),
            sample: String::new(),
        };
        for written in without_rest.unwrap_or(&text).split('/').skip(1) {
            let segment = Segment::parse(written)?;
            if let Segment::Capture(name) = &segment
                && pattern.capture_names().any(|earlier| earlier == name)
            {
                return Err("has the same {name} twice");
            }
            pattern.sample.push('/');
            pattern.sample += if let Segment::Text(text) = &segment { text } else { "*" };
            pattern.segments.push(segment);
        }
        if pattern.takes_rest && pattern.sample.ends_with('/') {
            return Err("has // in it");
        }
        pattern.plain_start = pattern.sample.split("/*").next().unwrap_or_default().into();
        Ok(pattern)
    }
}

impl Segment {
    fn parse(written: &str) -> Result<Self, &'static str> {
        let is_name = |name: &&str| {
            !name.is_empty()
                && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b))
        };
        let name = written.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        match (written, name.filter(is_name)) {
            (_, Some(name)) => Ok(Self::Capture(name.into())),
            ("*", _) => Ok(Self::Any),
            ("**", _) => Err("** may stand only at the end"),
            _ if written.contains(['*', '{', '}']) => Err(
                "a wildcard is a whole segment: *, a last **, or {name} with letters, digits, _ and -",
            ),
            _ => Ok(Self::Text(written.into())),
        }
    }
}
