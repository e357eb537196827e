//! The logout that a provider sends (OpenID Connect Back-Channel Logout).

use std::rc::Rc;

use crate::config::Kind;
use crate::error::{Code, Result, quote};
use crate::flow::exchange::Exchange;
use crate::http::{Reply, form_value};
use crate::jose::{Checked, Jwt, Purpose};
use crate::provider::{Provider, Providers, Requester};
use crate::runtime::Io;
use crate::session::Logouts;

pub struct BackchannelLogout {
    pub io: Rc<Io>,
    pub providers: Rc<Providers>,
    pub logouts: Rc<Logouts>,
}

impl BackchannelLogout {
    pub(in crate::flow) async fn serve(&self, exchange: &Exchange<'_>) -> Result<Reply> {
        let requester = Requester::Unauthenticated(self.io.client_address());
        let body = exchange.read_body(&self.io).await?;
        let token = form_value(&body, "logout_token")
            .ok_or_else(|| Code::BadRequest.because("no logout_token"))?;

        match self.log_out(requester, &token).await {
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
    async fn log_out(&self, requester: Requester, token: &str) -> Result<()> {
        let mut results = Vec::new();
        for (provider, checked) in self.check(token)? {
            results.push(self.log_out_at(provider, requester, checked).await);
        }
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))
    }

    /// The verdict, short of the signature, of each provider that has the token's issuer.
    fn check<'a>(&self, token: &'a str) -> Result<Vec<(&Provider, Result<Checked<'a>>)>> {
        let jwt = Jwt::parse(token)?;
        let issuer = jwt.unverified_claims().text("iss").unwrap_or_default();
        let mut verdicts = Vec::new();
        for provider in self.providers.with_issuer(issuer) {
            if provider.config.logs_in() && provider.config.kind == Kind::Oidc {
                verdicts.push((&**provider, jwt.check(&provider.expected(), Purpose::Logout)));
            }
        }
        if verdicts.is_empty() {
            let cause = format!("no login provider has issuer {}", quote(issuer));
            return Err(Code::TokenIssuer.because(cause));
        }
        Ok(verdicts)
    }

    async fn log_out_at(
        &self,
        provider: &Provider,
        requester: Requester,
        checked: Result<Checked<'_>>,
    ) -> Result<()> {
        self.logouts.wait_until_loaded().await?;
        let verified = provider.verify(requester, &checked?, self.io.now()).await?;
        self.logouts.end_by_token(provider, &verified)?;
        self.logouts.wait_until_sent().await;
        Ok(())
    }
}
