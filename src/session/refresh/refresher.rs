//! Runs each refresh apart from the requests that wait for it, so that it outlasts them.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;

use super::fleet::FleetRefresh;
use super::grant;
use super::table::{CachedResult, RefreshTable, Refreshed};
use crate::encoding::{Digest, digest};
use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::provider::Provider;
use crate::runtime::{Semaphore, Task};
use crate::session::contents::Session;
use crate::session::cookie::Site;
use crate::session::cookie::format::Opened;
use crate::session::storage::SessionStorage;
use crate::store::Etcd;

type Outcome = Rc<OnceCell<Result<Refreshed>>>;

pub struct Refresher {
    storage: Rc<SessionStorage>,
    running: Rc<RefCell<HashMap<Digest, Outcome>>>,
    waiting: Semaphore,
}

impl Refresher {
    pub fn new(storage: Rc<SessionStorage>) -> Self {
        let waiting = Semaphore::new(limits::WAITING_SESSIONS, "requests waiting for a refresh");
        Self { storage, running: Rc::default(), waiting }
    }

    /// Our cookies for a session of Envoy's oauth2 filter.
    pub async fn import(
        &self,
        site: &Site,
        provider: &Rc<Provider>,
        session: Session,
    ) -> Result<Refreshed> {
        let key = digest(&[b"import", site.name().as_bytes(), session.info.id.as_bytes()]);
        let work = Box::pin(grant::import(provider.clone(), site.clone(), session));
        self.once(provider, 0, key, work).await
    }

    pub async fn refresh(&self, site: &Site, opened: Opened) -> Result<Refreshed> {
        let Opened { session, provider, secret } = opened;
        if session.refresh_token.is_none() {
            return Err(Code::SessionExpired
                .because("its tokens are no longer good, and there is no refresh token"));
        }
        let key = key_of(site, &session, session.info.issued);
        let work = Box::pin(grant::refresh(provider.clone(), site.clone(), session));
        self.once(&provider, secret, key, work).await
    }

    /// What a refresh of these cookies has given, if that is still kept. It starts none.
    pub async fn kept(
        &self,
        site: &Site,
        provider: &Provider,
        session: &Session,
    ) -> Option<Refreshed> {
        let key = key_of(site, session, session.info.issued);
        let storage = self.storage.of(provider);
        for namespace in storage.local.iter() {
            if let Some(Ok(refreshed)) = RefreshTable::new(&site.io, namespace, key).find() {
                return Some(refreshed);
            }
        }
        for remote in storage.remote.iter() {
            if let Some(refreshed) = FleetRefresh::new(&site.io, remote, key).kept().await {
                return Some(refreshed);
            }
        }
        None
    }

    /// The browser has shown this session, so the one that it came from can soon be refused.
    pub fn note_shown(&self, site: &Site, Opened { session, provider, .. }: &Opened) {
        let recent = site.io.elapsed(session.info.issued) < limits::REFRESH_KEPT;
        let Some(earlier) = session.history.refreshed_from.filter(|_| recent) else { return };
        let key = key_of(site, session, earlier);
        let storage = self.storage.of(provider);
        for (secret, namespace) in storage.local.iter().enumerate() {
            if RefreshTable::new(&site.io, namespace, key).shorten() {
                let (io, remotes) = (site.io.clone(), storage.remote.clone());
                site.io.spawn(async move {
                    if let Some(remote) = remotes.get(secret) {
                        FleetRefresh::new(&io, remote, key).shorten().await;
                    }
                });
            }
        }
    }

    /// `secret` is the index of the one that opened the session: during a reload that rotates
    /// secrets, that is the one which the old and the new configuration have in common.
    async fn once(
        &self,
        provider: &Provider,
        secret: usize,
        key: Digest,
        work: Task<Result<Refreshed>>,
    ) -> Result<Refreshed> {
        let _permit = self.waiting.acquire()?;
        let running = self.running.borrow().get(&key).cloned();
        let outcome = match running {
            Some(outcome) => outcome,
            None => self.start(provider, secret, key, work)?,
        };

        let mut patience = provider.config.timeout();
        if !self.storage.of(provider).remote.is_empty() {
            patience += Etcd::PATIENCE;
        }
        let mut result = provider.io.wait(patience, || outcome.get()).await;
        if result.is_none() && provider.key_cache.awaits_rotation() {
            result = provider.io.wait(limits::KEY_REFETCH + patience, || outcome.get()).await;
        }
        result.cloned().unwrap_or_else(|| {
            let name = &provider.config.name;
            Err(Code::ProviderUnavailable.because(format!(
                "provider {name}: the refresh is late, and its result will be kept"
            )))
        })
    }

    fn start(
        &self,
        provider: &Provider,
        secret: usize,
        key: Digest,
        work: Task<Result<Refreshed>>,
    ) -> Result<Outcome> {
        if self.running.borrow().len() >= limits::WAITING_SESSIONS {
            return Err(
                Code::Overloaded.because("this worker already has too many refreshes under way")
            );
        }
        let outcome = Outcome::default();
        self.running.borrow_mut().insert(key, outcome.clone());

        let (io, storage) = (provider.io.clone(), self.storage.of(provider));
        let (running, result) = (self.running.clone(), outcome.clone());
        provider.io.spawn(async move {
            let work = async {
                let result = work.await;
                CachedResult::new(result, io.now())
            };
            let among_replicas = async {
                match storage.remote.get(secret) {
                    Some(remote) => FleetRefresh::new(&io, remote, key).once(work).await,
                    None => work.await,
                }
            };
            let _ = result.set(match storage.local.get(secret) {
                Some(namespace) => {
                    RefreshTable::new(&io, namespace, key).once(among_replicas).await
                }
                None => Err(Code::Internal.because("no such secret")),
            });
            running.borrow_mut().remove(&key);
        });
        Ok(outcome)
    }
}

/// Names the refresh of the cookies that were issued for `session` at that time.
fn key_of(site: &Site, session: &Session, issued: Millis) -> Digest {
    digest(&[site.name().as_bytes(), session.info.id.as_bytes(), &issued.to_be_bytes()])
}
