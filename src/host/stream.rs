//! One HTTP stream: hands its head to the worker and holds back what must not move yet.

use super::abi::{self, Buffer, Map, Next};
use super::body::Arrival;
use super::plugin::{Phase, Plugin, ResponseEdits};
use super::services::now;
use super::{act, lists};
use crate::error::{Code, Failure};
use crate::http::{Reply, Request};
use crate::limits;
use crate::worker::Progress;

pub struct Stream<'a> {
    pub id: u32,
    pub plugin: &'a mut Plugin,
}

impl Stream<'_> {
    pub fn on_request_headers(&mut self, is_last: bool) -> Next {
        let Ok(headers) = abi::headers(Map::RequestHeaders) else { return act::fail() };
        let (plugin, now) = (&mut *self.plugin, now());
        let request = Request { id: self.id, headers, has_body: !is_last, client: None };
        let (next, phase) = match plugin.worker.request(request, now) {
            Progress::Decided(decision) => {
                plugin.watch(self.id, &decision, now);
                plugin.carry_out(decision)
            }
            Progress::Waiting => (Next::Pause, Some(Phase::Waiting)),
            Progress::NeedsBody => {
                plugin.worker.io().wake_by(now);
                (Next::Pause, Some(Phase::Arriving(Arrival::new(now))))
            }
        };
        if let Some(phase) = phase {
            plugin.streams.insert(self.id, phase);
            plugin.wake(now);
        }
        next
    }

    /// Holds back the body of a request that has not been forwarded.
    pub fn on_request_body(&mut self, size: usize, is_last: bool) -> Next {
        let plugin = &mut *self.plugin;
        match plugin.streams.get(&self.id) {
            None | Some(Phase::Forwarded(_) | Phase::Filtering(_)) => return Next::Continue,
            Some(Phase::Checking(head)) => {
                let limit = head.body_check.as_ref().map_or(0, |check| check.limit());
                if is_last || size > limit {
                    let body = abi::read_buffer(Buffer::RequestBody, limit + 1);
                    return plugin.check_body(self.id, body.map_err(|_| not_held()));
                }
            }
            Some(Phase::Arriving(_) | Phase::Reading) if is_last || size > limits::BODY_BYTES => {
                let body = abi::read_buffer(Buffer::RequestBody, limits::BODY_BYTES + 1);
                plugin.worker.io().deliver_body(self.id, body.unwrap_or_default());
                plugin.wake(now());
            }
            Some(_) => {}
        }
        Next::Pause
    }

    pub fn on_request_trailers(&mut self) -> Next {
        // Some servers merge trailers into the headers.
        let identity_headers = &self.plugin.worker.parts.headers;
        let trailers = abi::headers(Map::RequestTrailers).unwrap_or_default();
        for name in trailers.names().filter(|name| identity_headers.is_removed(name)) {
            let _ = abi::remove_header(Map::RequestTrailers, name);
        }
        self.on_request_body(0, true)
    }

    pub fn on_response_headers(&mut self, is_last: bool) -> Next {
        let plugin = &mut *self.plugin;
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
                let Some(mut filter) = list_filter.filter(|_| !is_last) else {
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

    pub fn on_response_body(&mut self, size: usize, is_last: bool) -> Next {
        if let Some(Phase::Filtering(filter)) = self.plugin.streams.get_mut(&self.id)
            && let Err(failure) = lists::rewrite(filter, size, is_last)
        {
            self.plugin.worker.io().warn_rate_limited(&failure);
            lists::abort(size);
            return Next::Pause;
        }
        self.hold_answer_to_stub()
    }

    pub fn on_response_trailers(&mut self) -> Next {
        // Envoy lets no body be added once the trailers have come.
        if let Some(Phase::Filtering(filter)) = self.plugin.streams.get(&self.id)
            && let Err(failure) = filter.check_nothing_is_held()
        {
            self.plugin.worker.io().warn_rate_limited(&failure);
            lists::abort(0);
            return Next::Pause;
        }
        self.hold_answer_to_stub()
    }

    fn hold_answer_to_stub(&self) -> Next {
        match self.plugin.streams.get(&self.id) {
            Some(Phase::Reading) => Next::Pause,
            _ => Next::Continue,
        }
    }
}

/// Whether the current response is Envoy's to a body that is malformed, too slow or too large.
fn is_about_body() -> bool {
    let status = abi::header(Map::ResponseHeaders, ":status");
    matches!(status.as_deref(), Some(b"400" | b"408" | b"413"))
}

fn not_held() -> Failure {
    Code::McpNotHeld.because(
        "the request was answered before its body could be read; routes[].mcp needs the hold \
         filter that the generators write for it, right after this filter",
    )
}
