//! Makes the calls to one provider, within their quotas.

use std::rc::Rc;

use super::protocol::description;
use super::quota::{CallPurpose, CallQuotas, Requester};
use crate::config::ProviderConfig;
use crate::error::{Code, Failure, Result, quote};
use crate::limits::{self, Millis};
use crate::runtime::{Call, CallError, Counter, Histogram, Io, Response, Series};

pub struct Caller {
    io: Rc<Io>,
    config: Rc<ProviderConfig>,
    quotas: CallQuotas,
}

impl Caller {
    pub fn new(io: Rc<Io>, config: Rc<ProviderConfig>) -> Self {
        Self { io, config, quotas: CallQuotas::default() }
    }

    /// Makes a call and parses its reply. The call is built only once the quota allows it,
    /// since building may mean signing.
    pub async fn call<T>(
        &self,
        purpose: CallPurpose,
        requester: Requester,
        build: impl Fn() -> Result<Call>,
        parse: impl FnOnce(&Response) -> Result<T>,
    ) -> Result<T> {
        let permit = self.quotas.acquire(purpose, requester, self.io.now());
        let permit = permit.map_err(|failure| self.named(failure))?;

        let start = self.io.now();
        let result = self.send(purpose, &build).await.and_then(|(response, secrets)| {
            parse(&response).map_err(|mut failure| {
                if failure.code == Code::ProviderMisconfigured && response.status == 401 {
                    self.io.metrics.count(Counter::ClientRefused);
                }
                failure.cause += &description::of_reply(&response, &secrets);
                failure
            })
        });
        self.measure(purpose, start, result.as_ref().err());
        if result.is_ok() {
            permit.succeeded();
        }
        result.map_err(|failure| self.named(failure))
    }

    fn measure(&self, purpose: CallPurpose, start: Millis, failure: Option<&Failure>) {
        let (metrics, span) = (&self.io.metrics, self.io.elapsed(start));
        let result = match failure {
            None => "succeeded",
            Some(failure) if failure.code.is_temporary() => {
                metrics.count(Counter::ProviderCallsFailed);
                "failed"
            }
            Some(_) => "refused",
        };
        let (provider, purpose) = (self.config.name.as_str(), purpose.name());
        metrics.record(Histogram::ProviderCall, span);
        metrics.labelled.record(Series::ProviderRequestTime { provider, purpose }, span);
        metrics.labelled.count(Series::ProviderRequests { provider, purpose, result });
    }

    /// `failure`, with the provider's name in its cause.
    pub fn named(&self, failure: Failure) -> Failure {
        Failure { cause: format!("provider {}: {}", self.config.name, failure.cause), ..failure }
    }

    /// The response, and the secrets that the call carried.
    async fn send(
        &self,
        purpose: CallPurpose,
        build: &dyn Fn() -> Result<Call>,
    ) -> Result<(Response, Vec<String>)> {
        let timeout = purpose.timeout(self.config.timeout());
        let start = self.io.now();
        let mut retries = 1;
        let (url, cluster, secrets, answer) = loop {
            // Built anew, since a client assertion is good only once.
            let mut call = build()?;
            let (url, cluster) = (call.url.to_string(), self.config.cluster_for(&call.url));
            let secrets = std::mem::take(&mut call.secrets);
            self.io.metrics.count(Counter::ProviderCalls);
            let answer = self.io.call(call, cluster.clone(), timeout).await;
            if retries == 0 || !is_reset(&answer) || self.io.elapsed(start) >= self.config.timeout()
            {
                break (url, cluster, secrets, answer);
            }
            retries -= 1;
        };

        let (code, problem) = match answer {
            Ok(response) if !matches!(response.status, 502..=504) => {
                return Ok((response, secrets));
            }
            Ok(response) => (Code::ProviderUnavailable, gateway_error(&response)),
            Err(CallError::UnknownCluster) => {
                (Code::ProviderMisconfigured, "Envoy has no cluster of that name".into())
            }
            Err(CallError::NoAnswer) => {
                (Code::ProviderUnavailable, "no answer: reset, or no healthy host".into())
            }
            Err(CallError::Compressed) => (
                Code::Unsupported,
                "a compressed reply is not supported, and none was asked for".into(),
            ),
            Err(CallError::TooLarge) => (
                Code::ProviderUnavailable,
                format!("the reply exceeds {} bytes", limits::REPLY_BYTES),
            ),
        };
        Err(code.because(format!("{url} through cluster {cluster:?}: {problem}")))
    }
}

/// A provider may close an idle connection just as a call goes out on it.
fn is_reset(answer: &Result<Response, CallError>) -> bool {
    match answer {
        Ok(Response { status: 503, body }) if body.starts_with(b"upstream connect error") => {
            ["connection termination", "remote reset", "refused stream"]
                .iter()
                .any(|reason| memchr::memmem::find(body, reason.as_bytes()).is_some())
        }
        answer => matches!(answer, Err(CallError::NoAnswer)),
    }
}

/// Envoy reports its own failures as replies. Their text, unlike a provider's, holds no token.
fn gateway_error(Response { status, body }: &Response) -> String {
    let own = ["upstream connect error", "upstream request timeout", "no healthy upstream"];
    if own.iter().any(|start| body.starts_with(start.as_bytes())) {
        let reason = memchr::memmem::rfind(body, b"reset reason: ").and_then(|at| body.get(at..));
        return format!("status {status}, {}", quote(reason.unwrap_or(body)));
    }
    format!("status {status}")
}
