//! Tokens that a logout must end although it was never shown them.

use serde_json::json;

use super::site::{REFRESH_DUE, Sids, Site};
use crate::world::{SECRET, Seen};
use oidc_gate::internals::error::Code;

fn present(site: &mut Site, token: &str) -> Result<(), Code> {
    site.ask("/", "authorization", &format!("Bearer {token}")).user().map(drop)
}

#[test]
fn tokens_that_outlast_the_sessions_lifetime_stay_ended() {
    let session = json!({"secrets": [SECRET], "lifetime_s": 900});
    let mut site = Site::new(Sids::PerLogin, json!({"session": session}));
    let (cookies, sid) = site.log_in(0, "alice", "");
    let [access_token, _] = site.tokens_in(&cookies);
    site.backchannel_logout(json!({"sid": sid}));

    // Old entries leave the table only as new ones come to their slot.
    site.world.now += 1_000_000;
    for other in 0..150 {
        site.backchannel_logout(json!({"sid": format!("other-{other}")}));
    }
    assert_eq!(present(&mut site, &access_token), Err(Code::LoggedOut));
}

#[test]
fn a_logout_by_sid_and_user_ends_that_users_id_tokens_without_a_sid() {
    let mut site = Site::new(Sids::None, json!({}));
    let [alice, bob] = ["alice", "bob"].map(|user| site.log_in(0, user, "").0);
    let [[_, alices], [_, bobs]] = [alice, bob].map(|cookies| site.tokens_in(&cookies));
    assert_eq!(present(&mut site, &alices), Ok(()));

    site.backchannel_logout(json!({"sid": "unseen", "sub": "alice"}));
    assert_eq!(present(&mut site, &alices), Err(Code::LoggedOut));
    assert_eq!(present(&mut site, &bobs), Ok(()));
}

#[test]
fn a_logout_with_cookies_from_before_a_refresh_ends_the_refreshed_tokens() {
    let mut site = Site::new(Sids::None, json!({}));
    let (old, _) = site.log_in(0, "alice", "");
    site.world.now += REFRESH_DUE;
    let refreshed = site.ask("/", "cookie", &old).cookie();

    site.worker = 1;
    site.ask("/oauth2/logout", "cookie", &old);
    for token in site.tokens_in(&refreshed) {
        assert_eq!(present(&mut site, &token), Err(Code::LoggedOut));
    }
}
