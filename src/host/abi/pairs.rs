//! How a header map crosses the ABI: the number of pairs, the two lengths of each, and then each
//! name and value with a zero after it. Numbers are 32 bits, little-endian.

use crate::http::Headers;

pub fn encode<'a>(pairs: impl Iterator<Item = (&'a str, &'a [u8])> + Clone) -> Vec<u8> {
    let mut bytes = pairs.clone().count().to_le_bytes().to_vec();
    for (name, value) in pairs.clone() {
        bytes.extend(name.len().to_le_bytes());
        bytes.extend(value.len().to_le_bytes());
    }
    for (name, value) in pairs {
        for part in [name.as_bytes(), b"\0", value, b"\0"] {
            bytes.extend_from_slice(part);
        }
    }
    bytes
}

pub fn decode(bytes: &[u8]) -> Option<Headers> {
    let Some((count, rest)) = bytes.split_first_chunk() else { return Some(Headers::default()) };
    let count = usize::from_le_bytes(*count);
    let (lengths, mut text) = rest.split_at_checked(count.checked_mul(8)?)?;

    let mut headers = Headers::with_capacity(count, text.len());
    let mut take = |length: [u8; 4]| {
        let (part, rest) = text.split_at_checked(usize::from_le_bytes(length))?;
        text = rest.get(1..)?;
        Some(part)
    };
    for &[name, value] in lengths.as_chunks().0.as_chunks().0 {
        headers.push(str::from_utf8(take(name)?).ok()?, take(value)?);
    }
    Some(headers)
}
