//! Identity headers: which ones a client may not send, and how their values are written.

use std::borrow::Cow;
use std::rc::Rc;

use percent_encoding::percent_encode_byte;

use crate::config::{Headers, Source};
use crate::credential::{Identity, Tokens};
use crate::http::same_header;
use crate::jose::{ClaimName, texts};

/// Whether only the filter may give the app a header of this name.
pub fn is_reserved(headers: &Headers, name: &str) -> bool {
    const IMPERSONATE: &str = "impersonate-";
    headers.0.iter().any(|header| same_header(&header.name, name))
        || name.get(..IMPERSONATE.len()).is_some_and(|start| same_header(start, IMPERSONATE))
}

/// The headers for `who`. One that would be empty is left out.
pub fn render(
    headers: &Headers,
    who: &Identity,
    tokens: Tokens,
    roles_claim: Option<&ClaimName>,
) -> Vec<(Rc<str>, String)> {
    let one = |text: &str| escape(text, false);
    let rendered = headers.0.iter().filter_map(|header| {
        let value = match &header.source {
            Source::User => one(&who.user),
            Source::Roles => list(who.roles.iter().map(Cow::from)),
            Source::Provider => one(&who.provider),
            Source::Impersonator => one(who.impersonator.as_ref()?),
            // Tokens are printable ASCII, and must stay byte for byte what the provider issued.
            Source::AccessToken => tokens.access?.into(),
            Source::IdToken => tokens.id?.into(),
            Source::Claim(claim) => {
                let (name, value) = claim.present(&who.claims).next()?;
                // Some providers send a single role as a bare string. It is still a list item.
                let holds_roles =
                    roles_claim.is_some_and(|roles| roles.names().iter().any(|n| n == name));
                if value.is_array() || holds_roles {
                    list(texts(value))
                } else {
                    one(&texts(value).next()?)
                }
            }
        };
        (!value.is_empty())
            .then(|| (header.name.clone(), [header.prefix.as_str(), &value].concat()))
    });
    rendered.collect()
}

fn list<'a>(items: impl Iterator<Item = Cow<'a, str>>) -> String {
    items
        .filter(|item| !item.is_empty())
        .map(|item| escape(&item, true))
        .collect::<Vec<_>>()
        .join(",")
}

/// Percent-encodes whatever could end the header, split an item, or be trimmed off it, which
/// would make `admin ` into `admin`.
fn escape(text: &str, in_list: bool) -> String {
    let blank = |c: char| c.is_whitespace() || c == '\u{feff}';
    let inner =
        text.len() - text.trim_start_matches(blank).len()..text.trim_end_matches(blank).len();
    let mut escaped = String::with_capacity(text.len());
    for (at, c) in text.char_indices() {
        if c.is_control()
            || matches!(c, '%' | '\u{2028}' | '\u{2029}')
            || (in_list && c == ',')
            || !inner.contains(&at)
        {
            escaped.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        } else {
            escaped.push(c);
        }
    }
    escaped
}
