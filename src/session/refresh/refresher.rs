//! Lets the requests on one worker share a refresh.

use std::rc::Rc;

use super::grant;
use super::table::{RefreshTable, Refreshed};
use crate::encoding::{Digest, digest};
use crate::error::{Code, Result};
use crate::limits;
use crate::provider::Provider;
use crate::runtime::{Semaphore, SingleFlight};
use crate::session::contents::Session;
use crate::session::cookie::Site;
use crate::session::cookie::format::Opened;
use crate::session::namespaces::SessionNamespaces;

pub struct Refresher {
    namespaces: Rc<SessionNamespaces>,
    running: SingleFlight<Digest, Rc<Result<Refreshed>>>,
    waiting: Semaphore,
}

impl Refresher {
    pub fn new(namespaces: Rc<SessionNamespaces>) -> Self {
        let waiting = Semaphore::new(limits::WAITING_SESSIONS, "requests waiting for a refresh");
        Self { namespaces, running: SingleFlight::default(), waiting }
    }

    /// Our cookies for a session of Envoy's oauth2 filter.
    pub async fn import(
        &self,
        site: &Site,
        provider: &Provider,
        session: Session,
    ) -> Result<Refreshed> {
        let key = digest(&[b"import", site.name().as_bytes(), session.info.id.as_bytes()]);
        self.once(provider, 0, key, Box::pin(grant::import(provider, site, session))).await
    }

    pub async fn refresh(&self, site: &Site, opened: Opened) -> Result<Refreshed> {
        let Opened { session, provider, secret } = opened;
        let Some(refresh_token) = &session.refresh_token else {
            return Err(Code::SessionExpired
                .because("its tokens are no longer good, and there is no refresh token"));
        };
        // A provider may keep one refresh token for good, so the key also says which refresh it is.
        let key = digest(&[
            site.name().as_bytes(),
            session.info.id.as_bytes(),
            &session.info.issued.to_be_bytes(),
            refresh_token.as_bytes(),
        ]);
        self.once(&provider, secret, key, Box::pin(grant::refresh(&provider, site, session))).await
    }

    /// `secret` is the index of the one that opened the session: during a reload that rotates
    /// secrets, that is the one which the old and the new configuration have in common.
    async fn once(
        &self,
        provider: &Provider,
        secret: usize,
        key: Digest,
        work: impl Future<Output = Result<Refreshed>>,
    ) -> Result<Refreshed> {
        let namespaces = self.namespaces.of(provider);
        let namespace =
            namespaces.get(secret).ok_or_else(|| Code::Internal.because("no such secret"))?;
        // At worst: waits for metadata and keys, the token call, a key fetch, two profile calls.
        let lease = 7 * provider.config.timeout() + limits::KEY_REFETCH;

        let _permit = self.waiting.acquire()?;
        let table = RefreshTable::new(&provider.io, namespace, key);
        let shared = self.running.share(key, async { Rc::new(table.run(lease, work).await) });
        Result::clone(&*shared.await)
    }
}
