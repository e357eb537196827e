//! One provider's keys, and the metadata that leads to them.
//!
//! One [`FetchState`] in shared data holds the last good documents, so the process makes each
//! fetch once, all workers see a change at the same time, and a VM that is reloaded during an
//! outage starts with the keys that its predecessor had.

use std::cell::RefCell;
use std::rc::Rc;

use super::caller::Caller;
use super::fetch_state::{FetchReason, FetchState, Fetched};
use super::protocol::description::SAYING;
use super::protocol::keys;
use super::protocol::metadata::{self, Metadata};
use super::quota::{CallPurpose, Requester, WaitQuota};
use crate::config::ProviderConfig;
use crate::error::{Code, Failure, Result};
use crate::http::Url;
use crate::jose::{KeySet, KeySetId};
use crate::limits::{self, Millis};
use crate::runtime::{Io, Response, Semaphore, Series, Version, warn};
use crate::store::{Lease, Namespace};

const SLOT: &str = "fetch state";
/// A worker that has not renewed its lease on a fetch for this long is taken for dead.
const TERM: Millis = 3_000;
/// How often a worker looks at the shared state: always, and while requests wait.
const IDLE_POLL: Millis = 250;
const BUSY_POLL: Millis = 5;

pub struct KeyCache {
    io: Rc<Io>,
    config: Rc<ProviderConfig>,
    caller: Rc<Caller>,
    waiting: Rc<WaitQuota>,
    /// One for each session secret. The first is in use, and starts from what another has.
    namespaces: Vec<Namespace>,
    /// Requests that wait for a key that we do not have.
    awaiting_rotation: Semaphore,
    mirror: RefCell<Mirror>,
}

/// This worker's copy of the shared state, with the documents parsed.
#[derive(Default)]
struct Mirror {
    state: FetchState,
    version: Version,
    read_at: Millis,
    metadata: Option<Rc<Metadata>>,
    keys: Option<Rc<KeySet>>,
}

impl KeyCache {
    pub fn new(
        io: Rc<Io>,
        config: Rc<ProviderConfig>,
        caller: Rc<Caller>,
        waiting: Rc<WaitQuota>,
        namespaces: Vec<Namespace>,
    ) -> Self {
        let metadata = (!config.discovers()).then(|| Rc::new(Metadata::given(&config)));
        let mirror = Mirror { metadata, keys: config.inline_keys.clone(), ..Mirror::default() };
        let awaiting_rotation = Semaphore::new(usize::MAX, "requests");
        Self {
            io,
            config,
            caller,
            waiting,
            namespaces,
            awaiting_rotation,
            mirror: RefCell::new(mirror),
        }
    }

    pub fn key_set_id(&self) -> Option<KeySetId> {
        self.mirror.borrow().keys.as_ref().map(|keys| KeySetId::of(keys))
    }

    /// Why the last fetch failed, if it did.
    pub fn problem(&self) -> Option<Failure> {
        self.mirror.borrow().state.problem.clone()
    }

    /// Whether a request on this worker waits for a fetch of rotated keys.
    pub fn awaits_rotation(&self) -> bool {
        self.awaiting_rotation.is_in_use()
    }

    /// Fetches at start-up, on schedule, and again after failures.
    pub async fn keep_fresh(&self) {
        if !self.config.discovers() && !self.config.fetches_keys() {
            return;
        }
        self.take_over();
        let start = self.io.now();
        while !self.io.is_closing() {
            self.sync();
            self.measure_overdue(start);
            let due = |state: &FetchState| state.is_due(self.io.now(), self.period());
            self.fetch_if(FetchReason::Scheduled, due).await;
            self.io.sleep(IDLE_POLL).await;
        }
    }

    /// Keys that have never come were due at the `start`.
    fn measure_overdue(&self, start: Millis) {
        if !self.config.fetches_keys() {
            return;
        }
        let state = &self.mirror.borrow().state;
        let due = if state.keys.is_some() { state.keys_at + self.period() } else { start };
        let series = Series::KeysOverdue { provider: &self.config.name };
        self.io.metrics.labelled.set(series, self.io.now().saturating_sub(due) / 1000);
    }

