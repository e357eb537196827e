//! A bound on how much runs at once. Past it comes a refusal, never a queue.

use std::cell::Cell;

use crate::error::{Code, Result};

pub struct Semaphore {
    /// What it counts, for the log.
    what: &'static str,
    limit: usize,
    taken: Cell<usize>,
}

/// Given back when dropped.
pub struct Permit<'a>(&'a Cell<usize>);

impl Semaphore {
    pub fn new(limit: usize, what: &'static str) -> Self {
        Self { what, limit, taken: Cell::new(0) }
    }

    pub fn is_in_use(&self) -> bool {
        self.taken.get() > 0
    }

    pub fn acquire(&self) -> Result<Permit<'_>> {
        let Self { what, limit, taken } = self;
        if taken.get() >= *limit {
            return Err(Code::Overloaded.because(format!("this worker already has {limit} {what}")));
        }
        taken.set(taken.get() + 1);
        Ok(Permit(taken))
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        self.0.set(self.0.get().saturating_sub(1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_permit_is_free_again() {
        let semaphore = Semaphore::new(1, "things");
        let first = semaphore.acquire();
        assert!(first.is_ok() && semaphore.acquire().is_err());
        drop(first);
        assert!(semaphore.acquire().is_ok());
    }
}
