//! Bounds on how much runs at once, and on how often.

use std::cell::Cell;

use super::Millis;
use crate::error::{Code, Result};

pub struct Seats {
    what: &'static str,
    limit: usize,
    taken: Cell<usize>,
}

/// Free again when dropped.
pub struct Seat<'a>(&'a Cell<usize>);

impl Seats {
    pub fn new(limit: usize, what: &'static str) -> Self {
        Self { what, limit, taken: Cell::new(0) }
    }

    pub fn take(&self) -> Result<Seat<'_>> {
        let Self { what, limit, taken } = self;
        if taken.get() >= *limit {
            return Err(Code::Overloaded.because(format!("this worker already has {limit} {what}")));
        }
        taken.set(taken.get() + 1);
        Ok(Seat(taken))
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.set(self.0.get().saturating_sub(1));
    }
}

/// A leaky bucket, counted in thousandths so that each millisecond drains a whole number.
pub struct Budget {
    burst: u64,
    per_second: u64,
    spent: Cell<u64>,
    at: Cell<Millis>,
}

impl Budget {
    pub fn new(burst: u64, per_second: u64) -> Self {
        Self { burst, per_second, spent: Cell::new(0), at: Cell::new(0) }
    }

    pub fn spend(&self, amount: u64, now: Millis) -> bool {
        let drained = now.saturating_sub(self.at.replace(now)).saturating_mul(self.per_second);
        let spent = self.spent.get().saturating_sub(drained);
        let fits = spent + amount * 1000 <= self.burst * 1000;
        self.spent.set(if fits { spent + amount * 1000 } else { spent });
        fits
    }

    pub fn refund(&self, amount: u64) {
        self.spent.set(self.spent.get().saturating_sub(amount * 1000));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_budget_allows_its_burst_and_then_its_rate() {
        let budget = Budget::new(3, 2);
        let allowed = |now| (0..10).filter(|_| budget.spend(1, now)).count();
        assert_eq!([allowed(0), allowed(400), allowed(1000), allowed(60_000)], [3, 0, 2, 3]);
        budget.refund(1);
        assert_eq!(allowed(60_000), 1);
    }

    #[test]
    fn a_dropped_seat_is_free_again() {
        let seats = Seats::new(1, "things");
        let first = seats.take();
        assert!(first.is_ok() && seats.take().is_err());
        drop(first);
        assert!(seats.take().is_ok());
    }
}
