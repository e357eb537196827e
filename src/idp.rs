//! A provider at run time: calls to it, within quotas, and checks of its tokens.

use crate::config::{Config, Provider};
use crate::error::{Code, Result};
use crate::gate::Gate;
use crate::jose::{Checked, Expected, Jwt, Purpose, Verified};
use crate::limits;
use crate::provider::metadata::needed;
use crate::provider::profile::{self, Profile};
use crate::provider::{Client, Metadata};
use crate::runtime::{
    Call, CallError, Counter, FairBudget, Histogram, Io, Millis, Response, Seat, Seats, Source,
};
use crate::session::Keys;
use crate::state::{Directory, Logouts, Mark, Marks, Space};

#[derive(Clone, Copy)]
pub struct Idp<'a> {
    pub gate: &'a Gate,
    pub index: usize,
    pub config: &'a Provider,
    pub state: &'a IdpState,
    pub asker: Asker,
}

/// On whose behalf a wait or a call is.
#[derive(Clone, Copy, PartialEq)]
pub enum Asker {
    /// An authentic session, or a token straight from the provider.
    Trusted,
    /// Anyone, from this address.
    Stranger(Source),
}

pub struct IdpState {
    pub directory: Directory,
    /// For what concerns its sessions: one for each session secret.
    pub spaces: Vec<Space>,
    pub logouts: Logouts,
    session_calls: Seats,
    start: Quota,
    redeem: Quota,
    lookup: Quota,
    spa: Quota,
}

/// Why a call is made. Each lane has its own quota, so that none can crowd out another.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    /// Metadata and keys, which pace themselves.
    Directory,
    /// For someone who has logged in: refresh, userinfo, revocation.
    Session,
    /// Before a login. It succeeds for anyone, so success earns nothing back.
    Start,
    Redeem,
    Lookup,
    Spa,
}

struct Quota {
    seats: Seats,
    budget: FairBudget,
}

impl IdpState {
    /// Sessions' shared data belongs to whoever accepts the same cookies, so it survives any
    /// other change to the configuration.
    pub fn new(config: &Config, provider: &Provider, keys: &[Keys]) -> Self {
        let name = config.name.as_bytes();
        let [issuer, client] = provider.binding();
        let cookie = config.session.as_ref().map_or("", |session| &session.cookie_names.hmac);
        let space =
            |keys: &Keys| Space::new(&[&keys.shared, name, issuer, client, cookie.as_bytes()]);
        let secret = keys.first().map(|keys| keys.shared).unwrap_or_default();
        let lifetime =
            config.session.as_ref().map_or(0, |session| u64::from(session.lifetime_s) * 1000);
        let quota = |what| Quota {
            seats: Seats::new(limits::STRANGER_CALLS, what),
            budget: FairBudget::new(limits::STRANGER_BURST, limits::STRANGER_RATE, 1),
        };
        Self {
            directory: Directory::new(
                provider,
                Space::new(&[&secret, name, &provider.fingerprint]),
            ),
            spaces: keys.iter().filter(|_| provider.logs_in()).map(space).collect(),
            logouts: Logouts::new(lifetime),
            session_calls: Seats::new(limits::SESSION_CALLS, "calls in flight for sessions"),
            start: quota("calls in flight that start a login"),
            redeem: quota("codes being redeemed"),
            lookup: quota("tokens being looked up"),
            spa: quota("calls in flight for single-page apps"),
        }
    }
}

