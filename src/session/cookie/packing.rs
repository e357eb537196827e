//! Tokens are mostly base64url, and a sealed cookie is base64url again. Undoing the inner
//! encoding before sealing makes the cookies, which travel with every request, a quarter smaller.
//!
//! Each dot-separated piece becomes a flag (1 if it was decoded), a length and the bytes.

use crate::encoding::{base64url, from_base64url};

pub fn pack(text: &str) -> Vec<u8> {
    let mut packed = Vec::with_capacity(text.len());
    for piece in text.split('.') {
        let decoded = from_base64url(piece);
        let bytes = decoded.as_deref().unwrap_or(piece.as_bytes());
        packed.push(decoded.is_some().into());
        packed.extend((bytes.len() as u32).to_be_bytes());
        packed.extend(bytes);
    }
    packed
}

pub fn unpack(mut packed: &[u8]) -> Option<String> {
    let mut pieces = Vec::new();
    while let Some((&flag, rest)) = packed.split_first() {
        let (length, rest) = rest.split_first_chunk()?;
        let bytes;
        (bytes, packed) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        pieces.push(if flag == 1 { base64url(bytes) } else { str::from_utf8(bytes).ok()?.into() });
    }
    Some(pieces.join("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_short_text_comes_back_whole() {
        let letters = ["A", "B", "g", "w", "_", ".", "=", "é"];
        let mut texts = vec![String::new()];
        for _ in 0..5 {
            texts = texts.iter().flat_map(|text| letters.map(|l| format!("{text}{l}"))).collect();
            for text in &texts {
                assert_eq!(unpack(&pack(text)).as_ref(), Some(text));
            }
        }
    }
}
