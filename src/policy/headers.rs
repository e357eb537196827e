//! Identity headers: which ones a client may not send, and how their values are written.

use std::collections::BTreeSet;
use std::rc::Rc;

use percent_encoding::percent_encode_byte;
use serde_json::Value;

use super::Rules;
use crate::config::{Config, Header, HeaderPattern, HeaderValue, Headers, ProviderConfig};
use crate::encoding::base64url;
use crate::http::same_header;
use crate::identity::Identity;
use crate::jose::{ClaimName, texts};

/// Room for most values, so that writing one takes a single allocation.
const USUAL_VALUE_BYTES: usize = 128;

pub struct IdentityHeaders {
    site: Headers,
    /// The names in the site's headers and in every route's, each once.
    names: Vec<Rc<str>>,
    removed: Vec<HeaderPattern>,
    providers: Vec<Rc<ProviderConfig>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    Alone,
    InList,
}

impl IdentityHeaders {
    pub fn new(config: &Config) -> Self {
        let names: BTreeSet<_> = config.identity_headers().map(|own| own.name.clone()).collect();
        Self {
            site: config.headers.clone(),
            names: names.into_iter().collect(),
            removed: config.remove_headers.clone(),
            providers: config.providers.clone(),
        }
    }

    /// Whether only the filter may give the app a header of this name.
    pub fn is_reserved(&self, name: &str) -> bool {
        const IMPERSONATE: &str = "impersonate-";
        self.names.iter().any(|own| same_header(own, name))
            || name.get(..IMPERSONATE.len()).is_some_and(|start| same_header(start, IMPERSONATE))
    }

    /// Whether a client's header of this name is kept from the app.
    pub fn is_removed(&self, name: &str) -> bool {
        self.is_reserved(name) || self.removed.iter().any(|pattern| pattern.matches(name))
    }

    /// Those that the app gets. Where the readings of a path select several routes, it is not
    /// known which app that is, so it gets only what all of them would.
    pub fn on_routes<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = &'a Header> {
        let sets = || rules.header_sets().map(|own| own.unwrap_or(&self.site));
        let first = sets().next().unwrap_or(&self.site);
        first.0.iter().filter(move |header| sets().skip(1).all(|set| set.0.contains(header)))
    }

    /// The headers for `who`. One that would be empty is left out.
    pub fn render(
        &self,
        rules: &Rules,
        who: &Identity,
        assertion: Option<&str>,
    ) -> Vec<(Rc<str>, String)> {
        let mut rendered = Vec::with_capacity(self.site.0.len());
        for header in self.on_routes(rules) {
            let mut value = String::with_capacity(USUAL_VALUE_BYTES);
            value.push_str(&header.prefix);
            match header.source {
                HeaderValue::Assertion => value.push_str(assertion.unwrap_or_default()),
                _ => self.write(&mut value, &header.source, who),
            }
            if value.len() > header.prefix.len() {
                rendered.push((header.name.clone(), value));
            }
        }
        rendered
    }

    /// Appends what `who` has for `source` to `out`.
    pub fn write(&self, out: &mut String, source: &HeaderValue, who: &Identity) {
        match source {
            HeaderValue::User => escape(out, &who.user, Position::Alone),
            HeaderValue::Roles => write_list(out, who.roles.iter()),
            HeaderValue::Provider => escape(out, &who.provider, Position::Alone),
            HeaderValue::Impersonator => {
                escape(out, who.impersonator.as_deref().unwrap_or_default(), Position::Alone);
            }
            // Tokens are printable ASCII, and must stay byte for byte what the provider issued.
            HeaderValue::AccessToken => out.push_str(who.tokens().access.unwrap_or_default()),
            HeaderValue::IdToken => out.push_str(who.tokens().id.unwrap_or_default()),
            HeaderValue::Assertion => {}
            HeaderValue::Claims => write_claims(out, who),
            HeaderValue::Claim(claim) => self.write_claim(out, claim, who),
        }
    }

    pub fn write_claim(&self, out: &mut String, claim: &ClaimName, who: &Identity) {
        let Some((name, value)) = claim.present(who).next() else { return };
        // Some providers send a single role as a bare string. It is still a list item.
        let provider = self.providers.iter().find(|provider| provider.name == *who.provider);
        let holds_roles =
            provider.is_some_and(|own| own.roles_claim.names().iter().any(|n| n == name));
        if value.is_array() || holds_roles {
            write_list(out, texts(value));
        } else if let Some(text) = texts(value).next() {
            escape(out, &text, Position::Alone);
        }
    }
}

fn write_claims(out: &mut String, who: &Identity) {
    let claims = who.claims().0;
    if !claims.is_empty() {
        out.push_str(&base64url(Value::Object(claims).to_string()));
    }
}

fn write_list(out: &mut String, items: impl Iterator<Item: AsRef<str>>) {
    let start = out.len();
    for item in items.filter(|item| !item.as_ref().is_empty()) {
        if out.len() > start {
            out.push(',');
        }
        escape(out, item.as_ref(), Position::InList);
    }
}

/// Percent-encodes whatever could end the header, split an item, or be trimmed off it, which
/// would make `admin ` into `admin`.
fn escape(out: &mut String, text: &str, position: Position) {
    if text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'%' && byte != b',') {
        return out.push_str(text);
    }
    let blank = |c: char| c.is_whitespace() || c == '\u{feff}';
    let inner =
        text.len() - text.trim_start_matches(blank).len()..text.trim_end_matches(blank).len();
    for (at, c) in text.char_indices() {
        if c.is_control()
            || matches!(c, '%' | '\u{2028}' | '\u{2029}')
            || (position == Position::InList && c == ',')
            || !inner.contains(&at)
        {
            out.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        } else {
            out.push(c);
        }
    }
}
