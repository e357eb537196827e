//! Receives Security Event Tokens that a provider pushes (RFC 8935, Shared Signals).

use std::rc::Rc;

use serde_json::json;

use crate::error::{Code, Failure, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::http::{Reply, Request};
use crate::jose::{Checked, Expected, Issuer, Jwt, Purpose};
use crate::provider::protocol::security_event::{self, Effect, Event, Name};
use crate::provider::{Provider, Providers, Requester};
use crate::revocation::{Ending, Key, Revocations};
use crate::runtime::{Counter, Io};

pub struct SecurityEvents {
    pub io: Rc<Io>,
    pub providers: Rc<Providers>,
    pub revocations: Rc<Revocations>,
}

impl SecurityEvents {
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let requester = Requester::Unauthenticated(self.io.client_address());
        let body = exchange.read_body(&self.io).await?;
        let token = str::from_utf8(&body).unwrap_or_default().trim();
        match self.receive(exchange.request, requester, token).await {
            Ok(()) => Ok(Reply::new(202)),
            Err(failure) if matches!(failure.code.status(), 400 | 401) => {
                let reply = refusal(&failure);
                exchange.failure = Some(failure);
                Ok(reply)
            }
            Err(failure) => Err(failure),
        }
    }

    /// Several providers may share a transmitter, and a token may be meant for more than one.
    async fn receive(&self, request: &Request, requester: Requester, token: &str) -> Result<()> {
        let mut results = Vec::new();
        for (provider, checked) in self.check(token)? {
            results.push(self.receive_at(request, provider, requester, checked).await);
        }
        self.revocations.wait_until_sent().await;
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))
    }

    /// The verdict, short of the signature, of each provider whose transmitter has its issuer.
    fn check<'a>(&self, token: &'a str) -> Result<Vec<(&Provider, Result<Checked<'a>>)>> {
        let jwt = Jwt::parse(token)?;
        let issuer = jwt.unverified_claims().issuer();
        let mut verdicts = Vec::new();
        for provider in self.providers.all() {
            let Some(expected) = expected(provider).filter(|own| own.issuer.is(issuer)) else {
                continue;
            };
            verdicts.push((&**provider, jwt.check(&expected, Purpose::SecurityEvent)));
        }
        if verdicts.is_empty() {
            let cause = format!("no provider takes security_events from issuer {}", quote(issuer));
            return Err(Code::TokenIssuer.because(cause));
        }
        Ok(verdicts)
    }

    async fn receive_at(
        &self,
        request: &Request,
        provider: &Provider,
        requester: Requester,
        checked: Result<Checked<'_>>,
    ) -> Result<()> {
        let signer = provider.transmitter.as_deref().unwrap_or(provider);
        let verified = signer.verify(requester, &checked?, self.io.now()).await?;
        let claims = verified.claims();
        let events = security_event::read(claims, provider.config.issuer())?;
        for event in events {
            let message = serde_json::to_string(&(claims, event.name)).unwrap_or_default();
            if event.effect == Effect::None
                || self.revocations.end(provider.index, &ending(&event, &message))?
            {
                self.io.metrics.count(Counter::SecurityEvents);
                audit(request, provider, &event).write();
            }
        }
        Ok(())
    }
}

fn expected(provider: &Provider) -> Option<Expected<'_>> {
    let settings = provider.config.security_events.as_ref()?;
    let own = provider.expected();
    let issuer = settings.issuer.as_deref().map_or(own.issuer, |name| Issuer {
        name,
        aliases: &[],
        tenants: &[],
    });
    Some(Expected { issuer, audiences: &settings.audiences, ..own })
}

/// An event that names a session leaves the user's other sessions alone, as far as they have a `sid`.
fn ending(event: &Event, message: &str) -> Ending {
    let names_session = event.names.iter().any(|name| matches!(name, Name::Sid(_)));
    let keys = event.names.iter().flat_map(|name| match name {
        Name::Sid(sid) => vec![Key::sid(sid)],
        Name::Sub(sub) if names_session => vec![Key::subject_without_sid(sub)],
        Name::User(user) if names_session => vec![Key::user(user).without_sid()],
        Name::Sub(sub) => vec![Key::subject(sub)],
        Name::User(user) => vec![Key::user(user)],
        Name::SidOrSub(id) => vec![Key::sid(id), Key::subject(id)],
    });
    let account = event.names.iter().find_map(|name| match name {
        Name::Sub(sub) => Some(Key::subject(sub)),
        Name::User(user) => Some(Key::user(user)),
        Name::Sid(_) | Name::SidOrSub(_) => None,
    });
    Ending {
        keys: keys.collect(),
        at: Some(event.at),
        message: Some(Key::event(message)),
        // A provider may report every ordinary logout.
        is_imposed: !event
            .names
            .iter()
            .any(|name| matches!(name, Name::Sid(_) | Name::SidOrSub(_))),
        ends_undated: event.effect == Effect::EndsAccount,
        account,
    }
}

fn audit(request: &Request, provider: &Provider, event: &Event) -> Audit {
    let audit = Audit::new("security_event", request).with("provider", &provider.config.name);
    event.names.iter().fold(
        audit.with("type", event.name).with("state", event.state),
        |audit, name| match name {
            Name::Sid(sid) => audit.with("sid", sid),
            Name::Sub(sub) | Name::SidOrSub(sub) => audit.with("sub", sub),
            Name::User(user) => audit.with("user", user),
        },
    )
}

/// RFC 8935 §2.3. Anyone can ask, so the cause goes only to the log.
fn refusal(failure: &Failure) -> Reply {
    let (error, description) = match failure.code {
        Code::TokenIssuer => ("invalid_issuer", "The issuer is not one that sends us events."),
        Code::TokenAudience => ("invalid_audience", "The audience is not ours."),
        code if code.is_about_keys() => ("invalid_key", "No key of the issuer made the signature."),
        _ => ("invalid_request", "This is not a Security Event Token whose subject we can find."),
    };
    let reply = Reply::json(400, &json!({"err": error, "description": description}));
    reply.header("content-language", "en")
}
