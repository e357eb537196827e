//! Runs a worker outside Envoy, making its calls over the network.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ureq::tls::{RootCerts, TlsConfig};

use super::{Result, warn};
use crate::config::{Config, Endpoints};
use crate::flow::Decision;
use crate::http::Request;
use crate::limits;
use crate::provider::Requester;
use crate::runtime::{CallError, LocalHost, Millis, Outgoing, Response, poll};
use crate::worker::{Progress, Worker};

pub struct Online {
    pub worker: Worker,
    agent: ureq::Agent,
    warned: Vec<String>,
}

impl Online {
    /// Nothing is fetched until something has to wait.
    pub fn new(config: Config) -> Result<Self> {
        let worker =
            Worker::new(config, Rc::new(LocalHost::default())).map_err(|failure| failure.cause)?;
        Ok(Self { worker, agent: agent(), warned: Vec::new() })
    }

    /// Each provider's endpoints, once its keys have been fetched too.
    pub fn discover(&mut self) -> Result<Vec<Endpoints>> {
        let providers = self.worker.parts.providers.clone();
        self.worker.io().set_time(now());
        let mut all = Vec::new();
        for provider in providers.all() {
            let mut fetched = Box::pin(async {
                if provider.config.has_keys() {
                    provider.key_cache.keys(Requester::Trusted).await?;
                }
                provider.key_cache.metadata(Requester::Trusted).await
            });
            let result = loop {
                match (poll(&mut fetched), provider.key_cache.problem()) {
                    (_, Some(problem)) => break Err(problem),
                    (Some(result), None) => break result,
                    (None, None) => drop(self.step()),
                }
            };
            all.push(result.map_err(|failure| failure.cause)?.endpoints.clone());
        }
        Ok(all)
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
            let result = self.send(&outgoing).map_err(|error| {
                let warning = format!("{}: {error}", outgoing.call.url);
                if !self.warned.contains(&warning) {
                    warn(&warning);
                    self.warned.push(warning);
                }
                CallError::NoAnswer
            });
            outgoing.answer(result);
        }
        std::thread::sleep(Duration::from_millis(2));
        self.worker.advance(now()).pop().map(|(_, decision)| decision)
    }

    fn send(&self, Outgoing { call, timeout, .. }: &Outgoing) -> Result<Response> {
        let request = http::Request::builder().method(call.method()).uri(call.url.as_str());
        let request = call
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, value));
        let request =
            self.agent.configure_request(request.body(call.body.as_deref().unwrap_or_default())?);
        let mut response = self
            .agent
            .run(request.timeout_global(Some(Duration::from_millis(*timeout))).build())?;
        let body =
            response.body_mut().with_config().limit(limits::REPLY_BYTES as u64).read_to_vec()?;
        Ok(Response { status: response.status().as_u16(), body })
    }
}

/// An HTTP client that, like the filter, follows no redirects.
#[allow(deprecated, reason = "ring builds in seconds, and lacks only post-quantum key exchange")]
pub fn agent() -> ureq::Agent {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(RootCerts::PlatformVerifier);
    let settings = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0);
    settings.build().into()
}

fn now() -> Millis {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as Millis
}
