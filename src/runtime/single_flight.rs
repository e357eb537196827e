//! Lets the requests on one worker that need the same work share one run of it.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::future::poll_fn;
use std::hash::Hash;
use std::rc::Rc;
use std::task::Poll;

pub struct SingleFlight<K, T>(RefCell<HashMap<K, Rc<OnceCell<T>>>>);

impl<K, T> Default for SingleFlight<K, T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Copy + Eq + Hash, T: Clone> SingleFlight<K, T> {
    /// The first caller runs `work`; later ones get its result. Nobody is stranded, because the
    /// worker runs each flow to its end even if the client has left, and polls the oldest first.
    pub async fn share(&self, key: K, work: impl Future<Output = T>) -> T {
        let running = self.0.borrow().get(&key).cloned();
        if let Some(result) = running {
            return poll_fn(|_| result.get().cloned().map_or(Poll::Pending, Poll::Ready)).await;
        }
        let result = Rc::new(OnceCell::new());
        self.0.borrow_mut().insert(key, result.clone());
        let value = work.await;
        self.0.borrow_mut().remove(&key);
        result.get_or_init(|| value).clone()
    }
}