    pub async fn metadata(&self, requester: Requester) -> Result<Rc<Metadata>> {
        self.wait_for(requester, |mirror| mirror.metadata.clone()).await
    }

    pub async fn keys(&self, requester: Requester) -> Result<Rc<KeySet>> {
        self.wait_for(requester, |mirror| mirror.keys.clone()).await
    }

    /// Keys other than `tried`, or `None` once it is clear that there are none: because the keys
    /// were fetched after `since`, when the token existed, or because it is too soon to ask.
    /// A trusted requester waits until it is not too soon.
    pub async fn other_keys(
        &self,
        requester: Requester,
        tried: &KeySet,
        since: Millis,
    ) -> Result<Option<Rc<KeySet>>> {
        if !self.config.fetches_keys() {
            return Ok(None);
        }
        let _permits = (self.waiting.acquire(requester)?, self.awaiting_rotation.acquire()?);
        let start = self.io.now();
        let since = since.min(start);
        loop {
            self.sync_if_stale();
            let keys = self.mirror.borrow().keys.clone();
            if let Some(other) = keys.filter(|keys| keys.digest != tried.digest) {
                return Ok(Some(other));
            }
            if self.mirror.borrow().state.keys_at >= since {
                return Ok(None);
            }
            if self.no_fetch_will_come(requester, since) {
                return self.problem().map_or(Ok(None), Err);
            }
            if self.io.elapsed(start) > limits::KEY_REFETCH + self.config.timeout() {
                return Err(self.not_in());
            }

            let due = |state: &FetchState| state.may_demand(self.io.now()) && state.keys_at < since;
            if !self.fetch_if(FetchReason::UnknownKey, due).await {
                self.io.sleep(BUSY_POLL).await;
            }
        }
    }

    fn no_fetch_will_come(&self, requester: Requester, since: Millis) -> bool {
        let state = &self.mirror.borrow().state;
        let too_soon = requester != Requester::Trusted && !state.may_demand(self.io.now());
        (state.tried_at >= since || too_soon) && self.is_idle()
    }

    /// Whether no worker has a fetch in hand, and none has ended since our last look.
    fn is_idle(&self) -> bool {
        self.namespaces.first().is_none_or(|shared| {
            let mut seen = self.mirror.borrow().version;
            !shared.lease(SLOT.as_bytes()).is_held()
                && shared.read_if_changed::<()>(SLOT, &mut seen).is_none()
        })
    }

    async fn wait_for<T>(&self, requester: Requester, pick: fn(&Mirror) -> Option<T>) -> Result<T> {
        if let Some(found) = pick(&self.mirror.borrow()) {
            return Ok(found);
        }
        let _permit = self.waiting.acquire(requester)?;
        let start = self.io.now();
        loop {
            self.sync_if_stale();
            if let Some(found) = pick(&self.mirror.borrow()) {
                return Ok(found);
            }
            if self.io.elapsed(start) >= self.config.timeout() {
                return Err(self.not_in());
            }
            self.io.sleep(BUSY_POLL).await;
        }
    }

    fn not_in(&self) -> Failure {
        self.problem().unwrap_or_else(|| {
            Code::ProviderUnavailable
                .because(format!("the metadata or keys of {} are not in yet", self.config.name))
        })
    }

    fn period(&self) -> Millis {
        u64::from(self.config.keys_refresh_s) * 1000
    }

    /// Starts from what an earlier configuration has fetched, and asks again if the settings differ.
    fn take_over(&self) {
        let _ = self.update(|state: &mut FetchState| {
            let mut others =
                self.namespaces.iter().skip(1).map(|other| other.read::<FetchState>(SLOT));
            if state.tried_at == 0
                && let Some(earlier) = others.find(|other| other.tried_at > 0)
            {
                *state = earlier.into_documents();
            }
            state.adopt(self.config.fingerprint)
        });
    }

    fn update(&self, change: impl FnMut(&mut FetchState) -> bool) -> Result<bool> {
        self.namespaces.first().map_or(Ok(false), |namespace| namespace.update(SLOT, change))
    }

    fn sync_if_stale(&self) {
        if self.io.elapsed(self.mirror.borrow().read_at) >= BUSY_POLL {
            self.sync();
        }
    }