impl<'a> Idp<'a> {
    pub fn io(self) -> &'a Io {
        &self.gate.io
    }

    pub fn trusted(self) -> Self {
        Self { asker: Asker::Trusted, ..self }
    }

    /// The host tells the client's address only before a request's first wait.
    pub fn for_client(self) -> Self {
        Self { asker: Asker::Stranger(self.io().source()), ..self }
    }

    /// A place among the waiting requests. Strangers cannot take those of sessions.
    pub fn seat(self) -> Result<Seat<'a>> {
        match self.asker {
            Asker::Trusted => self.gate.waiting_sessions.take(),
            Asker::Stranger(_) => self.gate.waiting.take(),
        }
    }

    pub fn timeout(self) -> Millis {
        self.config.timeout_ms.into()
    }

    pub fn client(self, metadata: &'a Metadata) -> Client<'a> {
        Client { provider: self.config, metadata, io: self.io() }
    }

    /// Makes a call and parses its reply. The call is built only once the quota allows it,
    /// since building may mean signing.
    pub async fn ask<T>(
        self,
        lane: Lane,
        build: impl FnOnce() -> Result<Call>,
        parse: impl FnOnce(&Response) -> Result<T>,
    ) -> Result<T> {
        let result = self.ask_within_quota(lane, build, parse).await;
        result.map_err(|mut failure| {
            failure.cause = format!("provider {}: {}", self.config.name, failure.cause);
            failure
        })
    }

    async fn ask_within_quota<T>(
        self,
        lane: Lane,
        build: impl FnOnce() -> Result<Call>,
        parse: impl FnOnce(&Response) -> Result<T>,
    ) -> Result<T> {
        let (io, state) = (self.io(), self.state);
        let quota = match lane {
            Lane::Directory | Lane::Session => None,
            Lane::Start => Some(&state.start),
            Lane::Redeem => Some(&state.redeem),
            Lane::Lookup => Some(&state.lookup),
            Lane::Spa => Some(&state.spa),
        };
        let seats = quota
            .map(|quota| &quota.seats)
            .or((lane == Lane::Session).then_some(&state.session_calls));
        let _seat = seats.map(Seats::take).transpose()?;
        let source =
            if let Asker::Stranger(source) = self.asker { source } else { Source::default() };
        let spent = quota.map(|quota| {
            let spent = quota.budget.spend(source, 1, io.now());
            spent.ok_or_else(|| Code::RateLimited.because("too many calls that identified nobody"))
        });
        let spent = spent.transpose()?;
        let (call, start) = (build()?, io.now());
        io.metrics.count(Counter::ProviderCalls);
        let result = self.send(call).await.and_then(|response| parse(&response));
        io.metrics.record(Histogram::ProviderCall, io.now().saturating_sub(start));
        match (&result, spent) {
            (Ok(_), Some(spent)) if lane != Lane::Start => spent.refund(),
            (Err(failure), _) if failure.code.is_temporary() => {
                io.metrics.count(Counter::ProviderCallsFailed)
            }
            _ => {}
        }
        result
    }

    async fn send(self, call: Call) -> Result<Response> {
        let (url, cluster) = (call.url.to_string(), self.config.cluster_for(&call.url));
        let (code, problem) = match self.io().call(call, cluster.clone(), self.timeout()).await {
            Ok(response) if !matches!(response.status, 502..=504) => return Ok(response),
            Ok(Response { status, body }) => {
                (Code::ProviderUnavailable, gateway_error(status, &body))
            }
            Err(CallError::UnknownCluster) => {
                (Code::ProviderMisconfigured, "Envoy has no cluster of that name".into())
            }
            Err(CallError::NoAnswer) => {
                (Code::ProviderUnavailable, "no answer: reset, or no healthy host".into())
            }
            Err(CallError::TooLarge) => (
                Code::ProviderUnavailable,
                format!("the reply exceeds {} bytes", limits::REPLY_BYTES),
            ),
        };
        Err(code.because(format!("{url} through cluster {cluster:?}: {problem}")))
    }

    /// Asks who holds `access_token`.
    pub async fn userinfo(
        self,
        lane: Lane,
        metadata: &Metadata,
        access_token: &str,
    ) -> Result<Profile> {
        let call = || Ok(profile::get_as(needed(&metadata.userinfo_endpoint)?, access_token));
        let found =
            self.ask(lane, call, |reply| profile::parse_userinfo(self.config, reply)).await?;
        let Some(url) = &self.config.emails_endpoint else { return Ok(found) };
        let call = || Ok(profile::get_as(url, access_token));
        self.ask(lane, call, |reply| profile::parse_emails(found, reply)).await
    }

    pub fn expected(self) -> Expected<'a> {
        Expected {
            issuer: self.config.issuer(),
            client_id: self.config.client_id(),
            audiences: &self.config.audiences,
            audience_claim: &self.config.audience_claim,
            algorithms: self.config.algorithms.as_deref().unwrap_or_default(),
            now: self.io().now() / 1000,
            skew: self.gate.config.clock_skew_s.into(),
        }
    }

    /// Checks an ID token that the provider has just given us.
    pub async fn verify_fresh(self, token: &str, purpose: Purpose<'_>) -> Result<Verified> {
        let checked = Jwt::parse(token)?.check(&self.expected(), purpose)?;
        self.trusted().verify(&checked, self.io().now()).await
    }

    /// Checks the signature of a token that existed at time `since`, following a key rotation.
    pub async fn verify(self, token: &Checked<'_>, since: Millis) -> Result<Verified> {
        let mut keys = self.keys().await?;
        loop {
            let failure = match token.verify(&keys, &(&self.gate.signatures, &self.io().metrics)) {
                Err(failure) if failure.code.is_about_keys() => failure,
                result => return result,
            };
            keys = match Box::pin(self.other_keys(&keys, since)).await {
                Ok(Some(newer)) => newer,
                // A known key that does not fit is far likelier forged than replaced.
                Err(outage)
                    if failure.code == Code::TokenKeyUnknown || self.asker == Asker::Trusted =>
                {
                    return Err(outage);
                }
                _ => return Err(failure),
            };
        }
    }

    pub fn has_ended(self, marks: &Marks) -> bool {
        self.state.logouts.has_ended(self.io(), &self.state.spaces, marks)
    }

    /// Unlike [`Self::has_ended`], this sees a logout that happened an instant ago.
    pub fn is_recorded(self, mark: Mark) -> bool {
        self.state.logouts.contains(self.io(), &self.state.spaces, mark)
    }

    pub fn record_logout(self, mark: Mark, at: Millis) -> Result<()> {
        self.state.logouts.record(self.io(), &self.state.spaces, mark, at)
    }
}

/// Envoy reports its own failures as replies. Their text, unlike a provider's, holds no token.
fn gateway_error(status: u16, body: &[u8]) -> String {
    let own = ["upstream connect error", "upstream request timeout", "no healthy upstream"];
    if own.iter().any(|start| body.starts_with(start.as_bytes())) {
        let reason = memchr::memmem::rfind(body, b"reset reason: ").and_then(|at| body.get(at..));
        return format!("status {status}, {}", crate::error::quote(reason.unwrap_or(body)));
    }
    format!("status {status}")
}
