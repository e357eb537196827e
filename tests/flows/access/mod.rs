//! Random logins, refreshes, account switches and logouts on several workers. Everything that was
//! ever issued is replayed, and must fare as a simple model says.

mod leftovers;
mod model;
mod site;

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use crate::seeded;
use crate::world::Seen;
use model::{Model, Verdict};
use oidc_gate::internals::flow::Decision;
use site::{REFRESH_DUE, Sids, Site, WORKERS};

const BROWSERS: usize = 3;
const USERS: [&str; 2] = ["alice", "bob"];

/// An `Index` picks from all that has been issued so far, be it long ended.
#[derive(Clone, Debug)]
enum Event {
    /// It replaces whatever session the browser has.
    LogIn {
        browser: usize,
        user: &'static str,
    },
    Visit {
        browser: usize,
    },
    /// The app answers only at a later `Respond`.
    SlowVisit {
        browser: usize,
    },
    Respond,
    LogOut {
        browser: usize,
    },
    LogOutWithCopy {
        cookies: Index,
    },
    BackchannelBySid {
        session: Index,
    },
    BackchannelByUser {
        user: &'static str,
    },
    ReplayCookies {
        cookies: Index,
    },
    ReplayToken {
        token: Index,
    },
    LetRefreshesFallDue,
}

fn event() -> impl Strategy<Value = Event> {
    let (browser, user) = (0..BROWSERS, prop::sample::select(&USERS[..]));
    prop_oneof![
        5 => (browser.clone(), user.clone()).prop_map(|(browser, user)| Event::LogIn { browser, user }),
        4 => browser.clone().prop_map(|browser| Event::Visit { browser }),
        3 => browser.clone().prop_map(|browser| Event::SlowVisit { browser }),
        1 => Just(Event::Respond),
        2 => browser.prop_map(|browser| Event::LogOut { browser }),
        1 => any::<Index>().prop_map(|cookies| Event::LogOutWithCopy { cookies }),
        1 => any::<Index>().prop_map(|session| Event::BackchannelBySid { session }),
        1 => user.prop_map(|user| Event::BackchannelByUser { user }),
        3 => any::<Index>().prop_map(|cookies| Event::ReplayCookies { cookies }),
        3 => any::<Index>().prop_map(|token| Event::ReplayToken { token }),
        4 => Just(Event::LetRefreshesFallDue),
    ]
}

/// A response with refreshed cookies that has yet to reach its browser.
struct SlowResponse {
    browser: usize,
    cookies: usize,
    decision: Decision,
}

/// The filter and the model, side by side. Cookies, tokens and sessions are the model's numbers.
struct Run {
    site: Site,
    model: Model,
    jars: [Option<usize>; BROWSERS],
    slow: Vec<SlowResponse>,
}

impl Run {
    fn apply(&mut self, event: Event) {
        match event {
            Event::LogIn { browser, user } => self.log_in(browser, user),
            Event::Visit { browser } => {
                if let Some((cookies, _)) = self.jars[browser].and_then(|jar| self.show(jar)) {
                    self.jars[browser] = Some(cookies);
                }
            }
            Event::SlowVisit { browser } => {
                if let Some((cookies, decision)) = self.jars[browser].and_then(|jar| self.show(jar))
                {
                    self.slow.push(SlowResponse { browser, cookies, decision });
                }
            }
            Event::Respond => self.respond(),
            Event::LogOut { browser } => {
                if let Some(cookies) = self.jars[browser].take() {
                    self.log_out(cookies);
                }
            }
            Event::LogOutWithCopy { cookies } => {
                self.log_out(cookies.index(self.model.cookies.len()));
            }
            Event::BackchannelBySid { session } => {
                let session = &self.model.sessions[session.index(self.model.sessions.len())];
                if let Some(sid) = session.sid.clone() {
                    self.site.backchannel_logout(json!({"sid": sid}));
                    self.model.end_sid(&sid);
                }
            }
            Event::BackchannelByUser { user } => {
                self.site.backchannel_logout(json!({"sub": user}));
                self.model.end_user(user);
            }
            Event::ReplayCookies { cookies } => {
                self.show(cookies.index(self.model.cookies.len()));
            }
            Event::ReplayToken { token } => self.show_token(token.index(self.model.tokens.len())),
            Event::LetRefreshesFallDue => self.site.world.now += REFRESH_DUE,
        }
    }

    fn log_in(&mut self, browser: usize, user: &'static str) {
        let old = self.jars[browser];
        let shown = old.map_or("", |cookies| &self.model.cookies[cookies].header);
        let (header, sid) = self.site.log_in(browser, user, shown);
        if let Some(old) = old {
            self.model.replace(old, sid.as_deref());
        }

        let tokens = self.site.tokens_in(&header);
        self.jars[browser] = Some(self.model.begin(user, sid, header, tokens));
    }

    fn log_out(&mut self, cookies: usize) {
        self.site.ask("/oauth2/logout", "cookie", &self.model.cookies[cookies].header);
        self.model.log_out(cookies);
    }

    /// Returns the refreshed cookies, if there are any.
    fn show(&mut self, cookies: usize) -> Option<(usize, Decision)> {
        let decision = self.site.ask("/", "cookie", &self.model.cookies[cookies].header);
        let expected = self.model.user_of_cookies(cookies);
        assert_eq!(decision.user().ok(), expected, "cookies {cookies}: {:?}", decision.failure);

        let header = decision.cookie();
        if header.is_empty() {
            return None;
        }
        assert!(expected.is_some(), "cookies {cookies} have ended, and were refreshed");
        let tokens = self.site.tokens_in(&header);
        Some((self.model.refresh(cookies, header, tokens), decision))
    }

    fn show_token(&mut self, number: usize) {
        let token = &self.model.tokens[number];
        let decision = self.site.ask("/", "authorization", &format!("Bearer {}", token.text));
        let (found, owner) = (decision.user().ok(), self.model.sessions[token.session].user);
        match token.verdict {
            Verdict::Accepted => assert_eq!(found, Some(owner), "token {number}"),
            Verdict::Refused => assert_eq!(found, None, "token {number}"),
            Verdict::Either => assert!(found.is_none_or(|user| user == owner), "token {number}"),
        }
    }

    fn respond(&mut self) {
        for SlowResponse { browser, cookies, decision } in std::mem::take(&mut self.slow) {
            if decision
                .cookie_condition
                .is_none_or(|condition| condition.holds(self.site.world.now))
            {
                assert!(self.model.user_of_cookies(cookies).is_some(), "ended cookies were set");
                self.jars[browser] = Some(cookies);
            }
        }
    }

    /// Tokens come first, because the sight of ended cookies helps the filter to end theirs.
    fn replay_everything(&mut self) {
        self.respond();
        for token in 0..self.model.tokens.len() {
            self.show_token(token);
        }
        for cookies in 0..self.model.cookies.len() {
            self.show(cookies);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 200, ..seeded(48) })]

    #[test]
    fn only_those_get_in_whom_the_model_lets_in(
        sids in prop::sample::select(&[Sids::None, Sids::PerLogin, Sids::Lasting][..]),
        events in prop::collection::vec((0..WORKERS, event()), 1..60),
    ) {
        let (site, model) = (Site::new(sids, json!({})), Model::default());
        let mut run = Run { site, model, jars: [None; BROWSERS], slow: Vec::new() };
        run.log_in(0, "alice");
        for (worker, event) in events {
            // Every worker knows of a logout within a second.
            run.site.world.now += 1_000;
            run.site.worker = worker;
            run.apply(event);
        }
        run.site.world.now += 1_000;
        run.replay_everything();
    }
}
