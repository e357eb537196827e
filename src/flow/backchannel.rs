//! The logout that a provider sends (OpenID Connect Back-Channel Logout).

use super::{Exchange, endpoints};
use crate::config::Kind;
use crate::error::{Code, Result, quote};
use crate::gate::Gate;
use crate::http::{Reply, form_value};
use crate::idp::Idp;
use crate::jose::{Checked, Jwt, Purpose};
use crate::runtime::Counter;
use crate::state::Mark;

pub(super) async fn serve(x: &Exchange<'_>) -> Result<Reply> {
    let body = endpoints::read_body(x).await?;
    let token = form_value(&body, "logout_token")
        .ok_or_else(|| Code::BadRequest.because("no logout_token"))?;
    match log_out(x.gate, &token).await {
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
async fn log_out(gate: &Gate, token: &str) -> Result<()> {
    let (mut result, checked) = {
        let jwt = Jwt::parse(token)?;
        let issuer = jwt.unverified_claims().text("iss").unwrap_or_default();
        let issuers = gate
            .login_idps()
            .filter(|idp| idp.config.kind == Kind::Oidc && idp.config.issuer().is(issuer));
        let checked: Vec<_> =
            issuers.map(|idp| (idp, jwt.check(&idp.expected(), Purpose::Logout))).collect();
        (
            Err(Code::TokenIssuer
                .because(format!("no login provider has issuer {}", quote(issuer)))),
            checked,
        )
    };
    for (idp, token) in checked {
        let here = log_out_at(idp, token).await;
        result = result.or(here);
    }
    result
}

async fn log_out_at(idp: Idp<'_>, token: Result<Checked<'_>>) -> Result<()> {
    let claims = idp.verify(&token?, idp.io().now()).await?.into_claims();
    // A replay must not end the sessions that began after the real logout.
    let seen = Mark::logout_token(&serde_json::to_string(&claims).unwrap_or_default());
    if idp.is_recorded(seen) {
        return Ok(());
    }
    let sid = claims.text("sid");
    let subject = claims.text("sub").map(if sid.is_some() {
        Mark::subject_without_sid
    } else {
        Mark::subject
    });
    idp.io().metrics.count(Counter::Logouts);
    let mut marks = [sid.map(Mark::sid), subject, Some(seen)].into_iter().flatten();
    marks.try_for_each(|mark| idp.record_logout(mark, idp.io().now()))
}
