//! The logout that a provider sends (OpenID Connect Back-Channel Logout).

use std::rc::Rc;

use crate::config::Kind;
use crate::error::{Code, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::http::{Reply, Request, form_value};
use crate::jose::{Checked, Jwt, Purpose};
use crate::provider::{Provider, Providers, Requester};
use crate::revocation::{Ending, Key, Revocations};
use crate::runtime::{Counter, Io};

pub struct BackchannelLogout {
    pub io: Rc<Io>,
    pub providers: Rc<Providers>,
    pub revocations: Rc<Revocations>,
}

impl BackchannelLogout {
    pub(in crate::flow) async fn serve(&self, exchange: &Exchange<'_>) -> Result<Reply> {
        let requester = Requester::Unauthenticated(self.io.client_address());
        let body = exchange.read_body(&self.io).await?;
        let token = form_value(&body, "logout_token")
            .ok_or_else(|| Code::BadRequest.because("no logout_token"))?;

        match self.log_out(exchange.request, requester, &token).await {
            Ok(()) => Ok(Reply::new(200)),
            Err(failure) if failure.code.status() == 401 => Err(Code::BadRequest.because(format!(
                "logout token refused as {}: {}",
                failure.code.name(),
                failure.cause
            ))),
            Err(failure) => Err(failure),
        }
    }

    /// Several providers may share an issuer, and a token may be meant for more than one.
    async fn log_out(&self, request: &Request, requester: Requester, token: &str) -> Result<()> {
        let mut results = Vec::new();
        for (provider, checked) in self.check(token)? {
            results.push(self.log_out_at(request, provider, requester, checked).await);
        }
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))
    }

    /// The verdict, short of the signature, of each provider that has the token's issuer.
    fn check<'a>(&self, token: &'a str) -> Result<Vec<(&Provider, Result<Checked<'a>>)>> {
        let jwt = Jwt::parse(token)?;
        let issuer = jwt.unverified_claims().text("iss").unwrap_or_default();
        let mut verdicts = Vec::new();
        for provider in self.providers.with_issuer(issuer) {
            if provider.config.has_keys() && provider.config.kind == Kind::Oidc {
                verdicts.push((&**provider, jwt.check(&provider.expected(), Purpose::Logout)));
            }
        }
        if verdicts.is_empty() {
            let cause = format!("no provider has issuer {}", quote(issuer));
            return Err(Code::TokenIssuer.because(cause));
        }
        Ok(verdicts)
    }

    async fn log_out_at(
        &self,
        request: &Request,
        provider: &Provider,
        requester: Requester,
        checked: Result<Checked<'_>>,
    ) -> Result<()> {
        let verified = provider.verify(requester, &checked?, self.io.now()).await?;
        let claims = verified.claims();
        let [sid, subject] = ["sid", "sub"].map(|name| claims.text(name));
        let of_user =
            subject.map(if sid.is_some() { Key::subject_without_sid } else { Key::subject });
        let ending = Ending {
            keys: sid.map(Key::sid).into_iter().chain(of_user).collect(),
            at: claims.seconds("iat"),
            message: Some(Key::event(&serde_json::to_string(claims).unwrap_or_default())),
            account: subject.map(Key::subject),
            ..Ending::default()
        };
        if self.revocations.end(provider.index, &ending)? {
            self.io.metrics.count(Counter::Logouts);
            let audit = Audit::new("logout", request)
                .with("by", "backchannel")
                .with("provider", &provider.config.name);
            audit
                .with("sub", subject.unwrap_or_default())
                .with("sid", sid.unwrap_or_default())
                .write();
        }
        self.revocations.wait_until_sent().await;
        Ok(())
    }
}
