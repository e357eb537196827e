//! What the rest of the filter asks of one provider.

use std::rc::Rc;

use super::advice::Advice;
use super::caller::Caller;
use super::key_cache::KeyCache;
use super::protocol::client::Client;
use super::protocol::groups;
use super::protocol::metadata::needed;
use super::protocol::profile::{self, Profile, UserinfoReply};
use super::quota::{CallPurpose, Requester};
use super::signatures::Signatures;
use crate::config::{GroupsApi, ProviderConfig};
use crate::error::{Code, Result};
use crate::http::Url;
use crate::jose::{Checked, Expected, Jwt, Purpose, Verified};
use crate::limits::{self, Millis};
use crate::runtime::{Call, Io, Response};

pub struct Provider {
    /// Its place in the configuration's list.
    pub index: usize,
    pub config: Rc<ProviderConfig>,
    pub io: Rc<Io>,
    pub key_cache: KeyCache,
    pub advice: Advice,
    /// Has the keys of its security events, where those are not its own.
    pub transmitter: Option<Rc<Provider>>,
    pub(super) caller: Rc<Caller>,
    pub(super) signatures: Rc<Signatures>,
    /// The URLs of all protected resources.
    pub(super) resources: Rc<[String]>,
    /// In seconds.
    pub(super) clock_skew: u64,
}

impl Provider {
    /// One exchange with the provider, once its metadata is in: `build` makes the request, and
    /// `parse` reads the reply.
    pub async fn call<T>(
        &self,
        purpose: CallPurpose,
        requester: Requester,
        build: impl Fn(Client) -> Result<Call>,
        parse: impl FnOnce(&Response) -> Result<T>,
    ) -> Result<T> {
        let metadata = self.key_cache.metadata(requester).await?;
        let client = Client { provider: &self.config, metadata: &metadata, io: &self.io };
        self.caller.call(purpose, requester, || build(client), parse).await
    }

    /// Asks who holds `access_token`.
    pub async fn userinfo(&self, requester: Requester, access_token: &str) -> Result<Profile> {
        let purpose = match requester {
            Requester::Trusted => CallPurpose::Session,
            Requester::Unauthenticated(_) => CallPurpose::LookUpToken,
        };
        let build = |client: Client| {
            Ok(profile::get_as(needed(&client.metadata.endpoints.userinfo_endpoint)?, access_token))
        };
        let parse = |reply: &Response| profile::parse_userinfo(&self.config, reply);
        let found = match self.call(purpose, requester, build, parse).await? {
            UserinfoReply::Plain(profile) => profile,
            UserinfoReply::Signed(token) => {
                let verified = self.verify_fresh(&token, Purpose::Userinfo).await?;
                profile::from_signed_userinfo(&self.config, verified)
            }
        };

        let Some(url) = &self.config.emails_endpoint else { return Ok(found) };
        let build = |_: Client| Ok(profile::get_as(url, access_token));
        self.call(purpose, requester, build, |reply| profile::parse_emails(found, reply)).await
    }

    /// The groups of whoever holds `access_token`: all of them, or a failure.
    pub async fn groups(
        &self,
        api: GroupsApi,
        home: &Url,
        access_token: &str,
    ) -> Result<Vec<String>> {
        let start = self.io.now();
        let mut listing = groups::Listing::new(api, home)?;
        while let Some(url) = listing.next_page() {
            if self.io.elapsed(start) >= limits::GROUPS_WAIT {
                let cause = format!("listing the groups took over {} ms", limits::GROUPS_WAIT);
                return Err(self.caller.named(Code::ProviderUnavailable.because(cause)));
            }
            let build = |_: Client| Ok(Call::get(&url).with_bearer(access_token));
            let parse = |reply: &Response| listing.read_page(reply);
            self.call(CallPurpose::Session, Requester::Trusted, build, parse).await?;
        }
        Ok(listing.into_groups())
    }

    /// How long past its expiry one of its tokens may still be accepted.
    pub fn token_grace(&self) -> Millis {
        (self.clock_skew + u64::from(self.config.lookup_cache_s)) * 1000
    }

    /// What its tokens must say at this moment.
    pub fn expected(&self) -> Expected<'_> {
        Expected {
            issuer: self.config.issuer(),
            client_id: self.config.client_id(),
            audiences: &self.config.audiences,
            audience_claim: &self.config.audience_claim,
            algorithms: self.config.algorithms.as_deref().unwrap_or_default(),
            resources: &self.resources,
            resource: None,
            allows_padding: self.config.padded_base64,
            now: self.io.now() / 1000,
            skew: self.clock_skew,
        }
    }

    /// Checks a JWT that the provider has just given us.
    pub async fn verify_fresh(&self, token: &str, purpose: Purpose<'_>) -> Result<Verified> {
        if Jwt::is_encrypted(token) {
            let cause = "encrypted ID tokens are not supported; turn that off for this client";
            return Err(self.caller.named(Code::Unsupported.because(cause)));
        }
        let checked = Jwt::parse(token)?.check(&self.expected(), purpose)?;
        self.verify(Requester::Trusted, &checked, self.io.now()).await
    }

    /// Checks the signature of a token that existed at time `since`, following a key rotation.
    pub async fn verify(
        &self,
        requester: Requester,
        token: &Checked<'_>,
        since: Millis,
    ) -> Result<Verified> {
        let mut keys = self.key_cache.keys(requester).await?;
        loop {
            let failure = match self.signatures.verify(requester, token, &keys).await {
                Err(failure) if failure.code.is_about_keys() => failure,
                result => return result,
            };
            // From a stranger, a known key that does not fit is far likelier forged than replaced.
            let may_be_rotated =
                failure.code == Code::TokenKeyUnknown || requester == Requester::Trusted;
            keys = match Box::pin(self.key_cache.other_keys(requester, &keys, since)).await {
                Ok(Some(newer)) => newer,
                Err(outage) if may_be_rotated => return Err(outage),
                _ => return Err(failure),
            };
        }
    }
}
