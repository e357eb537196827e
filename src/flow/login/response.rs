//! The provider's answer as the browser brings it: in a query, in a form, or relayed by us.
//!
//! A browser withholds `Lax` cookies from another site's form, and `Strict` ones from any
//! navigation that another site began. Such an answer is relayed: the browser is sent to the
//! callback once more, in a way that brings the cookies.

use crate::config::{Config, SameSite, Text};
use crate::error::{Code, Result};
use crate::flow::exchange::Exchange;
use crate::flow::pages::Page;
use crate::http::{Reply, form, form_value, with_query};
use crate::provider::protocol::authorization;
use crate::session::cookie::{LoginParameters, LoginState, Site};

const RELAYED: &str = "response";
const RELAYED_BYTES: usize = 8192;

pub struct AuthorizationResponse {
    pub form: Vec<u8>,
    pub state: String,
    carrier: Carrier,
    from_other_site: bool,
    strict: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Carrier {
    Query,
    Form,
    Relay,
}

impl AuthorizationResponse {
    /// Must come before any other wait.
    pub async fn read(exchange: &Exchange<'_>, site: &Site) -> Result<Self> {
        let request = exchange.request;
        let relayed = request.parameter(RELAYED);
        let (form, carrier) = match relayed.and_then(|t| LoginParameters(site).open_response(&t)) {
            _ if request.method() == b"POST" => {
                (exchange.read_body(&site.io).await?, Carrier::Form)
            }
            Some(form) => (form, Carrier::Relay),
            None => (request.query().into(), Carrier::Query),
        };
        Ok(Self {
            state: form_value(&form, "state").unwrap_or_default(),
            form,
            carrier,
            from_other_site: request.header("sec-fetch-site") == b"cross-site",
            strict: site.config.same_site == SameSite::Strict,
        })
    }

    /// A login also needs the session's cookies, to end the session that it replaces.
    pub fn may_lack_cookies(&self, login: &LoginState) -> bool {
        match self.carrier {
            Carrier::Relay => false,
            Carrier::Form if matches!(login, LoginState::Missing) => true,
            Carrier::Form | Carrier::Query => self.strict && self.from_other_site,
        }
    }

    pub fn relay(&self, config: &Config, site: &Site) -> Result<Reply> {
        let essentials = authorization::essentials(&self.form);
        if essentials.len() > RELAYED_BYTES {
            let cause = format!("the provider's answer has over {RELAYED_BYTES} bytes");
            return Err(Code::LoginFailed.because(cause));
        }
        let sealed = LoginParameters(site).seal_response(essentials.as_bytes())?;
        Ok(self.go_on(config, &with_query(&config.paths.callback, &form(&[(RELAYED, sealed)]))))
    }

    /// Sends the browser to `location` in such a way that it brings the session's cookies.
    pub fn go_on(&self, config: &Config, location: &str) -> Reply {
        match self.carrier {
            Carrier::Query | Carrier::Form if self.strict => {
                Page::new(&config.pages, Text::TitleSigningIn).go_on_to(location).reply(200)
            }
            Carrier::Form => Reply::new(303).header("location", location),
            Carrier::Query | Carrier::Relay => Reply::redirect(location),
        }
    }
}
