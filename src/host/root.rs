//! The root context: configuration, the timer, and all calls to providers.
//!
//! The SDK drops the reply to a call whose request has closed, which would lose a rotated refresh
//! token. So requests only queue their calls, and the root makes them on its next tick.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::{BufferType, ContextType, MapType, Status};

use super::act::StateKeys;
use super::services::{Envoy, now};
use super::stats::Stats;
use super::stream::{Phase, Stream};
use crate::config::Config;
use crate::limits;
use crate::runtime::{CallError, Host, Level, Millis, Outgoing, Response};
use crate::worker::Worker;

/// The longest time between ticks, and so between flushes of the metrics.
const IDLE_TICK: Millis = 250;

/// One configuration on one worker. Several may share a VM, so nothing is global.
pub struct Plugin {
    pub worker: Worker,
    /// The streams that were not decided and done with in one step.
    pub streams: HashMap<u32, Phase>,
    pub state_keys: StateKeys,
    calls: HashMap<u32, Outgoing>,
    stats: Stats,
    next_tick: Millis,
}

#[derive(Default)]
pub struct Root(Option<Rc<RefCell<Plugin>>>);

impl RootContext for Root {
    fn on_configure(&mut self, _: usize) -> bool {
        match Plugin::new(&self.get_plugin_configuration().unwrap_or_default()) {
            Ok(plugin) => self.0 = Some(Rc::new(RefCell::new(plugin))),
            Err(problem) => {
                Envoy.log(Level::Error, &format!("bad configuration: {problem}"));
                return false;
            }
        }
        self.set_tick_period(Duration::from_millis(1));
        true
    }

    fn on_tick(&mut self) {
        if let Some(plugin) = &self.0 {
            plugin.borrow_mut().run();
        }
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(Stream::new(id, self.0.clone())))
    }
}

impl Context for Root {
    fn on_http_call_response(&mut self, token: u32, headers: usize, body: usize, _: usize) {
        let Some(plugin) = &self.0 else { return };
        let plugin = &mut *plugin.borrow_mut();
        if let Some(call) = plugin.calls.remove(&token) {
            call.answer(read_response(headers, body));
        }
        plugin.run();
    }
}

impl Plugin {
    fn new(json: &[u8]) -> Result<Self, String> {
        // Every Struct has this protobuf tag in it, and no JSON does.
        if json.contains(&0x12) {
            return Err(
                "expected JSON in a google.protobuf.StringValue; a Struct arrives as binary".into(),
            );
        }
        let config = Config::from_json(json, Some(&|name| std::env::var(name).ok()))
            .map_err(|e| e.to_string())?;
        Ok(Self {
            stats: Stats::define(&config.name),
            state_keys: StateKeys::new(&config.name),
            worker: Worker::new(config, Rc::new(Envoy)).map_err(|failure| failure.to_string())?,
            streams: HashMap::new(),
            calls: HashMap::new(),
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

    fn run(&mut self) {
        let now = now();
        let mut decided = Vec::new();
        loop {
            decided.extend(self.worker.advance(now));
            if self.dispatch_calls() {
                break;
            }
        }
        self.stats.flush(&self.worker.gate.io.metrics);
        // From here on the host takes us for one of the streams, so no call may be made.
        for (id, decision) in decided {
            self.finish(id, decision);
        }
        self.watch_bodies(now);
        self.arm(now, self.delay(now));
    }

    /// Returns false if a call failed at once, which lets its flow go on.
    fn dispatch_calls(&mut self) -> bool {
        let mut all_left = true;
        for outgoing in self.worker.gate.io.take_calls() {
            match dispatch(&outgoing) {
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
        self.worker.gate.io.wake_time().saturating_sub(now).clamp(1, IDLE_TICK)
    }

    fn arm(&mut self, now: Millis, delay: Millis) {
        self.next_tick = now + delay;
        let _ = hostcalls::set_tick_period(Duration::from_millis(delay));
    }
}

fn dispatch(Outgoing { call, cluster, timeout, .. }: &Outgoing) -> Result<u32, CallError> {
    let (method, target) = (call.method(), call.url.target());
    let mut headers =
        vec![(":method", method), (":path", &target), (":authority", call.url.authority())];
    headers.extend(call.headers.iter().map(|(name, value)| (*name, value.as_str())));
    let body = call.body.as_deref().map(str::as_bytes);
    hostcalls::dispatch_http_call(
        cluster,
        headers,
        body,
        Vec::new(),
        Duration::from_millis(*timeout),
    )
    .map_err(|status| {
        if status == Status::BadArgument { CallError::UnknownCluster } else { CallError::NoAnswer }
    })
}

fn read_response(headers: usize, body: usize) -> Result<Response, CallError> {
    // After a reset there is no header map, and asking for a header would panic.
    if headers == 0 {
        return Err(CallError::NoAnswer);
    }
    if body > limits::REPLY_BYTES {
        return Err(CallError::TooLarge);
    }
    let status =
        hostcalls::get_map_value_bytes(MapType::HttpCallResponseHeaders, ":status").ok().flatten();
    let status = status.and_then(|status| String::from_utf8(status).ok()?.parse().ok());
    let body = (body > 0)
        .then(|| hostcalls::get_buffer(BufferType::HttpCallResponseBody, 0, body).ok()?);
    Ok(Response {
        status: status.ok_or(CallError::NoAnswer)?,
        body: body.flatten().unwrap_or_default(),
    })
}
