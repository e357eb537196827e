//! The identity itself. A worker caches up to a hundred thousand, so it is compact.

use std::cell::Cell;
use std::num::NonZeroU32;
use std::rc::Rc;

use serde_json::Value;

use super::knowledge::Gaps;
use crate::jose::{ClaimSource, Claims};
use crate::revocation::{Key, Lineage, Revocable};
use crate::runtime::{Millis, allocated};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    Nothing,
    Session,
    Token,
    Password,
    ApiKey,
    Certificate,
    Impersonation,
}

/// The private fields keep construction in this module, behind a proof of some kind.
pub struct Identity {
    pub user: Box<str>,
    pub roles: Box<[Box<str>]>,
    pub provider: Rc<str>,
    pub via: Via,
    /// Separated by spaces.
    pub scope: Box<str>,
    /// In seconds.
    pub auth_time: Option<u64>,
    /// When its credential ends, in seconds. [`u64::MAX`] if it does not say.
    pub expires: u64,
    pub impersonator: Option<Box<str>>,
    /// Whether the provider marked `email` as unverified.
    pub email_unverified: bool,
    /// What can revoke it. A password, an API key or a certificate has none.
    pub lineage: Option<Rc<Lineage>>,
    /// When its API key was made. Every later order ends that key.
    pub key_made: Option<Millis>,
    /// The numbers of the last requirements that it has met: room for the site's and a route's.
    pub has_met: Cell<[Option<NonZeroU32>; 2]>,
    /// Only those that the configuration reads.
    pub(super) claims: Box<[(Rc<str>, Value)]>,
    pub(super) tokens: Option<Box<Tokens<Box<str>>>>,
    pub(super) gaps: Gaps,
}

/// The parts of a credential that the app may get.
#[derive(Clone, Copy, Default)]
pub struct Tokens<T> {
    pub access: Option<T>,
    pub id: Option<T>,
    /// The session's cookies, as a `Cookie` header.
    pub cookies: Option<T>,
}

impl Identity {
    pub fn with_lineage(self, lineage: Lineage) -> Self {
        Self { lineage: Some(lineage.into()), ..self }
    }

    pub fn revocable(&self) -> Revocable {
        match &self.lineage {
            Some(lineage) => Revocable::Credential(lineage.clone()),
            None => Revocable::LocalUser(Key::local_user(&self.user), self.key_made),
        }
    }

    /// What names the user for good: `sub`, where there is one.
    pub fn subject(&self) -> &str {
        self.claim("sub")
            .and_then(Value::as_str)
            .filter(|sub| !sub.is_empty())
            .unwrap_or(&self.user)
    }

    pub fn email(&self) -> Option<&str> {
        self.claim("email")?.as_str().filter(|address| !address.is_empty())
    }

    pub fn claims(&self) -> Claims {
        Claims(self.claims.iter().map(|(name, value)| (name.to_string(), value.clone())).collect())
    }

    pub fn tokens(&self) -> Tokens<&str> {
        let Some(own) = &self.tokens else { return Tokens::default() };
        Tokens {
            access: own.access.as_deref(),
            id: own.id.as_deref(),
            cookies: own.cookies.as_deref(),
        }
    }

    /// What it takes on the heap when it is in an `Rc`, for a cache's budget.
    pub fn heap_bytes(&self) -> usize {
        let mut bytes = allocated(size_of::<(Self, [usize; 2])>());
        bytes += allocated(size_of_val(&*self.roles)) + allocated(size_of_val(&*self.claims));
        bytes += self.lineage.as_ref().map_or(0, |_| allocated(size_of::<(Lineage, [usize; 2])>()));
        for text in [&self.user, &self.scope].into_iter().chain(&self.roles) {
            bytes += allocated(text.len());
        }
        for (name, value) in &self.claims {
            let own_name = Rc::strong_count(name) == 1;
            bytes += value_bytes(value) + if own_name { allocated(name.len() + 8) } else { 0 };
        }
        if let Some(tokens) = &self.tokens {
            let texts = [&tokens.access, &tokens.id, &tokens.cookies].into_iter().flatten();
            bytes += allocated(size_of_val(&**tokens));
            bytes += texts.map(|text| allocated(text.len())).sum::<usize>();
        }
        bytes
    }
}

impl ClaimSource for Identity {
    fn claim(&self, name: &str) -> Option<&Value> {
        self.claims.iter().find(|(own, _)| **own == *name).map(|(_, value)| value)
    }
}

fn value_bytes(value: &Value) -> usize {
    match value {
        Value::String(text) => allocated(text.capacity()),
        Value::Array(items) => {
            let list = allocated(items.capacity() * size_of::<Value>());
            list + items.iter().map(value_bytes).sum::<usize>()
        }
        Value::Object(fields) => {
            // A B-tree node has room for 11 fields and may be half empty.
            let nodes = fields.len().div_ceil(6) * allocated(12 * size_of::<(String, Value)>());
            let field = |(name, value): (&String, _)| allocated(name.len()) + value_bytes(value);
            nodes + fields.iter().map(field).sum::<usize>()
        }
        _ => 0,
    }
}
