//! What a request to the login endpoint asks for: ours, or a provider's (OpenID Connect Core §4).

use crate::error::{Code, Result, quote};
use crate::flow::pages::prompt_parameters;
use crate::http::form_value;
use crate::provider::Providers;
use crate::provider::protocol::authorization::Prompt;

/// Marks a login that has been sent to `base_url`. Behind a balancer that ends TLS, no request
/// ever seems to be there, so it is sent only once.
const MOVED: (&str, &str) = ("moved", "1");
/// Marks a login that takes the place of one that failed.
pub const RETRY: (&str, &str) = ("retry", "1");
const HINT_BYTES: usize = 320;

pub struct LoginQuery {
    pub target: String,
    pub provider: Option<String>,
    pub prompt: Prompt,
    pub login_hint: Option<String>,
    pub moved: bool,
    pub is_retry: bool,
}

impl LoginQuery {
    pub fn parse(form: &[u8], providers: &Providers) -> Result<Self> {
        let field = |name| form_value(form, name);
        let mut provider = field("provider");
        if let Some(issuer) = field("iss") {
            let mut named: Vec<_> = providers.with_issuer(&issuer).map(|own| &own.config).collect();
            named.retain(|own| {
                own.logs_in() && provider.as_ref().is_none_or(|name| *name == own.name)
            });
            let unknown = || {
                Code::BadRequest.because(format!("no login provider has issuer {}", quote(&issuer)))
            };
            provider = Some(named.first().ok_or_else(unknown)?.name.clone());
        }

        let is_asked = |prompt: &Prompt| {
            prompt_parameters(*prompt).iter().all(|(name, _)| field(name).is_some())
        };
        Ok(Self {
            target: field("rd").or_else(|| field("target_link_uri")).unwrap_or_default(),
            provider,
            prompt: [Prompt::SwitchAccount, Prompt::Reauthenticate]
                .into_iter()
                .find(is_asked)
                .unwrap_or(Prompt::Default),
            login_hint: field("login_hint").filter(|hint| hint.len() <= HINT_BYTES),
            moved: field(MOVED.0).is_some(),
            is_retry: field(RETRY.0).is_some(),
        })
    }

    /// The same again for a link, apart from the target.
    pub fn parameters(&self) -> Vec<(&str, &str)> {
        let mut all = Vec::from_iter(self.provider.as_deref().map(|name| ("provider", name)));
        all.extend(prompt_parameters(self.prompt));
        all.extend(self.login_hint.as_deref().map(|hint| ("login_hint", hint)));
        all.extend(self.moved.then_some(MOVED));
        all.extend(self.is_retry.then_some(RETRY));
        all
    }
}
