//! One HTTP stream: hands its head to the worker and holds back what must not move yet.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action as Next, BufferType, MapType};

use super::act::send;
use super::body::Arrival;
use super::root::Plugin;
use super::services::now;
use crate::http::{Reply, Request};
use crate::limits;
use crate::policy::headers::is_reserved;
use crate::worker::Progress;

const RESPONSE: MapType = MapType::HttpResponseHeaders;

/// Headers by which a cache might keep a response in spite of `Cache-Control`.
const CACHE_HINTS: [&str; 4] =
    ["cdn-cache-control", "surrogate-control", "x-accel-expires", "expires"];

pub enum Phase {
    /// Paused on its headers until the decision comes.
    Waiting,
    /// Ours to answer, and paused until Envoy has its body.
    Arriving(Arrival),
    /// Ours to answer, with a stub let go so that the body reaches us.
    Reading,
    /// Answered, by us or by Envoy. Nothing more may reach the app.
    Closed,
    /// Forwarded, with cookies for its response.
    Renewed(Vec<String>),
}

pub struct Stream {
    id: u32,
    /// `None` if the configuration was refused, though Envoy then sends no streams.
    plugin: Option<Rc<RefCell<Plugin>>>,
    /// Whether [`Plugin::streams`] has a phase for it. Most streams never need one.
    tracked: bool,
}

impl Stream {
    pub fn new(id: u32, plugin: Option<Rc<RefCell<Plugin>>>) -> Self {
        Self { id, plugin, tracked: false }
    }

    fn tracking(&self) -> Option<RefMut<'_, Plugin>> {
        self.plugin.as_ref().filter(|_| self.tracked).map(|plugin| plugin.borrow_mut())
    }

    fn hold_answer_to_stub(&self) -> Next {
        let reading =
            |plugin: RefMut<Plugin>| matches!(plugin.streams.get(&self.id), Some(Phase::Reading));
        if self.tracking().is_some_and(reading) { Next::Pause } else { Next::Continue }
    }

    /// Holds back the body and trailers of a request that has not been forwarded.
    fn on_content(&self, size: usize, complete: bool) -> Next {
        let Some(mut plugin) = self.tracking() else { return Next::Continue };
        match plugin.streams.get(&self.id) {
            None | Some(Phase::Renewed(_)) => return Next::Continue,
            Some(Phase::Arriving(_) | Phase::Reading) if complete || size > limits::BODY_BYTES => {
                let body =
                    hostcalls::get_buffer(BufferType::HttpRequestBody, 0, limits::BODY_BYTES + 1);
                plugin
                    .worker
                    .gate
                    .io
                    .deliver_body(self.id, body.ok().flatten().unwrap_or_default());
                plugin.wake(now());
            }
            Some(_) => {}
        }
        Next::Pause
    }
}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, end_of_stream: bool) -> Next {
        let (Some(plugin), Ok(headers)) =
            (&self.plugin, hostcalls::get_map_bytes(MapType::HttpRequestHeaders))
        else {
            send(Reply::new(500), &[]);
            return Next::Pause;
        };
        let (plugin, now) = (&mut *plugin.borrow_mut(), now());
        let (next, phase) = match plugin
            .worker
            .request(Request { id: self.id, headers, has_body: !end_of_stream }, now)
        {
            Progress::Decided(decision) => plugin.carry_out(decision),
            Progress::Waiting => (Next::Pause, Some(Phase::Waiting)),
            Progress::NeedsBody => {
                plugin.worker.gate.io.wake_by(now);
                (Next::Pause, Some(Phase::Arriving(Arrival::new(now))))
            }
        };
        if let Some(phase) = phase {
            self.tracked = true;
            plugin.streams.insert(self.id, phase);
            plugin.wake(now);
        }
        next
    }

    fn on_http_request_body(&mut self, size: usize, end_of_stream: bool) -> Next {
        self.on_content(size, end_of_stream)
    }

    fn on_http_request_trailers(&mut self, _: usize) -> Next {
        // Some servers merge trailers into the headers.
        if let Some(plugin) = &self.plugin {
            let headers = &plugin.borrow().worker.gate.config.headers;
            let trailers =
                hostcalls::get_map_bytes(MapType::HttpRequestTrailers).unwrap_or_default();
            for (name, _) in trailers.iter().filter(|(name, _)| is_reserved(headers, name)) {
                let _ = hostcalls::remove_map_value(MapType::HttpRequestTrailers, name);
            }
        }
        self.on_content(0, true)
    }

    fn on_http_response_headers(&mut self, _: usize, _: bool) -> Next {
        let Some(mut plugin) = self.tracking() else { return Next::Continue };
        let Some(phase) = plugin.streams.get_mut(&self.id) else { return Next::Continue };
        match phase {
            // An answer to the stub. Ours will replace it.
            Phase::Reading => return Next::Pause,
            // Envoy has given up on the request, after a timeout for example.
            Phase::Waiting | Phase::Arriving(_) => *phase = Phase::Closed,
            Phase::Closed => {}
            Phase::Renewed(cookies) => {
                for line in cookies.drain(..) {
                    let _ = hostcalls::add_map_value(RESPONSE, "set-cookie", &line);
                }
                let _ = hostcalls::set_map_value(RESPONSE, "cache-control", Some("no-store"));
                for name in CACHE_HINTS {
                    let _ = hostcalls::remove_map_value(RESPONSE, name);
                }
            }
        }
        Next::Continue
    }

    fn on_http_response_body(&mut self, _: usize, _: bool) -> Next {
        self.hold_answer_to_stub()
    }

    fn on_http_response_trailers(&mut self, _: usize) -> Next {
        self.hold_answer_to_stub()
    }
}

// `make build` hides the `on_done` and `on_log` entry points, which saves two calls into the VM
// for each request. So they must stay unused, here and in the root context.
impl Context for Stream {}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(mut plugin) = self.tracking() {
            plugin.streams.remove(&self.id);
            // A flow that still waits for the body can give its seat back now.
            plugin.worker.gate.io.deliver_body(self.id, Vec::new());
        }
    }
}
