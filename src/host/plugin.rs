//! One configuration on one of Envoy's workers. Several may share a VM.
//!
//! Requests only queue their calls. The root context makes them on its next tick, and so gets the
//! reply even if the request has closed, as it must to keep a rotated refresh token.

use std::rc::Rc;

use foldhash::HashMap;

use super::abi::{self, Direction, Next};
use super::act;
use super::body::Arrival;
use super::calls;
use super::services::{Envoy, keep_across_redirects, now};
use super::stats::Stats;
use crate::config::Config;
use crate::credential::CookieCondition;
use crate::error::Failure;
use crate::flow::{self, Action, Decision};
use crate::http::Reply;
use crate::mcp::ListFilter;
use crate::runtime::{Counter, Millis, Outgoing};
use crate::worker::{OpenStreams, Worker};

/// The longest time between ticks, and so between flushes of the metrics.
const IDLE_TICK: Millis = 250;

pub struct Plugin {
    pub worker: Worker,
    /// The streams that were not decided and done with in one step.
    pub streams: HashMap<u32, Phase>,
    /// The calls that are out, by token.
    calls: HashMap<u32, Outgoing>,
    open_streams: OpenStreams,
    stats: Stats,
    next_tick: Millis,
}

pub enum Phase {
    /// Paused on its headers until the decision comes.
    Waiting,
    /// Ours to answer, and paused until Envoy has its body.
    Arriving(Arrival),
    /// Ours to answer, with a stub let go so that the body reaches us.
    Reading,
    /// Its head has passed, and moved on to the `hold` filter. Its body must pass too.
    Checking(Box<Decision>),
    /// Answered, by us or by Envoy. Nothing more may reach the app.
    Closed,
    /// Forwarded, with changes for its response.
    Forwarded(ResponseEdits),
    /// The body of its response is passing through this.
    Filtering(ListFilter),
}

#[derive(Default)]
pub struct ResponseEdits {
    pub cookies: Vec<String>,
    pub cookie_condition: Option<CookieCondition>,
    pub private: bool,
    pub list_filter: Option<ListFilter>,
}

impl Plugin {
    pub fn new(json: &[u8]) -> Result<Self, String> {
        // Every Struct has this protobuf tag in it, and no JSON does.
        if json.contains(&0x12) {
            return Err(
                "expected JSON in a google.protobuf.StringValue; a Struct arrives as binary".into(),
            );
        }
        let config = Config::from_json(json, Some(&|name| std::env::var(name).ok()))
            .map_err(|e| e.to_string())?;
        let stats = Stats::define(&config.name);
        let worker = Worker::new(config, Rc::new(Envoy)).map_err(|failure| failure.to_string())?;
        keep_across_redirects(&worker.parts.repeats.key);
        keep_across_redirects(flow::guard::ADDED);
        Ok(Self {
            open_streams: OpenStreams::default(),
            stats,
            worker,
            streams: HashMap::default(),
            calls: HashMap::default(),
            next_tick: 0,
        })
    }

    /// Brings the tick forward if a flow needs that. Setting the period restarts the timer, so
    /// doing it for every request would keep the tick from ever coming.
    pub fn wake(&mut self, now: Millis) {
        let delay = self.delay(now);
        if now + delay < self.next_tick {
            self.arm(now, delay);
        }
    }

    /// Lets every flow go on, and does what they then ask for.
    pub fn run(&mut self) {
        let now = now();
        let mut decided = self.worker.advance(now);
        while !self.dispatch_calls() {
            decided.extend(self.worker.advance(now));
        }
        self.stats.flush(&self.worker.io().metrics);

        // From here on the host takes us for one of the streams, so no call may be made.
        for (id, decision) in decided {
            self.finish(id, decision);
        }
        self.watch_bodies(now);
        self.close_ended_streams(now);
        self.arm(now, self.delay(now));
    }

    pub fn on_call_response(&mut self, token: u32, body_size: usize) {
        if let Some(call) = self.calls.remove(&token) {
            call.answer(calls::read_response(body_size));
        }
    }

    /// The stream `id` has ended.
    pub fn forget(&mut self, id: u32) {
        self.open_streams.remove(id);
        if self.streams.remove(&id).is_some() {
            // A flow that still waits for the body can give its permit back now.
            self.worker.io().deliver_body(id, Vec::new());
        }
    }

