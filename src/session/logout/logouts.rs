//! What each kind of logout ends.

use std::rc::Rc;

use super::entries::Entries;
use super::known_sids::KnownSids;
use super::lineage::{Lineage, SessionLineage};
use super::replication::Replication;
use super::revocations::Revocations;
use super::shared::SharedRevocations;
use crate::config::Config;
use crate::error::{Code, Result};
use crate::jose::Verified;
use crate::limits::{self, Millis};
use crate::provider::{Provider, Providers};
use crate::runtime::{ClientAddress, Counter, Io, Semaphore};
use crate::session::contents::{IssuedToken, Session};
use crate::session::revocation_key::RevocationKey;
use crate::session::storage::{SessionStorage, Storage};

/// How long a request waits for the first load from the store, and a logout for its write.
const LOAD_WAIT: Millis = 10_000;
const SEND_WAIT: Millis = 1_000;

pub struct Logouts {
    io: Rc<Io>,
    /// How long a logout is kept.
    retention: Millis,
    /// One for each provider that logs users in.
    all: Vec<ProviderLogouts>,
    waiting: Semaphore,
}

struct ProviderLogouts {
    provider: Rc<Provider>,
    revocations: Rc<SharedRevocations>,
    /// Where front-channel logouts are on.
    known_sids: Option<KnownSids>,
}

impl Logouts {
    pub fn new(
        io: &Rc<Io>,
        config: &Config,
        providers: &Providers,
        storage: &SessionStorage,
    ) -> Self {
        let lifetime = config.session.as_ref().map_or(0, |own| u64::from(own.lifetime_s) * 1000);
        let retention = lifetime.max(limits::LOGOUT_KEPT);
        let grace = providers.all().map(|provider| provider.token_grace()).max().unwrap_or(0);
        let mut all = Vec::new();
        for provider in providers.with_login() {
            let Storage { local, remote } = storage.of(provider);
            let local = Revocations::new(io, local, retention, grace);
            let revocations = Rc::new(SharedRevocations::new(io, local, &remote));
            let frontchannel = config.paths.frontchannel_logout.is_some();
            let known_sids = frontchannel.then(|| KnownSids::new(io.clone(), revocations.clone()));
            all.push(ProviderLogouts { provider: provider.clone(), revocations, known_sids });
        }
        let waiting = Semaphore::new(limits::WAITING_SESSIONS, "requests waiting for the store");
        Self { io: io.clone(), retention, all, waiting }
    }

    /// What the worker must keep running.
    pub fn replications(&self) -> impl Iterator<Item = Rc<Replication>> {
        self.all.iter().flat_map(|own| &own.revocations.replications).cloned()
    }

    /// A replica that has just started must not admit what the others have logged out.
    pub async fn wait_until_loaded(&self) -> Result<()> {
        let ready = || self.replications().all(|replication| replication.is_ready());
        if ready() {
            return Ok(());
        }
        let _permit = self.waiting.acquire()?;
        let start = self.io.now();
        while !ready() {
            if self.io.elapsed(start) > LOAD_WAIT {
                return Err(Code::Overloaded.because("the store's logouts are still being loaded"));
            }
            self.io.sleep(20).await;
        }
        self.catch_up();
        Ok(())
    }

    /// Gives the store a moment to take this worker's logouts, so that they outlive the process.
    pub async fn wait_until_sent(&self) {
        let sending = || self.all.iter().any(|own| own.revocations.is_sending());
        self.io.wait(SEND_WAIT, || (!sending()).then_some(())).await;
    }

    /// This may miss a logout of the last fraction of a second; see [`Self::catch_up`].
    pub fn has_ended(&self, provider: &Provider, lineage: &Lineage) -> bool {
        match lineage {
            Lineage::Session(session) => {
                self.of(provider).ok().is_none_or(|own| own.revocations.local.ends_session(session))
            }
            // Another entry in `providers` than the session's may be the one that checks its token.
            Lineage::Token(token) => self.all.iter().any(|other| {
                let related = other.provider.config.shares_issuer_with(&provider.config);
                other.revocations.local.ends_token(token)
                    || (related && other.revocations.local.ends_origin_of(token))
            }),
            Lineage::None => false,
        }
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.all.iter().for_each(|own| own.revocations.local.catch_up());
    }

    /// A login. It comes after every logout that we know of, whichever replica's clock timed that.
    pub fn begin_session(&self, provider: &Provider, session: &mut Session) -> Result<()> {
        let revocations = &self.of(provider)?.revocations.local;
        revocations.catch_up();
        for logout in
            SessionLineage::of(session).keys().filter_map(|key| revocations.logout_time(key))
        {
            session.info.login = session.info.login.max(logout + 1);
        }

        let Some(sid) = session.info.sid.as_deref().map(RevocationKey::sid) else { return Ok(()) };
        if let Some(known_sids) = &self.of(provider)?.known_sids {
            known_sids.note_login(sid);
        }
        if let Some(logout) = revocations.logout_time(sid) {
            self.record(provider, Entries::of_sessions(vec![(sid.resumed(), logout)]))?;
        }
        Ok(())
    }

