//! Random logins, refreshes, logouts, outages and restarts. Nothing that was ended is admitted once
//! the replica could know, and nothing else is ended.

use proptest::prelude::*;
use serde_json::json;

use super::model::{Model, Names, REPLICAS};
use crate::etcd::FakeEtcd;
use crate::fleet::Fleet;
use crate::world::Seen;
use oidc_gate::internals::error::Code;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// With one of a user's two `sid`s.
    LogIn {
        user: usize,
        sid: usize,
    },
    Visit(usize),
    LogOut(usize, Way),
    CutOff(bool),
    Restart,
    WipeStore,
    StoreDelay(u64),
    Settle,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    Link,
    Frontchannel,
    BackchannelBySid,
    BackchannelBySub,
    Operator,
}

fn step() -> impl Strategy<Value = Step> {
    use Way::*;
    let way = prop::sample::select(
        &[Link, Frontchannel, BackchannelBySid, BackchannelBySub, Operator][..],
    );
    prop_oneof![
        6 => (0..3usize, 0..2usize).prop_map(|(user, sid)| Step::LogIn { user, sid: 2 * user + sid }),
        3 => (0..64usize).prop_map(Step::Visit),
        5 => (0..64usize, way).prop_map(|(session, way)| Step::LogOut(session, way)),
        2 => prop::bool::weighted(0.4).prop_map(Step::CutOff),
        1 => Just(Step::Restart),
        1 => Just(Step::WipeStore),
        1 => prop::sample::select(&[2, 100][..]).prop_map(Step::StoreDelay),
        2 => Just(Step::Settle),
    ]
}

struct Run {
    fleet: Fleet,
    model: Model,
    cookies: Vec<String>,
    /// For each session, a bearer token with its `sid` that the session does not hold.
    tokens: Vec<String>,
}

impl Run {
    fn take(&mut self, replica: usize, step: Step) {
        let Self { fleet, model, cookies, tokens } = self;
        match step {
            Step::LogIn { user, sid } => {
                let callback =
                    fleet.send_callback(replica, &format!("u{user}"), Some(&format!("s{sid}")));
                let done = fleet.outcome(callback);
                fleet.provider.sid = None;
                model.log_in(replica, user, sid);
                if done.failure.is_some() {
                    assert_eq!(
                        (done.user(), model.admits(replica, cookies.len())),
                        (Err(Code::LoggedOut), None)
                    );
                    return model.forget_login();
                }
                cookies.push(done.cookie());
                let claims =
                    json!({"sid": format!("s{sid}"), "exp": u32::MAX, "jti": tokens.len()});
                tokens.push(fleet.token(&format!("u{user}"), claims));
                // A token tells its age in whole seconds.
                fleet.run_for(1_000);
            }
            Step::Visit(_) | Step::LogOut(..) if cookies.is_empty() => {}
            Step::Visit(session) => self.visit(replica, session % self.cookies.len()),
            Step::LogOut(session, way) => self.log_out(replica, session % self.cookies.len(), way),
            Step::CutOff(is_cut_off) => {
                fleet.replicas[replica].is_cut_off = is_cut_off;
                model.cut(replica, is_cut_off);
            }
            Step::Restart => {
                fleet.start(replica);
                model.restart(replica);
                self.take(replica, Step::Settle);
            }
            Step::WipeStore => {
                fleet.etcd = FakeEtcd::default();
                model.wipe_store();
            }
            Step::StoreDelay(delay) => fleet.store_delay = delay,
            Step::Settle => {
                fleet.run_for(5_000);
                model.settle();
            }
        }
    }

    fn log_out(&mut self, replica: usize, session: usize, way: Way) {
        let Self { fleet, model, cookies, .. } = self;
        let (user, sid) = (model.sessions[session].user, model.sessions[session].sid);
        match way {
            Way::Link => {
                fleet.ask(replica, "/oauth2/logout", &cookies[session]);
                model.log_out_with_cookies(replica, session);
            }
            Way::Frontchannel => {
                fleet.ask(replica, &format!("/front?sid=s{sid}"), "");
                model.log_out(replica, Names::Sid(sid), false);
            }
            Way::BackchannelBySid => {
                fleet.log_out_by_backchannel(replica, json!({"sid": format!("s{sid}")}));
                model.log_out(replica, Names::Sid(sid), true);
            }
            Way::BackchannelBySub => {
                fleet.log_out_by_backchannel(replica, json!({"sub": format!("u{user}")}));
                model.log_out(replica, Names::User(user), true);
            }
            Way::Operator => {
                let token = fleet.token("operator", json!({}));
                fleet.order(replica, &token, json!({"user": format!("u{user}")}));
                model.log_out(replica, Names::User(user), true);
            }
        }
        // The replica's other worker looks this often.
        fleet.run_for(200);
    }

    fn visit(&mut self, replica: usize, session: usize) {
        let page = self.fleet.ask(replica, "/", &self.cookies[session]);
        let user = format!("u{}", self.model.sessions[session].user);
        let allowed = match self.model.admits(replica, session) {
            Some(true) => vec![Ok(&*user)],
            Some(false) => vec![Err(Code::LoggedOut)],
            None => vec![Ok(&*user), Err(Code::LoggedOut)],
        };
        assert!(
            allowed.contains(&page.user()),
            "session {session} at {replica}: {:?}",
            page.user()
        );
        if page.cookie().contains("OAuthHMAC") {
            self.cookies[session] = page.cookie();
        }

        let shown = self.fleet.show_token(replica, &self.tokens[session]);
        if let Some(admits) = self.model.admits_token(replica, session) {
            let expected = if admits { Ok(&*user) } else { Err(Code::LoggedOut) };
            assert_eq!(shown.user(), expected, "token {session} at {replica}");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(std::env::var("PROPTEST_CASES").map_or(40, |cases| cases.parse().unwrap())))]

    #[test]
    fn what_was_ended_stays_out_and_nothing_else_ends(
        clocks in prop::array::uniform4(prop::sample::select(&[0, 0, -10_000, 700, 10_000i64][..])),
        steps in prop::collection::vec((0..REPLICAS, step()), 10..40),
    ) {
        let mut fleet = Fleet::new(0);
        (fleet.provider_ahead, fleet.provider.lifetime) = (clocks[REPLICAS], 40);
        for (replica, ahead) in clocks.into_iter().take(REPLICAS).enumerate() {
            fleet.start(replica);
            fleet.replicas[replica].ahead = ahead;
            fleet.start(replica);
        }

        let mut run = Run { fleet, model: Model::default(), cookies: Vec::new(), tokens: Vec::new() };
        let healing = (0..REPLICAS).map(|replica| (replica, Step::CutOff(false)));
        for (replica, step) in steps.into_iter().chain(healing).chain([(0, Step::Settle)]) {
            run.take(replica, step);
        }
        for session in 0..run.cookies.len() {
            (0..REPLICAS).for_each(|replica| run.visit(replica, session));
        }
    }
}