    pub fn is_busy(&mut self) -> bool {
        !self.calls.is_empty() || self.worker.is_busy()
    }

    /// Acts on the current stream. Gives the phase that it is then in, if that needs keeping.
    pub fn carry_out(&self, mut decision: Decision) -> (Next, Option<Phase>) {
        if let (Some(_), Action::Forward(edits)) = (&decision.body_check, &mut decision.action) {
            if act::edit(&std::mem::take(edits)).is_err() {
                return (act::fail(), Some(Phase::Closed));
            }
            return (Next::Continue, Some(Phase::Checking(Box::new(decision))));
        }

        act::publish(&decision.filter_state);
        let Decision {
            action,
            cookies,
            cookie_condition,
            list_filter,
            private_response: private,
            ..
        } = decision;
        let reply = match action {
            Action::Reply(reply) => reply,
            Action::Forward(edits) if act::edit(&edits).is_err() => Reply::new(500),
            Action::Forward(_) if cookies.is_empty() && !private && list_filter.is_none() => {
                return (Next::Continue, None);
            }
            Action::Forward(_) => {
                let edits = ResponseEdits { cookies, cookie_condition, private, list_filter };
                return (Next::Continue, Some(Phase::Forwarded(edits)));
            }
        };
        act::send(reply, &cookies);
        (Next::Pause, Some(Phase::Closed))
    }

    /// Ends the phase [`Phase::Checking`] of the current stream, `id`.
    pub fn check_body(&mut self, id: u32, body: Result<Vec<u8>, Failure>) -> Next {
        let Some(Phase::Checking(head)) = self.streams.insert(id, Phase::Closed) else {
            return Next::Pause;
        };
        let (next, phase) = self.carry_out(self.worker.decide_body(*head, body, now()));
        match phase {
            Some(phase) => self.streams.insert(id, phase),
            None => self.streams.remove(&id),
        };
        next
    }

    /// Carries out a decision that had to wait, if its stream is still there.
    fn finish(&mut self, id: u32, decision: Decision) {
        let open = match self.streams.get(&id) {
            Some(Phase::Waiting) => true,
            Some(Phase::Arriving(_) | Phase::Reading) => {
                matches!(decision.action, Action::Reply(_))
            }
            _ => false,
        };
        if !open || abi::enter_stream(id).is_err() {
            return;
        }

        self.watch(id, &decision, self.worker.io().now());
        let (next, phase) = self.carry_out(decision);
        match phase {
            Some(phase) => self.streams.insert(id, phase),
            None => self.streams.remove(&id),
        };
        if next == Next::Continue {
            abi::resume_request();
        }
    }

    /// Has the stream closed once its credential ends, if the settings ask for that.
    pub fn watch(&mut self, id: u32, decision: &Decision, now: Millis) {
        if let (Action::Forward(_), Some(caller)) = (&decision.action, &decision.closed_with) {
            self.open_streams.add(id, caller.clone(), now);
        }
    }

    fn close_ended_streams(&mut self, now: Millis) {
        for id in self.open_streams.take_ended(&self.worker.parts.revocations, now) {
            if abi::enter_stream(id).is_ok() && abi::reset_stream(Direction::Request).is_ok() {
                self.worker.io().metrics.count(Counter::StreamsClosed);
            }
        }
    }

    /// Lets go of the requests whose bodies have arrived.
    fn watch_bodies(&mut self, now: Millis) {
        for (&id, phase) in &mut self.streams {
            let Phase::Arriving(arrival) = phase else { continue };
            match arrival.watch(id, now) {
                Some(next_look) => self.worker.io().wake_by(next_look),
                None => *phase = Phase::Reading,
            }
        }
    }

    /// Returns false if a call failed at once, which lets its flow go on.
    fn dispatch_calls(&mut self) -> bool {
        let mut all_left = true;
        for outgoing in self.worker.io().take_calls() {
            match calls::dispatch(&outgoing) {
                Ok(token) => drop(self.calls.insert(token, outgoing)),
                Err(error) => {
                    outgoing.answer(Err(error));
                    all_left = false;
                }
            }
        }
        all_left
    }

    fn delay(&self, now: Millis) -> Millis {
        self.worker.io().wake_time().saturating_sub(now).clamp(1, IDLE_TICK)
    }

    fn arm(&mut self, now: Millis, delay: Millis) {
        self.next_tick = now + delay;
        abi::set_tick_period(delay as u32);
    }
}
