//! Futures that are polled by hand.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

pub type Task<T> = Pin<Box<dyn Future<Output = T>>>;

/// Lets `task` go as far as it can, and gives its result if it has ended.
pub fn poll<F: Future + ?Sized>(task: &mut Pin<Box<F>>) -> Option<F::Output> {
    match task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => Some(value),
        Poll::Pending => None,
    }
}
