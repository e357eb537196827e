//! An OAuth client, and its user's browser.

use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::world::{SECRET, Seen};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::{Action, Decision};
use oidc_gate::internals::http::{form, form_value};

pub const BACK: &str = "http://127.0.0.1/back";
// RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// Two replicas. `session` adds to those settings.
pub fn fleet(mut session: Value) -> Fleet {
    session["secrets"] = json!([SECRET]);
    session["store"] = json!({"etcd": "http://etcd"});
    let settings = json!({
        "routes": [{"prefix": "/mcp", "resource": "https://app.test/mcp"}],
        "session": session,
        "revocation": {"operators": {"users": ["olivia"]}},
        "oauth_server": {
            "redirect_uris": [BACK],
            "clients": [{"client_id": "cli", "redirect_uris": [BACK]}],
            "access_token_s": 30,
        },
    });
    Fleet::with(2, settings)
}

#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub id: &'a str,
    pub state: &'a str,
    pub user: &'a str,
    /// The replica that it reaches.
    pub replica: usize,
}

pub const CLIENT: Client = Client { id: "cli", state: "", user: "alice", replica: 0 };

/// A request that the browser is about to send: a callback's target or a consent form's value.
#[derive(serde::Deserialize)]
pub struct Next {
    pub text: String,
    pub cookie: String,
}

pub fn body(decision: &Decision) -> &str {
    let Action::Reply(reply) = &decision.action else { panic!("forwarded") };
    &reply.body
}

pub fn parameter(decision: &Decision, name: &str) -> String {
    form_value(decision.location().split_once('?').unwrap().1.as_bytes(), name).unwrap()
}

fn answered(decision: Decision) -> Result<Decision, Code> {
    decision.failure.as_ref().map(|failure| failure.code).map_or(Ok(decision), Err)
}

impl Client<'_> {
    pub fn at(self, replica: usize) -> Self {
        Self { replica, ..self }
    }

    pub fn register(self, fleet: &mut Fleet) -> String {
        let metadata = json!({"client_name": "Editor", "redirect_uris": [BACK]}).to_string();
        let sent = fleet.send(self.replica, "/oauth2/register", &[], Some(&metadata));
        let reply: Value = serde_json::from_str(body(&fleet.outcome(sent))).unwrap();
        reply["client_id"].as_str().unwrap().into()
    }

    /// As far as the provider's approval.
    pub fn authorize(self, fleet: &mut Fleet) -> Next {
        let query = form(&[
            ("client_id", self.id),
            ("state", self.state),
            ("response_type", "code"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ]);
        let first = fleet.ask(self.replica, &format!("/oauth2/authorize?{query}"), "");
        let link = first.location().strip_prefix("https://app.test").unwrap();
        let login = fleet.ask(self.replica, link, &first.cookie());
        assert!(login.cookies.iter().all(|line| !line.contains("Max-Age=0")));
        let code = format!("{} {}", self.user, parameter(&login, "nonce"));
        let back = form(&[("state", parameter(&login, "state")), ("code", code)]);
        let cookie = format!("{}; {}", login.cookie(), first.cookie());
        Next { text: format!("/oauth2/callback?{back}"), cookie }
    }

    pub fn come_back(self, fleet: &mut Fleet, callback: &Next) -> Result<Next, Code> {
        let page = answered(fleet.ask(self.replica, &callback.text, &callback.cookie))?;
        let value = body(&page).split("value=\"").nth(1).unwrap().split('"').next().unwrap();
        Ok(Next { text: value.into(), cookie: page.cookie() })
    }

    pub fn consent_form(self, fleet: &mut Fleet) -> Next {
        let callback = self.authorize(fleet);
        self.come_back(fleet, &callback).unwrap()
    }

    pub fn allow(self, fleet: &mut Fleet, consent: &Next) -> Result<Decision, Code> {
        let fields = [("consent", consent.text.as_str()), ("answer", "allow")];
        self.post(fleet, "/oauth2/authorize", &consent.cookie, &fields)
    }

    pub fn code(self, fleet: &mut Fleet) -> String {
        let consent = self.consent_form(fleet);
        parameter(&self.allow(fleet, &consent).unwrap(), "code")
    }

    pub fn redeem(self, fleet: &mut Fleet, code: &str) -> Result<Value, Code> {
        let fields =
            [("grant_type", "authorization_code"), ("code", code), ("code_verifier", VERIFIER)];
        self.ask_for_tokens(fleet, &fields)
    }

    pub fn tokens(self, fleet: &mut Fleet) -> Value {
        let code = self.code(fleet);
        self.redeem(fleet, &code).unwrap()
    }

    pub fn refresh(self, fleet: &mut Fleet, tokens: &Value) -> Result<Value, Code> {
        let shown = tokens["refresh_token"].as_str().unwrap();
        self.ask_for_tokens(fleet, &[("grant_type", "refresh_token"), ("refresh_token", shown)])
    }

    pub fn revoke(self, fleet: &mut Fleet, token: &Value) {
        self.post(fleet, "/oauth2/revoke", "", &[("token", token.as_str().unwrap())]).unwrap();
    }

    pub fn call(self, fleet: &mut Fleet, tokens: &Value) -> Result<(), Code> {
        let header = format!("Bearer {}", tokens["access_token"].as_str().unwrap());
        let sent = fleet.send(self.replica, "/mcp", &[("authorization", header.as_bytes())], None);
        fleet.outcome(sent).user().map(|user| assert_eq!(user, self.user))
    }

    fn ask_for_tokens(self, fleet: &mut Fleet, fields: &[(&str, &str)]) -> Result<Value, Code> {
        let reply = self.post(fleet, "/oauth2/token", "", fields)?;
        Ok(serde_json::from_str(body(&reply)).unwrap())
    }

    fn post(
        self,
        fleet: &mut Fleet,
        target: &str,
        cookie: &str,
        fields: &[(&str, &str)],
    ) -> Result<Decision, Code> {
        let body = form(&[fields, &[("client_id", self.id)]].concat());
        let sent = fleet.send(self.replica, target, &[("cookie", cookie.as_bytes())], Some(&body));
        answered(fleet.outcome(sent))
    }
}
