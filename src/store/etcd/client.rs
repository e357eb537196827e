//! Calls to etcd: members in turn, the password, and whether it is down.
//!
//! The first failure is given time for a leader election. After that the store counts as down for
//! the whole process, and nothing waits for it until a background probe succeeds.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use serde_json::{Value, json};

use super::lifetimes::{self, Lifetimes};
use crate::config::StoreConfig;
use crate::error::{Code, Failure, Result, quote};
use crate::http::Url;
use crate::limits::Millis;
use crate::runtime::{Call, CallError, Counter, Gauge, Histogram, Io, Response};
use crate::store::namespace::Namespace;

/// Enough that a cluster which picks members by itself will not pick a dead one each time.
const TRIES: usize = 12;
/// The least time that a try gets. It grows with the time that etcd takes to answer.
const TIMEOUT: Millis = 600;
/// etcd refuses much longer leases.
const LONGEST_LIFE: Millis = 10 * 365 * 86_400_000;
/// etcd hashes the password.
const PASSWORD_TIMEOUT: Millis = 2_000;
const DOWN: &str = "store down";

/// A call that failed.
#[derive(Clone)]
struct FailedCall {
    retry: Retry,
    cause: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Retry {
    AtAnotherMember,
    /// A member without a leader refuses at once.
    AfterPause,
    WithNewToken,
    /// Only the caller can do that.
    WithNewLease,
    Never,
}

impl Retry {
    fn because(self, cause: impl Into<String>) -> FailedCall {
        FailedCall { retry: self, cause: cause.into() }
    }
}

pub struct Etcd {
    io: Rc<Io>,
    config: Rc<StoreConfig>,
    /// Where the workers agree on whether it is down.
    status: Namespace,
    /// The index of the member that answered last.
    member: Cell<usize>,
    token: RefCell<Option<String>>,
    /// When a call of this worker last set out to get a token.
    authenticating_since: Cell<Option<Millis>>,
    latency: Cell<Millis>,
    lifetimes: RefCell<Lifetimes>,
}

impl Etcd {
    /// How long after its first try a call may be tried again.
    pub const PATIENCE: Millis = 2_500;

    pub fn new(io: &Rc<Io>, config: Rc<StoreConfig>, status: Namespace) -> Self {
        Self {
            io: io.clone(),
            config,
            status,
            member: Cell::new(0),
            token: RefCell::default(),
            authenticating_since: Cell::new(None),
            latency: Cell::new(0),
            lifetimes: RefCell::default(),
        }
    }

    pub fn is_down(&self) -> bool {
        let down: bool = self.status.read(DOWN);
        self.io.metrics.set(Gauge::StoreDown, u64::from(down));
        down
    }

    /// How long this worker's last call took.
    pub fn latency(&self) -> Millis {
        self.latency.get()
    }

    /// Records how an exchange with the store went. Each change is logged once for the process.
    pub fn report(&self, failure: Option<&Failure>) {
        let down = failure.is_some();
        let changed =
            self.status.update(DOWN, |known: &mut bool| std::mem::replace(known, down) != down);
        self.io.metrics.set(Gauge::StoreDown, u64::from(down));
        match (changed, failure) {
            (Ok(true), Some(failure)) => self.io.warn_rate_limited(format!(
                "the store is down, so this replica goes on alone: {}",
                failure.cause
            )),
            (Ok(true), None) => self.io.warn_rate_limited("the store is back"),
            _ => {}
        }
    }

    /// The id of a lease that keeps a key for at least `life`.
    pub(super) async fn lifetime(&self, life: Millis) -> Result<String> {
        let (life, now) = (life.min(LONGEST_LIFE), self.io.now());
        if let Some(id) = self.lifetimes.borrow_mut().place(life, now) {
            return Ok(id);
        }
        let granted = lifetimes::padded(life);
        let reply = self.call("lease/grant", json!({"TTL": (granted / 1000).to_string()})).await?;
        let id = text(&reply, "ID").map_err(|failed| Code::Overloaded.because(failed.cause))?;
        self.lifetimes.borrow_mut().add(id.clone(), now + granted);
        Ok(id)
    }

    /// Every request must be safe to repeat. One that etcd refuses fails as misconfigured.
    pub(super) async fn call(&self, method: &str, request: Value) -> Result<Value> {
        let start = self.io.now();
        let mut tries = 1;
        loop {
            let member = self.member.get();
            let left = (Self::PATIENCE + TIMEOUT).saturating_sub(self.io.elapsed(start));
            let timeout = (2 * self.latency()).min(left).clamp(TIMEOUT, Self::PATIENCE);
            let failed = match self.call_once(method, &request, timeout).await {
                Ok(reply) => return Ok(reply),
                Err(failed) => failed,
            };
            self.member.set((member + 1) % self.config.members().len().max(1));

            // A restored etcd does not know our leases, and may never answer for our token.
            if failed.retry == Retry::WithNewLease {
                self.lifetimes.take();
                return Err(Code::Overloaded.because(failed.cause));
            }
            let hopeless = failed.retry == Retry::Never;
            if hopeless || tries == TRIES || self.io.elapsed(start) >= Self::PATIENCE {
                self.lifetimes.take();
                self.latency.set(0);
                self.token.take();
                let code = if hopeless { Code::ProviderMisconfigured } else { Code::Overloaded };
                let failure = code.because(failed.cause);
                self.report(Some(&failure));
                return Err(failure);
            }
            if failed.retry == Retry::AfterPause {
                self.io.sleep(TIMEOUT * 2 / 3).await;
            }
            tries += 1;
        }
    }