    fn sync(&self) {
        let mirror = &mut *self.mirror.borrow_mut();
        mirror.read_at = self.io.now();
        let Some(namespace) = self.namespaces.first() else { return };
        let Some(state) = namespace.read_if_changed::<FetchState>(SLOT, &mut mirror.version) else {
            return;
        };

        if self.config.discovers()
            && state.discovery != mirror.state.discovery
            && let Some(body) = state.discovery.clone()
            && let Ok(metadata) = metadata::parse(&self.config, &Response { status: 200, body })
        {
            mirror.metadata = Some(Rc::new(metadata));
        }
        if state.keys != mirror.state.keys
            && let Some(keys) = state.keys.as_deref().and_then(KeySet::parse)
        {
            mirror.keys = Some(Rc::new(keys));
        }
        mirror.state = state;
    }

    /// Fetches if that is `due` and no other worker is at it. Returns whether it did.
    async fn fetch_if(&self, reason: FetchReason, due: impl Fn(&FetchState) -> bool) -> bool {
        let is_due = due(&self.mirror.borrow().state);
        let Some(shared) = self.namespaces.first().filter(|_| is_due) else { return false };
        let Ok(Some(lease)) = Lease::acquire(&self.io, shared.lease(SLOT.as_bytes()), TERM).await
        else {
            return false;
        };

        let begun = self.update(|state: &mut FetchState| {
            let is_due = due(state);
            state.begin(reason, self.io.now());
            is_due
        });
        self.sync();
        if begun == Ok(true) {
            lease.hold(self.fetch(reason)).await;
        }
        lease.release().await;
        begun == Ok(true)
    }

    async fn fetch(&self, reason: FetchReason) {
        let started = self.io.now();
        let mut fetched = Fetched { reason, started, discovery: None, keys: None, problem: None };
        let mut metadata = self.mirror.borrow().metadata.clone();
        if reason == FetchReason::Scheduled && self.config.discovers() {
            match self.discover().await {
                Ok((parsed, document)) => {
                    metadata = Some(Rc::new(parsed));
                    fetched.discovery = Some(document);
                }
                Err(failure) => fetched.problem = Some(failure),
            }
        }

        if self.config.fetches_keys()
            && let Some(url) = metadata.as_ref().and_then(|known| known.endpoints.jwks_uri.as_ref())
        {
            let problem = match self.get(url, keys::MEDIA_TYPES, keys::parse).await {
                Ok(keys) => {
                    fetched.keys = Some(keys.document);
                    keys.problem
                }
                Err(failure) => Some(failure),
            };
            fetched.problem = fetched.problem.or(problem);
        }
        self.publish(&fetched);
    }

    fn publish(&self, fetched: &Fetched) {
        // The provider's own words may have a time or a trace id in them.
        let gist = |failure: &Failure| failure.cause.split(SAYING).next().map(String::from);
        if let Some(problem) = &fetched.problem
            && self.problem().is_none_or(|last| gist(&last) != gist(problem))
        {
            warn(problem);
        }
        let stored = self.update(|state: &mut FetchState| {
            state.finish(fetched, self.period());
            true
        });
        if let Err(failure) = stored {
            warn(failure);
        }
        self.sync();
    }

    /// The metadata, and the document that it is from.
    async fn discover(&self) -> Result<(Metadata, Vec<u8>)> {
        let urls = self.config.discovery_urls();
        let parse = |response: &Response| match response.status {
            404 => Ok(None),
            _ => Ok(Some((metadata::parse(&self.config, response)?, response.body.clone()))),
        };
        for url in &urls {
            if let Some(found) = self.get(url, "application/json", parse).await? {
                return Ok(found);
            }
        }
        let tried: Vec<String> = urls.iter().map(ToString::to_string).collect();
        let cause = format!("discovery answered 404 at {}", tried.join(" and "));
        Err(self.caller.named(Code::ProviderMisconfigured.because(cause)))
    }

    async fn get<T>(
        &self,
        url: &Url,
        accept: &str,
        parse: impl FnOnce(&Response) -> Result<T>,
    ) -> Result<T> {
        let build = || Ok(metadata::fetch(&self.config, url, accept));
        self.caller.call(CallPurpose::Documents, Requester::Trusted, build, parse).await
    }
}
