//! One provider's metadata and keys.
//!
//! One record in shared data holds the last good documents and the state of fetching, so the
//! process makes each fetch once, all workers see a change at the same time, and a VM that is
//! reloaded during an outage starts with the keys that its predecessor had.

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Space;
use crate::config::Provider;
use crate::encoding::Digest;
use crate::error::{Code, Failure, Result};
use crate::idp::{Asker, Idp, Lane};
use crate::jose::KeySet;
use crate::limits;
use crate::provider::{self, Metadata, metadata};
use crate::runtime::{Level, Millis, Version};

const SLOT: &str = "directory";
/// How often a worker looks at the record: always, and while requests wait.
const IDLE_POLL: Millis = 250;
const BUSY_POLL: Millis = 5;
/// Retries start quickly and slow down to this, counted from the start of the last attempt.
const SLOWEST_RETRY: Millis = 2_000;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Record {
    metadata: Option<Metadata>,
    keys: Option<Vec<u8>>,
    /// When the fetch that brought `keys` began.
    keys_at: Millis,
    /// When the last fetch began, and the last one that a token asked for.
    tried_at: Millis,
    demanded_at: Millis,
    /// When the next regular fetch is due.
    due_at: Millis,
    /// Until when a worker has a fetch in hand.
    busy_until: Millis,
    /// Fetches that failed in a row, and why the last one did.
    failures: u32,
    problem: Option<Failure>,
}

#[derive(Default)]
struct Local {
    record: Record,
    version: Version,
    read_at: Millis,
    metadata: Option<Rc<Metadata>>,
    keys: Option<Rc<KeySet>>,
}

pub struct Directory {
    space: Space,
    local: RefCell<Local>,
}

impl Directory {
    pub fn new(provider: &Provider, space: Space) -> Self {
        let metadata = (!provider.discovers()).then(|| Rc::new(provider.given()));
        let local = Local { metadata, keys: provider.inline_keys.clone(), ..Local::default() };
        Self { space, local: RefCell::new(local) }
    }

    pub fn keys_digest(&self) -> Option<Digest> {
        self.local.borrow().keys.as_ref().map(|keys| keys.digest)
    }

    /// Why the last fetch failed, if it did.
    pub fn problem(&self) -> Option<Failure> {
        self.local.borrow().record.problem.clone()
    }
}

