//! Asks a provider whether it knows our client, without logging anyone in.
//!
//! A provider checks the client before the code, so redeeming a made-up code tests the secret. And
//! it may redirect only to a registered URI (RFC 6749 §4.1.2.1), so an authorization request tests
//! that. Providers word their refusals freely: what cannot be told for certain is a warning.

use super::answer::{Answer, Complaint};
use super::registration::Registration;
use crate::cli::Result;
use crate::cli::finding::{Finding, Findings};
use crate::cli::online::Online;
use crate::config::{Kind, ProviderConfig, StepUp};
use crate::encoding::base64url;
use crate::http::Url;
use crate::provider::protocol::authorization::{self, LoginBinding};
use crate::provider::protocol::client::Client;
use crate::provider::protocol::{end_session, profile, token};
use crate::runtime::Call;

const MADE_UP: &str = "oidc-gate-check";

pub struct ClientTest<'a> {
    pub online: &'a Online,
    pub client: Client<'a>,
    /// `None` for a client that logs nobody in.
    pub registration: Option<&'a Registration>,
    /// The client's secret or key is in a variable, and `--no-env` was given.
    pub secret_is_unread: bool,
    /// Its paths are relative to the provider.
    pub findings: &'a mut Findings,
}

/// What an authorization request showed of the client id.
#[derive(PartialEq)]
enum ClientId {
    Known,
    Unknown,
    Unclear,
}

impl<'a> ClientTest<'a> {
    pub fn run(mut self) {
        if self.provider().client_id.is_none() || self.provider().kind == Kind::Delegated {
            return;
        }

        let refusal = self.refusal_of_credentials().unwrap_or_else(|error| {
            self.warn(format!("the client's credentials were not tested: {error}"));
            None
        });
        let id = self.test_redirect_uris(refusal.is_some()).unwrap_or_else(|error| {
            self.warn(format!("the redirect URI was not tested: {error}"));
            ClientId::Unclear
        });

        if id == ClientId::Unknown {
            let id = self.provider().client_id();
            return self.fail(
                "client_id",
                format!("the provider has no client {id:?}, or it is disabled"),
            );
        }
        if let Some(refusal) = refusal {
            self.blame_credentials(&refusal, &id);
        } else if let Err(error) = self.test_revocation() {
            self.warn(format!("revocation was not tested: {error}"));
        }
        if let Err(error) = self.test_post_logout_uri() {
            self.warn(format!("the post-logout redirect URI was not tested: {error}"));
        }
    }

    fn refusal_of_credentials(&self) -> Result<Option<Answer>> {
        let provider = self.provider();
        if self.secret_is_unread {
            return Err("--no-env leaves them unread".into());
        }

        let mut calls = Vec::new();
        if let Some(registration) = self.registration {
            let uri = registration.redirect_uris.first().filter(|_| !registration.lacks_origin());
            let binding = self.binding(uri.map_or("http://localhost/", |uri| uri))?;
            calls.push(token::redeem(self.client, MADE_UP, &binding));
        }
        if provider.introspects() {
            calls.push(profile::introspect(self.client, MADE_UP));
        }

        for call in calls {
            let call = call.map_err(|failure| failure.cause)?;
            let answer = self.ask(&call)?;
            if answer.refuses_client() {
                return Ok(Some(answer));
            }
            if answer.error.is_none() && answer.status != 200 {
                return Err(format!("{} answered {}", call.url, answer.status).into());
            }
        }
        Ok(None)
    }

    fn blame_credentials(&mut self, refusal: &Answer, id: &ClientId) {
        let provider = self.provider();
        let (key, fault) = match (&provider.client_secret, &provider.signer) {
            (Some(_), _) => ("client_secret", "is wrong or has expired"),
            (None, Some(_)) => (
                "client_key",
                "is not the registered key, or the provider wants another client_assertion_audience (Hydra: token_endpoint)",
            ),
            (None, None) => ("client_secret", "is needed"),
        };
        let doubt = if *id == ClientId::Known { "" } else { ", or client_id is unknown" };
        let message = format!(
            "{fault}{doubt}, or the client is registered for another client_auth; the provider answered {refusal}"
        );
        self.fail(key, message);
    }

