//! The configured providers.

use std::rc::Rc;

use super::advice::Advice;
use super::caller::Caller;
use super::key_cache::KeyCache;
use super::provider::Provider;
use super::quota::{Requester, WaitQuota};
use super::signatures::Signatures;
use crate::config::{Config, Opaque, ProviderConfig};
use crate::encoding::Digest;
use crate::error::{Code, Result, quote};
use crate::runtime::{Io, Permit};
use crate::store::Namespace;

pub struct Providers {
    list: Vec<Rc<Provider>>,
    waiting: Rc<WaitQuota>,
}

impl Providers {
    /// `secrets` seal what the providers keep in shared data.
    pub fn new(io: &Rc<Io>, config: &Config, secrets: &[Digest]) -> Result<Self> {
        let waiting = Rc::new(WaitQuota::default());
        let signatures = Rc::new(Signatures::new(io, config)?);
        let resources: Rc<[String]> = config.resources().map(|url| url.as_str().into()).collect();
        // Without sessions there is no secret, and only public documents are stored.
        let secrets = if secrets.is_empty() { &[Digest::default()] } else { secrets };
        let secret = secrets.first().copied().unwrap_or_default();

        let build = |index, own: &Rc<ProviderConfig>, transmitter| {
            let caller = Rc::new(Caller::new(io.clone(), own.clone()));
            // The documents outlive any edit that leaves their source as it is.
            let source = own.key_source();
            let twins =
                config.providers.iter().take(index).filter(|other| other.key_source() == source);
            let number = twins.count().to_string();
            let namespace = |secret: &Digest| {
                Namespace::new(io, &[secret, config.name.as_bytes(), &source, number.as_bytes()])
            };
            let namespaces = secrets.iter().map(namespace).collect();
            let key_cache =
                KeyCache::new(io.clone(), own.clone(), caller.clone(), waiting.clone(), namespaces);
            Rc::new(Provider {
                transmitter,
                index,
                config: own.clone(),
                io: io.clone(),
                key_cache,
                advice: Advice(Namespace::new(
                    io,
                    &[&secret, config.name.as_bytes(), &own.fingerprint],
                )),
                caller,
                signatures: signatures.clone(),
                resources: resources.clone(),
                clock_skew: config.clock_skew_s.into(),
            })
        };
        let mut list = Vec::new();
        for (index, own) in config.providers.iter().enumerate() {
            let transmitter = own.transmitter.as_ref().map(|keys| build(index, keys, None));
            list.push(build(index, own, transmitter));
        }
        Ok(Self { list, waiting })
    }

    pub fn all(&self) -> impl Iterator<Item = &Rc<Provider>> {
        self.list.iter()
    }

    /// Those that log users in.
    pub fn with_login(&self) -> impl Iterator<Item = &Rc<Provider>> {
        self.all().filter(|provider| provider.config.logs_in())
    }

    pub fn with_issuer(&self, issuer: &str) -> impl Iterator<Item = &Rc<Provider>> {
        self.all().filter(move |provider| provider.config.issuer().is(issuer))
    }

    /// The one provider that may be shown `token`: by its prefix, or else the one that takes all.
    pub fn for_opaque_token(&self, token: &str) -> Option<(&Rc<Provider>, Opaque)> {
        let mut fallback = None;
        for provider in self.all() {
            let Some(method) = provider.config.opaque_tokens else { continue };
            let prefixes = &provider.config.opaque_prefixes;
            if prefixes.iter().any(|prefix| token.starts_with(prefix)) {
                return Some((provider, method));
            }
            if prefixes.is_empty() {
                fallback = Some((provider, method));
            }
        }
        fallback
    }

    /// The login provider of this name.
    pub fn named(&self, name: &str) -> Result<&Rc<Provider>> {
        let unknown =
            || Code::BadRequest.because(format!("no provider {} logs users in", quote(name)));
        self.with_login().find(|provider| provider.config.name == name).ok_or_else(unknown)
    }

    /// The named login provider, or the only one. `None` leaves the choice to the user.
    pub fn choose(&self, name: Option<&str>) -> Result<Option<&Rc<Provider>>> {
        match name {
            Some(name) => self.named(name).map(Some),
            None if self.with_login().count() == 1 => Ok(self.with_login().next()),
            None => Ok(None),
        }
    }

    /// A place among the requests that wait for a provider.
    pub fn wait_permit(&self, requester: Requester) -> Result<Permit<'_>> {
        self.waiting.acquire(requester)
    }
}