impl Idp<'_> {
    /// Fetches at start-up, on schedule, and again after failures. It never returns.
    pub async fn keep_directory_fresh(self) {
        let io = self.io();
        loop {
            self.sync();
            // A time far ahead means that the clock was set back.
            let longest = u64::from(self.config.keys_refresh_s) * 1000;
            let due = |record: &Record| {
                record.due_at <= io.now() || record.due_at > io.now() + longest + SLOWEST_RETRY
            };
            if self.claim(due, false) {
                self.fetch(true).await;
            }
            io.sleep(IDLE_POLL).await;
        }
    }

    pub async fn metadata(self) -> Result<Rc<Metadata>> {
        self.wait_for(|local| local.metadata.clone()).await
    }

    pub async fn keys(self) -> Result<Rc<KeySet>> {
        self.wait_for(|local| local.keys.clone()).await
    }

    /// Keys other than `tried`, or `None` once it is clear that there are none: because the keys
    /// were fetched after `since`, when the token existed, or because it is too soon to ask.
    /// A trusted asker waits until it is not too soon.
    pub async fn other_keys(self, tried: &KeySet, since: Millis) -> Result<Option<Rc<KeySet>>> {
        if !self.config.fetches_keys() {
            return Ok(None);
        }
        let (io, directory) = (self.io(), &self.state.directory);
        let _seat = self.seat()?;
        let start = io.now();
        let since = since.min(start);
        loop {
            self.sync_if_older_than(BUSY_POLL);
            let allowed =
                |record: &Record| io.now().abs_diff(record.demanded_at) >= limits::KEY_REFETCH;
            {
                let Local { record, keys, .. } = &*directory.local.borrow();
                let idle = record.busy_until <= io.now();
                let last_word =
                    record.tried_at >= since || (self.asker != Asker::Trusted && !allowed(record));
                match keys {
                    Some(keys) if keys.digest != tried.digest => return Ok(Some(keys.clone())),
                    _ if record.keys_at >= since => return Ok(None),
                    _ if idle && last_word => return record.problem.clone().map_or(Ok(None), Err),
                    _ if io.now().abs_diff(start) > limits::KEY_REFETCH + self.timeout() => {
                        return Err(self.not_in());
                    }
                    _ => {}
                }
            }
            if self.claim(|record| allowed(record) && record.keys_at < since, true) {
                self.fetch(false).await;
            } else {
                io.sleep(BUSY_POLL).await;
            }
        }
    }

    async fn wait_for<T>(self, pick: impl Fn(&Local) -> Option<T>) -> Result<T> {
        let (io, directory) = (self.io(), &self.state.directory);
        let start = io.now();
        let mut seat = None;
        loop {
            if let Some(found) = pick(&directory.local.borrow()) {
                return Ok(found);
            }
            if io.now().abs_diff(start) >= self.timeout() {
                return Err(self.not_in());
            }
            match seat {
                None => seat = Some(self.seat()?),
                Some(_) => io.sleep(BUSY_POLL).await,
            }
            self.sync_if_older_than(BUSY_POLL);
        }
    }

    fn not_in(self) -> Failure {
        self.state.directory.problem().unwrap_or_else(|| {
            Code::ProviderUnavailable
                .because(format!("the metadata or keys of {} are not in yet", self.config.name))
        })
    }

    fn sync_if_older_than(self, age: Millis) {
        if self.io().now().abs_diff(self.state.directory.local.borrow().read_at) >= age {
            self.sync();
        }
    }

    fn sync(self) {
        let directory = &self.state.directory;
        let local = &mut *directory.local.borrow_mut();
        local.read_at = self.io().now();
        let changed =
            directory.space.read_if_changed::<Record>(self.io(), SLOT, &mut local.version);
        let Some(record) = changed else { return };
        if let Some(metadata) = &record.metadata {
            local.metadata = Some(Rc::new(metadata.clone()));
        }
        if record.keys != local.record.keys
            && let Some(keys) = record.keys.as_ref().and_then(|keys| KeySet::parse(keys))
        {
            local.keys = Some(Rc::new(keys));
        }
        local.record = record;
    }

    /// Takes the next fetch in hand, if it is `due` and no other worker has.
    fn claim(self, due: impl Fn(&Record) -> bool, demanded: bool) -> bool {
        let (io, directory) = (self.io(), &self.state.directory);
        // Up to three calls: two places for metadata, then the keys.
        let lease = 3 * self.timeout() + 1_000;
        let free = |record: &Record| {
            due(record)
                && (record.busy_until <= io.now() || record.busy_until > io.now() + 2 * lease)
        };
        let take = |record: &mut Record| {
            let taken = free(record);
            (record.tried_at, record.busy_until) = (io.now(), io.now() + lease);
            record.demanded_at = if demanded { io.now() } else { record.demanded_at };
            taken
        };
        let seems_free = free(&directory.local.borrow().record);
        let taken = seems_free && directory.space.update(io, SLOT, take).unwrap_or(false);
        if seems_free {
            self.sync();
        }
        taken
    }

    async fn fetch(self, regular: bool) {
        let (io, directory) = (self.io(), &self.state.directory);
        let start = io.now();
        let metadata = match regular && self.config.discovers() {
            true => self.discover().await.map(Some),
            false => Ok(None),
        };
        let known = directory.local.borrow().metadata.clone();
        let current = metadata.as_ref().ok().and_then(Option::as_ref).or(known.as_deref());
        let keys = match current
            .and_then(|m| m.jwks_uri.as_ref())
            .filter(|_| self.config.fetches_keys())
        {
            Some(url) => self
                .ask(Lane::Directory, || Ok(provider::get(url)), provider::keys::parse)
                .await
                .map(Some),
            None => Ok(None),
        };
        let unusable = keys.as_ref().ok().and_then(|fetched| fetched.as_ref()?.problem.as_ref());
        let problem = metadata.as_ref().err().or(keys.as_ref().err()).or(unusable);
        if let Some(problem) =
            problem.filter(|&problem| Some(problem) != directory.problem().as_ref())
        {
            io.host.log(Level::Warn, &problem.to_string());
        }
        let stored = directory.space.update(io, SLOT, |record: &mut Record| {
            if let Ok(Some(metadata)) = &metadata {
                record.metadata = Some(metadata.clone());
            }
            if let Ok(Some(keys)) = &keys {
                (record.keys, record.keys_at) = (Some(keys.document.clone()), start);
            }
            record.failures = if problem.is_some() { record.failures.saturating_add(1) } else { 0 };
            record.due_at = match problem {
                Some(_) => start + (100 << record.failures.min(8)).min(SLOWEST_RETRY),
                None if regular => start + u64::from(self.config.keys_refresh_s) * 1000,
                None => record.due_at,
            };
            (record.problem, record.busy_until) = (problem.cloned(), 0);
            true
        });
        if let Err(failure) = stored {
            io.host.log(Level::Warn, &failure.to_string());
        }
        self.sync();
    }

    async fn discover(self) -> Result<Metadata> {
        let urls = self.config.discovery_urls();
        for url in &urls {
            let parse = |response: &_| metadata::parse(self.config, response);
            if let Some(metadata) =
                self.ask(Lane::Directory, || Ok(provider::get(url)), parse).await?
            {
                return Ok(metadata);
            }
        }
        let tried: Vec<String> = urls.iter().map(ToString::to_string).collect();
        let cause = format!(
            "provider {}: discovery answered 404 at {}",
            self.config.name,
            tried.join(" and ")
        );
        Err(Code::ProviderMisconfigured.because(cause))
    }
}
