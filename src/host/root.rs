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
