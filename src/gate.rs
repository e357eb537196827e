//! Everything that one worker holds for one configuration.

use std::borrow::Cow;
use std::rc::Rc;

use crate::config::Config;
use crate::credential::{ClaimUse, Remembered};
use crate::encoding::Digest;
use crate::error::{Code, Failure, Result, quote};
use crate::http::{Origin, Request, host_name};
use crate::idp::{Asker, Idp, IdpState};
use crate::limits;
use crate::policy::{Router, Rules};
use crate::runtime::{
    Budget, Counter, FairBudget, Flights, Host, Io, Level, Millis, Seats, Source,
};
use crate::session::{Keys, Site};
use crate::state::{Cache, Credentials, Renewals, Signatures};

pub struct Gate {
    pub config: Config,
    pub io: Io,
    pub router: Router,
    pub claim_use: ClaimUse,
    /// Credentials that were accepted, and those that it cost a call or a hash to refuse.
    pub accepted: Credentials<Remembered>,
    pub refused: Cache<Digest, (Millis, Failure)>,
    pub signatures: Signatures,
    pub lookups: Flights<Result<Remembered>>,
    pub renewals: Renewals,
    pub bcrypt: FairBudget,
    pub waiting: Seats,
    pub waiting_sessions: Seats,
    keys: Vec<Keys>,
    idps: Vec<IdpState>,
    log: Budget,
}

impl Gate {
    pub fn new(config: Config, host: Rc<dyn Host>) -> Result<Self> {
        let secrets = config.session.iter().flat_map(|session| &session.secrets);
        let keys: Vec<Keys> =
            secrets.map(|secret| Keys::derive(secret.expose())).collect::<Result<_>>()?;
        let hashes = config.basic_auth.iter().flat_map(|basic| basic.passwords.values());
        let dearest = hashes.map(|hash| 1 << hash.cost).max().unwrap_or(0);
        Ok(Self {
            io: Io::new(host),
            router: Router::new(&config.routes),
            claim_use: ClaimUse::new(&config),
            accepted: Credentials::new(usize::from(config.cache_mb) * 1_000_000),
            refused: Cache::new(limits::REFUSALS),
            signatures: Signatures::new(),
            lookups: Flights::new(),
            renewals: Renewals::new(),
            bcrypt: FairBudget::new(limits::BCRYPT_BURST, limits::BCRYPT_RATE, dearest),
            idps: config
                .providers
                .iter()
                .map(|provider| IdpState::new(&config, provider, &keys))
                .collect(),
            waiting: Seats::new(limits::WAITING, "requests waiting"),
            waiting_sessions: Seats::new(limits::WAITING_SESSIONS, "sessions waiting for keys"),
            log: Budget::new(limits::LOG_BURST, limits::LOG_RATE),
            keys,
            config,
        })
    }

    pub fn idps(&self) -> impl Iterator<Item = Idp<'_>> {
        (0..).map_while(|index| self.idp(index))
    }

    pub fn idp(&self, index: usize) -> Option<Idp<'_>> {
        Some(Idp {
            gate: self,
            index,
            config: self.config.providers.get(index)?,
            state: self.idps.get(index)?,
            asker: Asker::Stranger(Source::default()),
        })
    }

    pub fn login_idps(&self) -> impl Iterator<Item = Idp<'_>> {
        self.idps().filter(|idp| idp.config.logs_in())
    }

    pub fn login_idp(&self, name: &str) -> Result<Idp<'_>> {
        let unknown =
            || Code::BadRequest.because(format!("no provider {} logs users in", quote(name)));
        self.login_idps().find(|idp| idp.config.name == name).ok_or_else(unknown)
    }

    pub fn rules(&self, request: &Request) -> Result<Rules<'_>> {
        self.router.rules(&self.config, request, request.methods(), request.path())
    }

    pub fn site(&self, request: &Request) -> Result<Site<'_>> {
        let settings = self.config.session.as_ref();
        let settings =
            settings.ok_or_else(|| Code::NoCredential.because("sessions are not configured"))?;
        let origin = self.origin(request)?;
        Ok(Site {
            settings,
            providers: &self.config.providers,
            keys: &self.keys,
            origin,
            io: &self.io,
        })
    }

    /// `allowed_hosts` holds for every credential, or an unlisted host would slip past the
    /// routes that name hosts.
    pub fn check_host(&self, request: &Request) -> Result<()> {
        let allowed = &self.config.allowed_hosts;
        let authority = || self.as_seen(request, "x-forwarded-host", ":authority");
        let listed = |host: String| allowed.iter().any(|pattern| pattern.matches(&host));
        if allowed.is_empty() || host_name(authority()).is_some_and(listed) {
            return Ok(());
        }
        Err(Code::HostNotAllowed
            .because(format!("host {} is not in allowed_hosts", quote(authority()))))
    }

    fn origin(&self, request: &Request) -> Result<Cow<'_, Origin>> {
        if let Some(base) = &self.config.base_url {
            return Ok(Cow::Borrowed(base));
        }
        let scheme = self.as_seen(request, "x-forwarded-proto", ":scheme");
        let authority = self.as_seen(request, "x-forwarded-host", ":authority");
        let secure = scheme.eq_ignore_ascii_case(b"https") || scheme.eq_ignore_ascii_case(b"wss");
        let malformed =
            || Code::HostNotAllowed.because(format!("host {} is malformed", quote(authority)));
        Origin::new(secure, authority).map(Cow::Owned).ok_or_else(malformed)
    }

    /// Each proxy appends to the `forwarded` header, so its first item is what the browser used.
    fn as_seen<'a>(&self, request: &'a Request, forwarded: &str, own: &str) -> &'a [u8] {
        let first = self.config.trust_proxy.then(|| request.items(forwarded).next()).flatten();
        first.filter(|item| !item.is_empty()).unwrap_or_else(|| request.header(own))
    }

    /// Logs something that a stranger can cause, and so only within a budget.
    pub fn warn(&self, line: impl FnOnce() -> String) {
        if self.log.spend(1, self.io.now()) {
            self.io.host.log(Level::Warn, &line());
        } else {
            self.io.metrics.count(Counter::LogLinesDropped);
        }
    }
}
