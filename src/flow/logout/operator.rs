//! An operator's order to end all that a user holds.

use std::rc::Rc;

use serde::Deserialize;

use crate::config::Config;
use crate::error::{Code, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::guard::{Authenticator, Caller};
use crate::http::{Reply, Request};
use crate::identity::{Identity, Via};
use crate::policy::Rules;
use crate::policy::requirement::{self, Facts};
use crate::revocation::{Ending, Key, Revocations};
use crate::runtime::{Counter, Io};

pub struct EndSessions {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub authenticator: Rc<Authenticator>,
    pub revocations: Rc<Revocations>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    user: Option<String>,
    sub: Option<String>,
    sid: Option<String>,
    provider: Option<String>,
}

impl EndSessions {
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let body = exchange.read_body(&self.io).await?;
        let operator = self.identify(exchange).await?;
        let order: Order =
            serde_json::from_slice(&body).map_err(|error| bad_order(&quote(error.to_string())))?;
        let endings = self.endings(&order)?;

        for (provider, ending) in endings {
            self.revocations.end(provider, &ending)?;
        }
        self.io.metrics.count(Counter::Logouts);
        let fields = [
            ("target_user", order.user),
            ("target_sub", order.sub),
            ("target_sid", order.sid),
            ("target_provider", order.provider),
        ];
        let audit = Audit::new("end_sessions", exchange.request).by(&operator);
        fields
            .into_iter()
            .fold(audit, |audit, (name, value)| audit.with(name, &value.unwrap_or_default()))
            .write();
        self.revocations.wait_until_sent().await;
        Ok(Reply::new(204))
    }

    /// Nothing counts that a browser sends by itself, or another site could give the order.
    async fn identify(&self, exchange: &mut Exchange<'_>) -> Result<Rc<Identity>> {
        let headers = exchange.request.headers.iter().filter(|(name, _)| *name != "cookie");
        let request = Request { headers: headers.collect(), ..*exchange.request };
        let mut without_cookies = Exchange::new(&request, &self.config);
        let caller = self.authenticator.identify(&mut without_cookies, &Rules::default()).await;
        exchange.has_token = without_cookies.has_token;
        let who = match caller? {
            Caller::Known(who) if matches!(who.via, Via::Token | Via::ApiKey) => who,
            _ => {
                return Err(
                    Code::NoCredential.because("an operator needs a bearer token or an API key")
                );
            }
        };

        exchange.identity = Some(who.clone());
        let operators = self
            .config
            .operators()
            .ok_or_else(|| Code::Forbidden.because("there are no operators"))?;
        requirement::check(operators, &Facts::new(&who, request.client)).map(|()| who)
    }

    /// With the index of the log that each goes to.
    fn endings(&self, order: &Order) -> Result<Vec<(usize, Ending)>> {
        let key = match [&order.user, &order.sub, &order.sid].map(Option::as_deref) {
            names if names.contains(&Some("")) => return Err(bad_order("a name is empty")),
            [Some(user), None, None] => Key::user(user),
            [None, Some(sub), None] => Key::subject(sub),
            [None, None, Some(sid)] => Key::sid(sid),
            _ => return Err(bad_order("it names none, or several")),
        };
        let ending = |key| Ending {
            keys: vec![key],
            is_imposed: true,
            ends_undated: true,
            ..Ending::default()
        };
        let is_meant = |name: &str| order.provider.as_ref().is_none_or(|only| only == name);
        let providers =
            self.config.providers.iter().enumerate().filter(|(_, own)| is_meant(&own.name));
        let mut endings: Vec<_> = providers.map(|(index, _)| (index, ending(key))).collect();
        if let Some(user) =
            order.user.as_ref().filter(|_| self.config.local_providers().any(is_meant))
        {
            let ending = Ending { ends_undated: false, ..ending(Key::local_user(user)) };
            endings.push((self.revocations.local_log(), ending));
        }
        if endings.is_empty() {
            return Err(bad_order("no provider here has that name, and such users"));
        }
        Ok(endings)
    }
}

fn bad_order(problem: &str) -> crate::error::Failure {
    const EXPECTED: &str =
        "Expected JSON with one of user, sub and sid, and optionally the name of a provider.";
    Code::BadRequest
        .because(format!("an order to end sessions was refused: {problem}"))
        .showing(EXPECTED)
}
