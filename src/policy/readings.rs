//! The paths that an app might take a request's path for.
//!
//! Servers and frameworks each apply some of the steps below, in their own order, and several
//! may stand in a row. So the readings are everything that any sequence of steps can reach.

use std::borrow::Cow;

use crate::error::{Code, Result};
use crate::limits;

type Step = fn(&[u8]) -> Vec<u8>;

const STEPS: [Step; 10] = [
    |path| decode(path, |_| true),
    |path| decode(path, |byte| !b"/\\%;?#".contains(&byte)),
    |path| path.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect(),
    |path| map_segments(path, |segment| cut(segment, b";")),
    |path| cut(path, b";").into(),
    |path| cut(path, b"?#\0").into(),
    merge_slashes,
    resolve_dots,
    trim_segments,
    drop_authority,
];

/// Calls `visit` with each reading of `path`.
pub fn readings(path: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
    if path.first() != Some(&b'/') {
        return Err(Code::PathAmbiguous.because("the path does not start with /"));
    }
    // HTTP/2 lets such bytes through, and some servers take 0x85 and 0xA0 for the path's end.
    if !path.is_ascii() {
        return Err(Code::PathAmbiguous.because("the path has bytes that must be percent-encoded"));
    }
    if is_plain(path) {
        visit(path);
        return Ok(());
    }
    // Spaces and non-ASCII letters can only travel escaped, so that is not another reading.
    let mut all = vec![decode(path, |byte| byte == b' ' || !byte.is_ascii())];
    let mut done = 0;
    while let Some(current) = all.get(done).cloned() {
        if all.len() > limits::READINGS
            || all.iter().map(Vec::len).sum::<usize>() > limits::READING_BYTES
        {
            return Err(Code::PathAmbiguous.because("the path has too many readings"));
        }
        visit(&current);
        for next in STEPS.iter().map(|step| step(&current)) {
            if !all.contains(&next) {
                all.push(next);
            }
        }
        done += 1;
    }
    Ok(())
}

/// `path` without letter case, including the non-ASCII letters that fold to ASCII ones.
pub fn fold_case(path: &[u8]) -> Cow<'_, [u8]> {
    if !path.is_ascii() {
        let text = String::from_utf8_lossy(path).replace('İ', "i");
        text.chars()
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
            .collect::<String>()
            .into_bytes()
            .into()
    } else if path.iter().any(u8::is_ascii_uppercase) {
        path.to_ascii_lowercase().into()
    } else {
        path.into()
    }
}

/// Whether no step would change `path`.
fn is_plain(path: &[u8]) -> bool {
    let mut previous = 0;
    let plain = path.iter().all(|&byte| {
        let odd = matches!(byte, 0..=b' ' | b'%' | b'\\' | b';' | b'?' | b'#' | 0x7f);
        !odd && !matches!((std::mem::replace(&mut previous, byte), byte), (b'/' | b'.', b'/'))
    });
    plain && previous != b'.'
}

pub(super) fn decode(path: &[u8], wanted: impl Fn(u8) -> bool) -> Vec<u8> {
    let escape = |rest: &[u8]| {
        let [b'%', high, low, ..] = *rest else { return None };
        let byte = (char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8;
        wanted(byte).then_some(byte)
    };
    let (mut decoded, mut rest) = (Vec::with_capacity(path.len()), path);
    while let Some(&first) = rest.first() {
        let (byte, width) = escape(rest).map_or((first, 1), |byte| (byte, 3));
        decoded.push(byte);
        rest = rest.get(width..).unwrap_or_default();
    }
    decoded
}

fn cut<'a>(text: &'a [u8], at: &[u8]) -> &'a [u8] {
    text.split(|byte| at.contains(byte)).next().unwrap_or_default()
}

fn map_segments(path: &[u8], change: impl Fn(&[u8]) -> &[u8]) -> Vec<u8> {
    path.split(|&byte| byte == b'/').map(change).collect::<Vec<_>>().join(&b'/')
}

fn merge_slashes(path: &[u8]) -> Vec<u8> {
    let mut merged = path.to_vec();
    merged.dedup_by(|a, b| (*a, *b) == (b'/', b'/'));
    merged
}

/// RFC 3986 §5.2.4.
fn resolve_dots(path: &[u8]) -> Vec<u8> {
    let mut kept: Vec<&[u8]> = Vec::new();
    for segment in path.split(|&byte| byte == b'/').skip(1) {
        match segment {
            b"." => {}
            b".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with(b"/.") || path.ends_with(b"/..") {
        kept.push(b"");
    }
    [b"/", kept.join(&b'/').as_slice()].concat()
}

/// URL parsers drop control characters, some routers trim segments, and Windows ignores
/// trailing dots and spaces.
fn trim_segments(path: &[u8]) -> Vec<u8> {
    let visible: Vec<u8> = path.iter().copied().filter(|byte| !byte.is_ascii_control()).collect();
    map_segments(&visible, |segment| {
        let segment = segment.trim_ascii();
        let last = segment.iter().rposition(|byte| !b". ".contains(byte));
        last.and_then(|last| segment.get(..=last)).unwrap_or(segment)
    })
}

/// A URL parser takes the first segment of `//host/path` for a host.
fn drop_authority(path: &[u8]) -> Vec<u8> {
    if !path.starts_with(b"//") {
        return path.into();
    }
    let after_host =
        path.iter().skip_while(|&&byte| byte == b'/').skip_while(|&&byte| byte != b'/');
    std::iter::once(b'/').chain(after_host.skip(1).copied()).collect()
}
