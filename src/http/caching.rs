//! Keeps a response out of shared caches (RFC 9111).

/// Whether some cache obeys this response header in place of `Cache-Control`. Those of RFC 9213 are
/// named `CDN-Cache-Control`, or the like for one vendor.
pub fn overrides_cache_control(name: &str) -> bool {
    name.ends_with("-cache-control")
        || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}

/// One `Cache-Control` with `private`, and with what the app's own `lines` say to browsers.
/// `private` also outranks `Expires`, and a cache's own guess.
pub fn private_cache_control<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    // `private="name"` would let a shared cache keep all but that header.
    const FOR_SHARED_CACHES: [&[u8]; 4] = [b"public", b"private", b"s-maxage", b"proxy-revalidate"];
    let mut value = b"private".to_vec();
    for directive in lines.flat_map(directives) {
        let name = directive.split(|&byte| byte == b'=').next().unwrap_or_default().trim_ascii();
        if !name.is_empty() && !FOR_SHARED_CACHES.iter().any(|own| name.eq_ignore_ascii_case(own)) {
            value.extend(b", ");
            value.extend(directive);
        }
    }
    value
}

/// Splits at the commas that are not in quotes.
fn directives(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let ends_one = move |&byte: &u8| {
        quoted ^= byte == b'"';
        byte == b',' && !quoted
    };
    line.split(ends_one).map(<[u8]>::trim_ascii)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_said_to_browsers_stays() {
        for (lines, expected) in [
            (&[][..], "private"),
            (&["max-age=600"], "private, max-age=600"),
            (&["Public,S-MaxAge = 9 ,, immutable", "max-age=5"], "private, immutable, max-age=5"),
            (&["no-store, private"], "private, no-store"),
            (&[r#"private="a, b", no-cache="c, public""#], r#"private, no-cache="c, public""#),
        ] {
            let value = private_cache_control(lines.iter().map(|line| line.as_bytes()));
            assert_eq!(String::from_utf8(value).unwrap(), expected);
        }
    }
}
