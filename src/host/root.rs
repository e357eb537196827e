//! The root context: configuration, the timer, and the replies to calls.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::calls::read_response;
use super::plugin::Plugin;
use super::stream::Stream;

#[derive(Default)]
pub struct Root(Option<Rc<RefCell<Plugin>>>);

impl RootContext for Root {
    fn on_configure(&mut self, _: usize) -> bool {
        match Plugin::new(&self.get_plugin_configuration().unwrap_or_default()) {
            Ok(plugin) => self.0 = Some(Rc::new(RefCell::new(plugin))),
            Err(problem) => {
                log::error!("oidc-gate: bad configuration: {problem}");
                return false;
            }
        }
        self.set_tick_period(Duration::from_millis(1));
        true
    }

    fn on_tick(&mut self) {
        self.run();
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
        if let Some(call) =
            self.0.as_ref().and_then(|plugin| plugin.borrow_mut().calls.remove(&token))
        {
            call.answer(read_response(headers, body));
        }
        self.run();
    }

    /// A reload has replaced this configuration. Envoy would cancel its calls, and with them a
    /// refresh or a fetch that other workers wait for, so it stays until they are over.
    fn on_done(&mut self) -> bool {
        if let Some(plugin) = &self.0 {
            plugin.borrow().worker.io().close();
        }
        self.stop_if_idle()
    }
}

impl Root {
    fn run(&mut self) {
        let Some(plugin) = &self.0 else { return };
        plugin.borrow_mut().run();
        let closing = plugin.borrow().worker.io().is_closing();
        if closing && self.stop_if_idle() {
            self.done();
        }
    }

    fn stop_if_idle(&mut self) -> bool {
        if self.0.as_ref().is_some_and(|plugin| plugin.borrow_mut().is_busy()) {
            return false;
        }
        // Envoy keeps the timer of a deleted context running.
        self.set_tick_period(Duration::ZERO);
        self.0 = None;
        true
    }
}
