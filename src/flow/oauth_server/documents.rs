//! Fetches the metadata documents by whose URL clients name themselves
//! (draft-ietf-oauth-client-id-metadata-document). Anyone can cause a fetch.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use serde::Deserialize;

use super::clients::Client;
use crate::config::cluster;
use crate::error::{Code, Result, quote};
use crate::http::{RedirectUri, Url};
use crate::limits::{self, Millis};
use crate::runtime::{Call, CallError, ClientAddress, FairRateLimiter, Io, Response, Semaphore};

const TIMEOUT: Millis = 5_000;
const KEPT: Millis = 300_000;

pub struct Documents {
    io: Rc<Io>,
    cluster: String,
    /// The newest first.
    fetched: RefCell<VecDeque<(Url, Millis, Client)>>,
    in_flight: Semaphore,
    rate: FairRateLimiter,
}

#[derive(Deserialize)]
struct Document {
    client_id: String,
    #[serde(default)]
    client_name: String,
    redirect_uris: Vec<String>,
    token_endpoint_auth_method: Option<String>,
    /// Where it leaves the choice to the server.
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
}

impl Documents {
    pub fn new(io: Rc<Io>, cluster: String) -> Self {
        let (burst, rate) = (limits::UNAUTHENTICATED_BURST, limits::UNAUTHENTICATED_RATE);
        Self {
            io,
            cluster,
            fetched: RefCell::default(),
            in_flight: Semaphore::new(limits::UNAUTHENTICATED_CALLS, "fetches of client documents"),
            rate: FairRateLimiter::new(burst, rate, 1),
        }
    }

    pub async fn get(&self, url: &Url, asker: ClientAddress) -> Result<Client> {
        self.fetched.borrow_mut().retain(|(_, at, _)| self.io.elapsed(*at) < KEPT);
        if let Some((_, _, client)) = self.fetched.borrow().iter().find(|(own, ..)| own == url) {
            return Ok(client.clone());
        }

        let client = parse(url, &self.fetch(url, asker).await?).map_err(|problem| {
            let problem = format!("Its metadata document {problem}.");
            Code::InvalidClient
                .because(format!("{}: {problem}", quote(url.as_str())))
                .showing(&problem)
        })?;
        let mut fetched = self.fetched.borrow_mut();
        fetched.push_front((url.clone(), self.io.now(), client.clone()));
        fetched.truncate(limits::CLIENT_DOCUMENTS);
        Ok(client)
    }

    async fn fetch(&self, url: &Url, asker: ClientAddress) -> Result<Response> {
        let _permit = self.in_flight.acquire()?;
        if self.rate.spend(asker, 1, self.io.now()).is_none() {
            return Err(Code::RateLimited.because("too many fetches of client documents"));
        }

        let cluster = cluster::name(&self.cluster, url);
        let (code, problem) = match self.io.call(Call::get(url), cluster.clone(), TIMEOUT).await {
            Ok(response) if response.status < 500 => return Ok(response),
            Ok(response) => (Code::ProviderUnavailable, format!("status {}", response.status)),
            Err(CallError::UnknownCluster) => {
                (Code::ProviderMisconfigured, "Envoy has no cluster of that name".into())
            }
            Err(_) => (Code::ProviderUnavailable, "no usable answer".into()),
        };
        let url = quote(url.as_str());
        Err(code.because(format!("client document {url} through cluster {cluster:?}: {problem}")))
    }
}

fn parse(url: &Url, response: &Response) -> Result<Client, String> {
    if response.status != 200 {
        return Err(format!("gave status {}", response.status));
    }
    if response.body.len() > limits::CLIENT_DOCUMENT_BYTES {
        return Err(format!("exceeds {} bytes", limits::CLIENT_DOCUMENT_BYTES));
    }
    let document: Document = serde_json::from_slice(&response.body)
        .map_err(|_| "is not JSON with client_id and redirect_uris")?;
    if document.client_id != url.as_str() {
        return Err("has another client_id than its own URL".into());
    }
    // Any other client counts on our asking for its key.
    let may_be_public = document.token_endpoint_auth_method.is_none_or(|method| method == "none")
        || document.token_endpoint_auth_methods_supported.iter().any(|method| method == "none");
    if !may_be_public {
        return Err("has a token_endpoint_auth_method other than none".into());
    }

    let uris = document.redirect_uris.into_iter().filter_map(|uri| RedirectUri::try_from(uri).ok());
    Ok(Client::new(&document.client_name, uris.collect()))
}