    /// Providers differ on what a client assertion must be addressed to there.
    fn test_revocation(&mut self) -> Result<()> {
        let provider = self.provider();
        let applies = provider.signer.is_some() && provider.logs_in() && provider.revoke_on_logout;
        let endpoint = self.client.metadata.endpoints.revocation_endpoint.as_ref();
        let Some(url) = endpoint.filter(|_| applies && !self.secret_is_unread) else {
            return Ok(());
        };

        let call = token::revoke(self.client, url, MADE_UP).map_err(|failure| failure.cause)?;
        let answer = self.ask(&call)?;
        if answer.refuses_client() {
            let message = format!(
                "the revocation endpoint refuses the client's assertion, so a logout will not revoke the \
                 refresh token; try token_endpoint, as Hydra wants. The provider answered {answer}"
            );
            self.findings.warnings.push(Finding::new("client_assertion_audience", message));
        }
        Ok(())
    }

    fn test_redirect_uris(&mut self, credentials_refused: bool) -> Result<ClientId> {
        let Some(registration) = self.registration else { return Ok(ClientId::Unclear) };
        if registration.lacks_origin() {
            return Err("it is not known without base_url".into());
        }
        let pushes = self.client.metadata.endpoints.pushes;
        if pushes && (credentials_refused || self.secret_is_unread) {
            return Ok(ClientId::Unclear);
        }

        let mut id = ClientId::Unclear;
        for uri in &registration.redirect_uris {
            let answer = self.authorize(uri)?;
            let accepted = answer.leads_to(uri) || (pushes && answer.status < 300);
            match answer.complaint() {
                Some(Complaint::Scope) => self.fail("scopes", format!("the provider answered {answer}")),
                _ if accepted => self.judge_redirect(&answer),
                Some(Complaint::Client) => return Ok(ClientId::Unknown),
                Some(Complaint::RedirectUri) => self.fail(
                    "",
                    format!("the redirect URI {uri} is not registered; add it at the provider, or correct base_url"),
                ),
                None if answer.status >= 400 || answer.error.is_some() => {
                    self.warn(format!("a login for {uri} got {answer}; check client_id, and that this redirect URI is registered"));
                    continue;
                }
                None => continue,
            }
            id = ClientId::Known;
        }
        Ok(id)
    }

    /// With `prompt=none` and nobody signed in, a good request comes back with one of these errors
    /// (OpenID Connect Core §3.1.2.6).
    fn judge_redirect(&mut self, answer: &Answer) {
        if answer.error.as_ref().is_some_and(|error| !error.ends_with("_required")) {
            self.warn(format!("a login with prompt=none got {answer}"));
        }
    }

    fn authorize(&self, redirect_uri: &str) -> Result<Answer> {
        let Client { provider, metadata, .. } = self.client;
        let binding = self.binding(redirect_uri)?;
        let prompt = authorization::Prompt::Default;
        let mut parameters =
            authorization::parameters(provider, &binding, &StepUp::default(), prompt, None);
        if provider.kind == Kind::Oidc {
            parameters.retain(|(name, _)| *name != "prompt");
            parameters.push(("prompt", "none".into()));
        }

        if metadata.endpoints.pushes {
            let call = authorization::push(self.client, parameters);
            return self.ask(&call.map_err(|failure| failure.cause)?);
        }
        self.visit(&authorization::url(metadata, &parameters).map_err(|failure| failure.cause)?)
    }

    fn test_post_logout_uri(&mut self) -> Result<()> {
        let registration = self.registration.filter(|registration| !registration.lacks_origin());
        let Some(uri) = registration.and_then(|own| own.post_logout_redirect_uri.as_ref()) else {
            return Ok(());
        };
        let Some(url) = end_session::url(self.provider(), self.client.metadata, None, uri) else {
            return Ok(());
        };

        let answer = self.visit(&url)?;
        if answer.complaint() == Some(Complaint::RedirectUri) && !answer.wants_id_token() {
            let message = format!(
                "the post-logout redirect URI {uri} is not registered, so a logout will end on the provider's error page"
            );
            self.warn(message);
        }
        Ok(())
    }

    fn binding(&self, redirect_uri: &str) -> Result<LoginBinding> {
        let random = base64url(self.client.io.random::<32>().map_err(|failure| failure.cause)?);
        Ok(LoginBinding {
            state: random.clone(),
            nonce: random.clone(),
            verifier: random,
            redirect_uri: redirect_uri.into(),
        })
    }

    fn visit(&self, url: &str) -> Result<Answer> {
        self.ask(&Call::get(&Url::parse(url)?).header("accept", "text/html"))
    }

    fn ask(&self, call: &Call) -> Result<Answer> {
        Ok(Answer::new(&self.online.send(call, self.provider().timeout())?))
    }

    fn provider(&self) -> &'a ProviderConfig {
        self.client.provider
    }

    fn fail(&mut self, key: &str, message: String) {
        self.findings.errors.push(Finding::new(key, message));
    }

    fn warn(&mut self, message: String) {
        self.findings.warnings.push(Finding::new("", message));
    }
}
