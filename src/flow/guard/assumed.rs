//! A caller whom the command describes in place of a credential. The filter has no such code.

use std::rc::Rc;

use super::authenticate::Authenticator;
use crate::credential::Recipient;
use crate::error::Result;
use crate::identity::{Identity, Via};
use crate::jose::Claims;
use crate::policy::Rules;

pub struct Assumed {
    pub who: Rc<Identity>,
    /// All of them. A token that names no audience is taken to have the right one.
    pub claims: Claims,
}

impl Authenticator {
    /// Whom their credential would identify on these routes.
    pub(super) fn identify_assumed(&self, rules: &Rules) -> Result<Option<Rc<Identity>>> {
        let Some(Assumed { who, claims }) = &*self.assumed.borrow() else { return Ok(None) };
        let mut providers = self.tokens.providers.all();
        let provider = providers.find(|own| own.config.name == *who.provider);
        if let Some(provider) = provider.filter(|_| who.via == Via::Token) {
            let resource = rules.resource.map(|url| url.as_str());
            let recipient =
                Recipient { resource, audiences: rules.audiences()?, ..Recipient::default() };
            let expected = recipient.expected(provider);
            if expected.audience_claim.find(claims).is_some() {
                expected.check_audience(claims, None)?;
            }
        } else if rules.resource.is_some() {
            return Ok(None);
        }
        self.check_provider(who, rules)?;
        Ok(Some(who.clone()))
    }
}
