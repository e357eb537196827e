//! One HTTP stream: hands its head to the worker and holds back what must not move yet.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action as Next, BufferType, MapType};

use super::body::Arrival;
use super::plugin::{Phase, Plugin, ResponseEdits};
use super::services::now;
use super::{act, lists};
use crate::error::{Code, Failure};
use crate::http::{Reply, Request};
use crate::limits;
use crate::worker::Progress;

pub struct Stream {
    id: u32,
    /// `None` if the configuration was refused, though Envoy then sends no streams.
    plugin: Option<Rc<RefCell<Plugin>>>,
    /// Whether the plugin keeps anything about it. For most streams it does not.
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
            None | Some(Phase::Forwarded(_) | Phase::Filtering(_)) => return Next::Continue,
            Some(Phase::Checking(head)) => {
                let limit = head.body_check.as_ref().map_or(0, |check| check.limit());
                if complete || size > limit {
                    let body = hostcalls::get_buffer(BufferType::HttpRequestBody, 0, limit + 1);
                    let body = body.map(Option::unwrap_or_default).map_err(|_| not_held());
                    return plugin.check_body(self.id, body);
                }
            }
            Some(Phase::Arriving(_) | Phase::Reading) if complete || size > limits::BODY_BYTES => {
                let body =
                    hostcalls::get_buffer(BufferType::HttpRequestBody, 0, limits::BODY_BYTES + 1);
                plugin.worker.io().deliver_body(self.id, body.ok().flatten().unwrap_or_default());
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
            act::send(Reply::new(500), &[]);
            return Next::Pause;
        };
        let (plugin, now) = (&mut *plugin.borrow_mut(), now());
        let (next, phase) = match plugin
            .worker
            .request(Request { id: self.id, headers, has_body: !end_of_stream, client: None }, now)
        {
            Progress::Decided(decision) => {
                self.tracked = plugin.watch(self.id, &decision, now);
                plugin.carry_out(decision)
            }
            Progress::Waiting => (Next::Pause, Some(Phase::Waiting)),
            Progress::NeedsBody => {
                plugin.worker.io().wake_by(now);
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
            let headers = &plugin.borrow().worker.parts.headers;
            let trailers =
                hostcalls::get_map_bytes(MapType::HttpRequestTrailers).unwrap_or_default();
            for (name, _) in trailers.iter().filter(|(name, _)| headers.is_reserved(name)) {
                let _ = hostcalls::remove_map_value(MapType::HttpRequestTrailers, name);
            }
        }
        self.on_content(0, true)
    }

    fn on_http_response_headers(&mut self, _: usize, end_of_stream: bool) -> Next {
        let Some(mut plugin) = self.tracking() else { return Next::Continue };
        let Some(phase) = plugin.streams.get_mut(&self.id) else { return Next::Continue };
        match phase {
            // An answer to the stub. Ours will replace it.
            Phase::Reading => return Next::Pause,
            // Envoy has given up on the request, after a timeout for example.
            Phase::Waiting | Phase::Arriving(_) => *phase = Phase::Closed,
            Phase::Checking(_) if is_about_body() => *phase = Phase::Closed,
            // The head got past the place of the buffer, and the guard or the app has answered it.
            Phase::Checking(_) => return plugin.check_body(self.id, Err(not_held())),
            Phase::Closed | Phase::Filtering(_) => {}
            Phase::Forwarded(edits) => {
                let ResponseEdits { cookies, cookie_condition, private, list_filter } =
                    std::mem::take(edits);
                if !cookies.is_empty() && cookie_condition.is_none_or(|own| own.holds(now())) {
                    act::set_cookies(&cookies);
                } else if private {
                    act::make_private();
                }
                let Some(mut filter) = list_filter.filter(|_| !end_of_stream) else {
                    return Next::Continue;
                };
                match lists::begin(&mut filter) {
                    Ok(true) => *phase = Phase::Filtering(filter),
                    Ok(false) => {}
                    Err(failure) => {
                        plugin.worker.io().warn_rate_limited(&failure);
                        let body = serde_json::json!({"error": failure.code.name()});
                        act::send(Reply::json(failure.code.status(), &body), &[]);
                        return Next::Pause;
                    }
                }
            }
        }
        Next::Continue
    }

    fn on_http_response_body(&mut self, size: usize, end_of_stream: bool) -> Next {
        if let Some(mut plugin) = self.tracking()
            && let Some(Phase::Filtering(filter)) = plugin.streams.get_mut(&self.id)
            && let Err(failure) = lists::rewrite(filter, size, end_of_stream)
        {
            plugin.worker.io().warn_rate_limited(&failure);
            lists::abort(size);
            return Next::Pause;
        }
        self.hold_answer_to_stub()
    }

    fn on_http_response_trailers(&mut self, _: usize) -> Next {
        self.hold_answer_to_stub()
    }
}

/// Whether the current response is Envoy's to a body that is malformed, too slow or too large.
fn is_about_body() -> bool {
    let status = hostcalls::get_map_value_bytes(MapType::HttpResponseHeaders, ":status");
    matches!(status.ok().flatten().as_deref(), Some(b"400" | b"408" | b"413"))
}

fn not_held() -> Failure {
    Code::McpNotHeld.because(
        "the request was answered before its body could be read; routes[].mcp needs the hold \
         filter that the generators write for it, right after this filter",
    )
}

impl Context for Stream {}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(mut plugin) = self.tracking() {
            plugin.streams.remove(&self.id);
            if let Some(open) = &mut plugin.open_streams {
                open.remove(self.id);
            }
            // A flow that still waits for the body can give its permit back now.
            plugin.worker.io().deliver_body(self.id, Vec::new());
        }
    }
}
