//! Runs a worker outside Envoy, making its calls over the network.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ureq::tls::TlsConfig;

use super::Result;
use super::trust::Trust;
use crate::config::Config;
use crate::flow::Decision;
use crate::http::Request;
use crate::limits;
use crate::provider::{Metadata, Provider, Requester};
use crate::runtime::{Call, CallError, LocalHost, Millis, Response, poll};
use crate::worker::{Progress, Worker};

pub type Reply = http::Response<Vec<u8>>;

pub struct Online {
    pub worker: Worker,
    agent: ureq::Agent,
    /// The calls that got no answer, each with why. The worker learns only that there was none.
    pub unanswered: Vec<String>,
}

impl Online {
    /// Nothing is fetched until something has to wait.
    pub fn new(mut config: Config) -> Result<Self> {
        // The command is no replica, and must not wait for the replicas' store or write to it.
        config.remove_store();

        let worker =
            Worker::new(config, Rc::new(LocalHost::default())).map_err(|failure| failure.cause)?;
        Ok(Self { worker, agent: agent(&Trust::Platform), unanswered: Vec::new() })
    }

    pub fn trusting(self, trust: &Trust) -> Self {
        Self { agent: agent(trust), ..self }
    }

    /// Each provider's metadata, once its keys have been fetched too.
    pub fn discover(&mut self) -> Result<Vec<Rc<Metadata>>> {
        self.worker.io().set_time(now());
        let providers = self.worker.parts.providers.clone();
        providers.all().map(|provider| self.discover_one(provider)).collect()
    }

    fn discover_one(&mut self, provider: &Provider) -> Result<Rc<Metadata>> {
        let mut fetched = Box::pin(async {
            if provider.config.has_keys() {
                provider.key_cache.keys(Requester::Trusted).await?;
            }
            provider.key_cache.metadata(Requester::Trusted).await
        });
        let failure = loop {
            match (poll(&mut fetched), provider.key_cache.problem()) {
                (_, Some(failure)) | (Some(Err(failure)), None) => break failure,
                (Some(Ok(metadata)), None) => return Ok(metadata),
                (None, None) => drop(self.step()),
            }
        };

        let url_of = |line: &str| line.split(": ").next().unwrap_or_default().to_owned();
        match self.unanswered.iter().find(|line| failure.cause.contains(&url_of(line))) {
            Some(line) => Err(format!("provider {}: {line}", provider.config.name).into()),
            None => Err(failure.cause.into()),
        }
    }

    pub fn decide(&mut self, request: Request) -> Decision {
        if let Progress::Decided(decision) = self.worker.request(request, now()) {
            return decision;
        }
        loop {
            if let Some(decision) = self.step() {
                return decision;
            }
        }
    }

    fn step(&mut self) -> Option<Decision> {
        for outgoing in self.worker.io().take_calls() {
            let result = match self.send(&outgoing.call, outgoing.timeout) {
                Ok(reply) => {
                    Ok(Response { status: reply.status().as_u16(), body: reply.into_body() })
                }
                Err(error) => {
                    if !self.unanswered.contains(&error) {
                        self.unanswered.push(error);
                    }
                    Err(CallError::NoAnswer)
                }
            };
            outgoing.answer(result);
        }
        std::thread::sleep(Duration::from_millis(2));
        self.worker.advance(now()).pop().map(|(_, decision)| decision)
    }

    /// The error starts with the URL.
    pub fn send(&self, call: &Call, timeout: Millis) -> std::result::Result<Reply, String> {
        self.exchange(call, timeout).map_err(|error| format!("{}: {error}", call.url))
    }

    fn exchange(&self, call: &Call, timeout: Millis) -> Result<Reply> {
        let mut request = http::Request::builder().method(call.method()).uri(call.url.as_str());
        for (name, value) in &call.headers {
            request = request.header(*name, value);
        }
        let request = request.body(call.body.as_deref().unwrap_or_default())?;
        let timeout = Some(Duration::from_millis(timeout));
        let request = self.agent.configure_request(request).timeout_global(timeout).build();

        let (head, mut body) = self.agent.run(request)?.into_parts();
        let body = body.with_config().limit(limits::REPLY_BYTES as u64).read_to_vec()?;
        Ok(Reply::from_parts(head, body))
    }
}

/// An HTTP client that, like the filter, follows no redirects.
#[allow(deprecated, reason = "ring builds in seconds, and lacks only post-quantum key exchange")]
pub fn agent(trust: &Trust) -> ureq::Agent {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(trust.roots());
    let settings = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0);
    settings.build().into()
}

pub fn now() -> Millis {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as Millis
}
