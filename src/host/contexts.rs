//! What Envoy's context ids stand for in this VM: a configuration, or a stream under one.

use std::cell::RefCell;

use foldhash::HashMap;

use super::abi::{self, Buffer};
use super::plugin::Plugin;
use super::stream::Stream;

#[derive(Default)]
struct Contexts {
    /// By the id of their root context.
    plugins: HashMap<u32, Box<Plugin>>,
    /// The root context of each stream.
    streams: HashMap<u32, u32>,
}

thread_local! {
    /// Envoy puts off what would call us again until the current callback has returned.
    static CONTEXTS: RefCell<Contexts> = RefCell::default();
}

/// Returns whether the configuration, of `size` bytes, is good.
pub fn configure(root: u32, size: usize) -> bool {
    let json = abi::read_buffer(Buffer::PluginConfiguration, size).unwrap_or_default();
    match Plugin::new(&json) {
        Ok(plugin) => {
            CONTEXTS.with_borrow_mut(|all| all.plugins.insert(root, Box::new(plugin)));
            abi::set_tick_period(1);
            true
        }
        Err(problem) => {
            log::error!("oidc-gate: bad configuration: {problem}");
            false
        }
    }
}

/// Tells a configuration of an `event`, and lets its flows go on.
pub fn run(root: u32, event: impl FnOnce(&mut Plugin)) {
    CONTEXTS.with_borrow_mut(|all| {
        let Some(plugin) = all.plugins.get_mut(&root) else { return };
        event(plugin);
        plugin.run();
        if plugin.worker.io().is_closing() && all.remove_if_idle(root) {
            abi::done();
        }
    });
}

pub fn open_stream(id: u32, root: u32) {
    CONTEXTS.with_borrow_mut(|all| all.streams.insert(id, root));
}

/// `None` if its configuration was refused, though Envoy then sends no streams.
pub fn with_stream<T>(id: u32, event: impl FnOnce(&mut Stream) -> T) -> Option<T> {
    CONTEXTS.with_borrow_mut(|all| {
        let plugin = all.plugins.get_mut(all.streams.get(&id)?)?;
        Some(event(&mut Stream { id, plugin }))
    })
}

/// Returns whether the context has ended. A configuration that a reload has replaced stays until
/// its calls are over: Envoy would cancel them, and with them a refresh that others wait for.
pub fn close(id: u32) -> bool {
    CONTEXTS.with_borrow_mut(|all| {
        if let Some(root) = all.streams.remove(&id) {
            if let Some(plugin) = all.plugins.get_mut(&root) {
                plugin.forget(id);
            }
            return true;
        }
        if let Some(plugin) = all.plugins.get(&id) {
            plugin.worker.io().close();
        }
        all.remove_if_idle(id)
    })
}

impl Contexts {
    fn remove_if_idle(&mut self, root: u32) -> bool {
        if self.plugins.get_mut(&root).is_some_and(|plugin| plugin.is_busy()) {
            return false;
        }
        // Envoy keeps the timer of a deleted context running.
        abi::set_tick_period(0);
        self.plugins.remove(&root);
        true
    }
}