    /// Notes that the session's `sid` is real, for a front-channel logout that names nothing else.
    pub fn note_sid(&self, provider: &Provider, session: &Session) {
        if let Ok(ProviderLogouts { known_sids: Some(known_sids), .. }) = self.of(provider)
            && let Some(sid) = &session.info.sid
        {
            known_sids.note_use(RevocationKey::sid(sid));
        }
    }

    /// A front-channel logout.
    pub async fn end_sid(
        &self,
        provider: &Provider,
        sid: &str,
        client: ClientAddress,
    ) -> Result<()> {
        let (own, sid) = (self.of(provider)?, RevocationKey::sid(sid));
        let Some(known_sids) = &own.known_sids else { return Ok(()) };
        if !known_sids.contains(sid, client).await? {
            return own.revocations.local.unconfirmed.insert(&[(sid, self.io.now())]).map(drop);
        }

        // A repeat ends nothing new, and must not add to the store, unless a login has followed.
        let sessions = &own.revocations.local.sessions;
        sessions.catch_up();
        if sessions.get(sid).is_some() && sessions.get(sid.resumed()) < sessions.get(sid) {
            return Ok(());
        }
        self.io.metrics.count(Counter::Logouts);
        self.record(provider, Entries::of_sessions(vec![(sid, self.io.now())]))
    }

    /// The user's own logout. Returns false if the session had been logged out before.
    pub fn end_session(&self, provider: &Provider, session: &Session) -> Result<bool> {
        self.catch_up();
        let mut entries = self.remains_of(provider, session)?;
        let first_time = !entries.sessions.is_empty();
        if first_time {
            let sid = session.info.sid.as_deref().map(RevocationKey::sid);
            entries.sessions.extend(sid.map(|sid| (sid, self.logout_time(session))));
            self.io.metrics.count(Counter::Logouts);
        }
        self.record(provider, entries)?;
        Ok(first_time)
    }

    /// Ends `old`, apart from what `new` has in common with it.
    pub fn replace_session(&self, provider: &Provider, old: &Session, new: &Session) -> Result<()> {
        self.catch_up();
        let mut entries = self.remains_of(provider, old)?;
        let kept = new.issued_tokens(self.io.now(), 0);
        entries.tokens.retain(|(key, _)| kept.iter().all(|token| token.key != *key));
        if let Some(sid) = &old.info.sid
            && old.info.sid != new.info.sid
            && !entries.sessions.is_empty()
        {
            entries.sessions.push((RevocationKey::sid(sid), self.logout_time(old)));
        }
        self.record(provider, entries)
    }

    /// For the cookies of a session that has ended. A logout that came without them, from the
    /// provider or with older ones, could not name the tokens in them.
    pub fn end_remains(&self, provider: &Provider, session: &Session) -> Result<()> {
        let revocations = &self.of(provider)?.revocations.local;
        let confirmed = revocations.unconfirmed_logout(&SessionLineage::of(session));
        let news = confirmed.filter(|&(sid, at)| revocations.sessions.get(sid) < Some(at));
        let tokens = self.remains_of(provider, session)?.tokens;
        self.record(
            provider,
            Entries { tokens, ..Entries::of_sessions(news.into_iter().collect()) },
        )
    }

    /// A back-channel logout.
    pub fn end_by_token(&self, provider: &Provider, token: &Verified) -> Result<()> {
        let claims = token.claims();
        // A replay must not end the sessions that began after the real logout.
        let seen = RevocationKey::logout_token(&serde_json::to_string(claims).unwrap_or_default());
        if self.of(provider)?.revocations.local.sessions.contains(seen) {
            return Ok(());
        }

        let sid = claims.text("sid").map(RevocationKey::sid);
        let subject = match sid {
            Some(_) => claims.text("sub").map(RevocationKey::subject_without_sid),
            None => claims.text("sub").map(RevocationKey::subject),
        };
        let keys = [sid, subject, Some(seen)].into_iter().flatten();
        let sessions = keys.map(|key| (key, self.io.now())).collect();
        self.io.metrics.count(Counter::Logouts);
        self.record(provider, Entries::of_sessions(sessions))
    }

    /// The session and its tokens, as far as they are not in the tables yet.
    fn remains_of(&self, provider: &Provider, session: &Session) -> Result<Entries> {
        let revocations = &self.of(provider)?.revocations.local;
        let mut entries = Entries::default();
        let own = RevocationKey::session(&session.info.id);
        if revocations.sessions.get(own).is_none() {
            entries.sessions.push((own, self.logout_time(session)));
        }
        for token in session.issued_tokens(self.io.now(), provider.token_grace() / 1000) {
            if revocations.tokens.get(token.key).is_none() {
                let expires = match token.expires {
                    IssuedToken::NEVER => self.io.now() + self.retention,
                    seconds => seconds * 1000,
                };
                entries.tokens.push((token.key, expires));
            }
        }
        Ok(entries)
    }

    /// The login may have been on a replica whose clock is ahead.
    fn logout_time(&self, session: &Session) -> Millis {
        self.io.now().max(session.info.login)
    }

    fn record(&self, provider: &Provider, entries: Entries) -> Result<()> {
        self.of(provider)?.revocations.record(entries)
    }

    fn of(&self, provider: &Provider) -> Result<&ProviderLogouts> {
        let found = self.all.iter().find(|own| own.provider.index == provider.index);
        found.ok_or_else(|| Code::Internal.because("no such login provider"))
    }
}
