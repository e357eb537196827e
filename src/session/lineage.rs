//! A session, in the terms that revocations use.

use super::contents::{IssuedToken, Session};
use super::cookie::Site;
use crate::error::Result;
use crate::jose::Claims;
use crate::limits::Millis;
use crate::provider::Provider;
use crate::revocation::{Birth, HeldToken, Key, Lineage, Login, LoginStart, Origin, Revocations};

/// A login that is stamped this much later than now, or than its token, was timed by a fast clock.
const AHEAD: Millis = 2_000;

impl Session {
    pub fn lineage(&self, site: &Site, provider: &Provider) -> Lineage {
        let claims = self.all_claims();
        let (at, order) = (self.info.login, self.history.login_order);
        // Without an order, only the time says which logouts came before the login.
        let issued = claims.seconds("iat").map_or(Millis::MAX, |iat| iat.saturating_mul(1000));
        let may_be_ahead = order.is_some() || at > site.io.now().min(issued) + AHEAD;
        let margin = if may_be_ahead { provider.expected().skew * 1000 } else { 0 };
        let login = Login { at, margin, order: order.unwrap_or_default(), ends: site.end_of(self) };
        let own = Key::session(&self.info.id);
        Lineage::new(provider.index, own, self.origin(provider, claims), Birth::Login(login))
    }

    /// Gives a new session its place among the logouts.
    pub async fn order_login(
        &mut self,
        provider: &Provider,
        revocations: &Revocations,
        start: &LoginStart,
    ) -> Result<()> {
        let claims = self.all_claims();
        let issued = claims.seconds("iat");
        let origin = self.origin(provider, claims);
        self.history.login_order = Some(revocations.order_login(start, &origin, issued).await?);
        self.info.login = start.at;
        Ok(())
    }

    /// Those that may still be good at `now`.
    pub fn held_tokens(&self, provider: &Provider, now: Millis) -> Vec<HeldToken> {
        let held = |IssuedToken { key, expires }| {
            (key, (expires != IssuedToken::NEVER).then_some(expires * 1000))
        };
        self.issued_tokens(now, provider.token_grace() / 1000).into_iter().map(held).collect()
    }

    fn origin(&self, provider: &Provider, mut claims: Claims) -> Origin {
        let email = claims.text("email").map(String::from);
        // An operator knows the user by the name that the app gets.
        if !provider.config.believes_email_in(&claims) {
            claims.0.remove("email");
        }
        let user = provider.config.user_claim.identifier(&claims);
        Origin::new(self.info.sid.as_deref(), claims.text("sub"), user.as_deref(), email.as_deref())
    }
}
