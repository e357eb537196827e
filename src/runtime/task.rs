//! Futures that are polled by hand.

use std::future::poll_fn;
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

/// Runs `work`, and `companion` beside it for as long as `work` takes.
pub async fn alongside<T>(work: impl Future<Output = T>, companion: impl Future<Output = ()>) -> T {
    let mut work = Box::pin(work);
    let mut companion = Some(Box::pin(companion));
    poll_fn(|context| {
        let progress = work.as_mut().poll(context);
        if progress.is_pending() && companion.as_mut().and_then(poll).is_some() {
            companion = None;
        }
        progress
    })
    .await
}
