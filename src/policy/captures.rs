//! Matches a route's pattern as an app might, and takes the segments that it names.

use serde::{Deserialize, Serialize};

use super::readings::{decode, fold_case};
use crate::config::{PathPattern, Segment};

/// What stands in a path where the pattern has `{name}`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Capture {
    pub name: String,
    pub segment: Vec<u8>,
}

/// What one reading of a path captures at one route.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Captures {
    pub route: usize,
    pub all: Vec<Capture>,
}

/// Whether `pattern` matches for an app that ignores case and a trailing slash, or lets a
/// wildcard be empty.
pub fn matches_loosely(pattern: &PathPattern, path: &[u8]) -> bool {
    let wanted = match pattern.segments.as_slice() {
        [start @ .., Segment::Text(last)] if last.is_empty() => start,
        all => all,
    };
    let mut given = segments(path.strip_suffix(b"/").unwrap_or(path));
    let all_match = wanted.iter().all(|segment| match (segment, given.next()) {
        (_, None) => false,
        (Segment::Text(text), Some(own)) => fold_case(text.as_bytes()) == fold_case(own),
        (_, Some(_)) => true,
    });
    all_match && (pattern.takes_rest || given.next().is_none())
}

/// For a path that matches at least loosely.
pub fn capture(pattern: &PathPattern, path: &[u8]) -> Vec<Capture> {
    let mut all = Vec::new();
    for (wanted, given) in pattern.segments.iter().zip(segments(path)) {
        if let Segment::Capture(name) = wanted {
            // Links escape these in addresses and subjects, and no app splits a path at them. So
            // `ada%40example.com` is not another name.
            let segment = decode(given, |byte| b"@+:|=,&$'".contains(&byte));
            all.push(Capture { name: name.clone(), segment });
        }
    }
    all
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').skip(1)
}
