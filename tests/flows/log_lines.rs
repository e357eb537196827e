//! Collects what the filter logs. Each test has its own thread, and so its own lines.

use std::cell::RefCell;

thread_local!(static LINES: RefCell<Vec<String>> = RefCell::default());

struct Collector;

impl log::Log for Collector {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        LINES.with_borrow_mut(|lines| lines.push(record.args().to_string()));
    }

    fn flush(&self) {}
}

/// Forgets this thread's lines, and collects from now on.
pub fn start() {
    let _ = log::set_logger(&Collector);
    log::set_max_level(log::LevelFilter::Info);
    LINES.take();
}

pub fn all() -> Vec<String> {
    LINES.with_borrow(Vec::clone)
}