    async fn call_once(
        &self,
        method: &str,
        request: &Value,
        timeout: Millis,
    ) -> Result<Value, FailedCall> {
        let token = self.token().await?;
        let start = self.io.now();
        let result = self.post(method, request, token.as_deref(), timeout).await;
        self.latency.set(self.io.elapsed(start));
        let refused = result.as_ref().is_err_and(|failed| failed.retry == Retry::WithNewToken);
        // Another call may have replaced it already.
        if refused && *self.token.borrow() == token {
            self.token.take();
        }
        result
    }

    async fn token(&self) -> Result<Option<String>, FailedCall> {
        let (Some(user), Some(password)) = (&self.config.user, &self.config.password) else {
            return Ok(None);
        };
        let under_way = || {
            self.authenticating_since.get().is_some_and(|at| self.io.elapsed(at) < PASSWORD_TIMEOUT)
        };
        self.io.wait(PASSWORD_TIMEOUT, || (!under_way()).then_some(())).await;
        if let Some(token) = self.token.borrow().clone() {
            return Ok(Some(token));
        }

        self.authenticating_since.set(Some(self.io.now()));
        let request = json!({"name": user, "password": password.expose()});
        let reply = self.post("auth/authenticate", &request, None, PASSWORD_TIMEOUT).await;
        self.authenticating_since.set(None);
        let token = text(&reply?, "token")?;
        self.token.replace(Some(token.clone()));
        Ok(Some(token))
    }

    async fn post(
        &self,
        method: &str,
        request: &Value,
        token: Option<&str>,
        timeout: Millis,
    ) -> Result<Value, FailedCall> {
        let member = self.config.members().get(self.member.get()).map_or("", Url::as_str);
        let url = Url::parse(&format!("{}/v3/{method}", member.trim_end_matches('/')));
        let url = url.map_err(|problem| Retry::Never.because(problem))?;
        let cluster = self.config.cluster_for(&url);
        let mut call = Call::post(&url, "application/json", request.to_string());
        if let Some(token) = token {
            call = call.header("authorization", token);
        }

        self.io.metrics.count(Counter::StoreCalls);
        let start = self.io.now();
        let answer = self.io.call(call, cluster.clone(), timeout).await;
        self.io.metrics.record(Histogram::StoreCall, self.io.elapsed(start));
        read(&url, answer).map_err(|failed| {
            self.io.metrics.count(Counter::StoreCallsFailed);
            failed.retry.because(format!("{url} through cluster {cluster:?}: {}", failed.cause))
        })
    }
}

fn text(reply: &Value, field: &str) -> Result<String, FailedCall> {
    let text = reply.get(field).and_then(Value::as_str);
    let usable = text.filter(|text| text.bytes().all(|byte| byte.is_ascii_graphic()));
    usable
        .map(Into::into)
        .ok_or_else(|| Retry::AtAnotherMember.because(format!("etcd gave no {field}")))
}

fn read(url: &Url, answer: Result<Response, CallError>) -> Result<Value, FailedCall> {
    let Response { status, body } = answer.map_err(|error| match error {
        CallError::UnknownCluster => Retry::Never.because("Envoy has no cluster of that name"),
        _ => Retry::AtAnotherMember.because(unreached(url, "no usable answer")),
    })?;
    let reply: Value = serde_json::from_slice(&body).unwrap_or_default();
    if status == 200 && reply.get("header").is_some() {
        return Ok(reply);
    }

    let Some(message) = reply.get("message").and_then(Value::as_str) else {
        return Err(Retry::AtAnotherMember.because(not_from_the_gateway(url, status, &body)));
    };
    let retry = match status {
        _ if message.contains("lease not found") => Retry::WithNewLease,
        _ if status == 401
            || message.contains("auth token")
            || message.contains("auth store is old") =>
        {
            Retry::WithNewToken
        }
        400..500 if status != 408 && status != 429 => Retry::Never,
        _ => Retry::AfterPause,
    };
    Err(retry.because(format!("status {status}, {}", quote(message))))
}

/// Why an answer is not the gateway's, as far as its text tells.
fn not_from_the_gateway(url: &Url, status: u16, body: &[u8]) -> String {
    let text = String::from_utf8_lossy(body);
    let what = format!("status {status}, and not from etcd's gateway: {}", quote(text.trim()));
    if status == 404 {
        return format!("{what}; is the gateway off? Set enable-grpc-gateway");
    }
    if text.contains("CommonName") {
        return format!("{what}; with a password, the client certificate must have no common name");
    }
    if text.contains("CERTIFICATE_REQUIRED") || text.contains("BAD_CERTIFICATE") {
        return format!("{what}; etcd demands a client certificate; give its cluster one");
    }
    if text.contains("CERTIFICATE_VERIFY_FAILED") {
        return format!("{what}; Envoy does not trust etcd's certificate; see --ca-file");
    }
    if text.contains("WRONG_VERSION_NUMBER") {
        return format!("{what}; etcd does not speak TLS there, so write http://");
    }
    unreached(url, &what)
}

/// etcd drops a connection that is not as it demands, and does not say why.
fn unreached(url: &Url, what: &str) -> String {
    if url.is_https() {
        return format!(
            "{what}; if etcd is up and demands a client certificate, give its cluster one"
        );
    }
    format!("{what}; if etcd is up and demands TLS, write https://")
}
