//! The header lines of a message, in a few blocks of memory however many there are.

use std::ops::Range;

/// Names are in lower case. Pseudo-headers are among them, and repeated lines are kept apart.
#[derive(Clone, Default)]
pub struct Headers {
    names: String,
    values: Vec<u8>,
    lines: Vec<Line>,
}

#[derive(Clone)]
struct Line {
    name: Range<usize>,
    value: Range<usize>,
}

/// Room for most names.
const USUAL_NAME_BYTES: usize = 20;

impl Headers {
    pub fn with_capacity(lines: usize, value_bytes: usize) -> Self {
        Self {
            names: String::with_capacity(lines * USUAL_NAME_BYTES),
            values: Vec::with_capacity(value_bytes),
            lines: Vec::with_capacity(lines),
        }
    }

    pub fn push(&mut self, name: &str, value: &[u8]) {
        self.lines.push(Line {
            name: self.names.len()..self.names.len() + name.len(),
            value: self.values.len()..self.values.len() + value.len(),
        });
        self.names.push_str(name);
        self.values.extend_from_slice(value);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> + Clone {
        self.lines.iter().map(|line| (self.name(line), self.value(line)))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().map(|line| self.name(line))
    }

    /// The values of the lines with this name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        let has_name = move |line: &&Line| line.name.len() == name.len() && self.name(line) == name;
        self.lines.iter().filter(has_name).map(|line| self.value(line))
    }

    fn name(&self, line: &Line) -> &str {
        self.names.get(line.name.clone()).unwrap_or_default()
    }

    fn value(&self, line: &Line) -> &[u8] {
        self.values.get(line.value.clone()).unwrap_or_default()
    }
}

impl<N: AsRef<str>, V: AsRef<[u8]>> Extend<(N, V)> for Headers {
    fn extend<I: IntoIterator<Item = (N, V)>>(&mut self, lines: I) {
        for (name, value) in lines {
            self.push(name.as_ref(), value.as_ref());
        }
    }
}

impl<N: AsRef<str>, V: AsRef<[u8]>> FromIterator<(N, V)> for Headers {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(lines: I) -> Self {
        let mut headers = Self::default();
        headers.extend(lines);
        headers
    }
}
