//! Bounds on how much runs at once, and on how often.

use std::cell::Cell;
use std::hash::BuildHasher as _;
use std::net::{IpAddr, SocketAddr};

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

    fn refund(&self, amount: u64) {
        self.spent.set(self.spent.get().saturating_sub(amount * 1000));
    }
}

/// A client's address. An IPv6 client counts by its /64, all of which is usually its own.
#[derive(Clone, Copy, Default, PartialEq, Hash)]
pub struct Source(u128);

impl Source {
    /// From `address:port`. Whatever else it is counts as one unknown client.
    pub fn new(address: &[u8]) -> Self {
        let address = str::from_utf8(address).ok().and_then(|text| text.parse::<SocketAddr>().ok());
        Self(match address.map(|address| address.ip().to_canonical()) {
            Some(IpAddr::V4(ip)) => ip.to_bits().into(),
            Some(IpAddr::V6(ip)) => ip.to_bits() >> 64 << 64,
            None => 0,
        })
    }

    pub fn bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

/// A budget that one client cannot use up. Half of it is open to all. The other half is for
/// addresses that have spent little, and it takes ten busy ones to drain it.
pub struct FairBudget {
    open: Budget,
    reserved: Budget,
    /// Kept in tenths.
    allowances: Vec<Budget>,
    hasher: foldhash::quality::RandomState,
}

/// Can be given back.
pub struct Spent<'a>([Option<(&'a Budget, u64)>; 2]);

impl FairBudget {
    /// `most` is the largest amount that is ever spent at once.
    pub fn new(burst: u64, per_second: u64, most: u64) -> Self {
        let (burst, per_second) = (burst / 2, per_second / 2);
        let allowance = |_| Budget::new(burst.max(10 * most), per_second);
        Self {
            open: Budget::new(burst.max(most), per_second),
            reserved: Budget::new(burst.max(2 * most), per_second),
            allowances: (0..256).map(allowance).collect(),
            hasher: Default::default(),
        }
    }

    pub fn spend(&self, source: Source, amount: u64, now: Millis) -> Option<Spent<'_>> {
        if self.open.spend(amount, now) {
            return Some(Spent([Some((&self.open, amount)), None]));
        }
        let own = self.allowances.get(usize::from(self.hasher.hash_one(source) as u8))?;
        let fits = own.spend(10 * amount, now) && self.reserved.spend(amount, now);
        fits.then_some(Spent([Some((&self.reserved, amount)), Some((own, 10 * amount))]))
    }
}

impl Spent<'_> {
    pub fn refund(self) {
        self.0.into_iter().flatten().for_each(|(budget, amount)| budget.refund(amount));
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
    fn one_address_cannot_use_up_a_fair_budget() {
        let budget = FairBudget::new(200, 20, 1);
        let spend = |address: &str| budget.spend(Source::new(address.as_bytes()), 1, 0).is_some();
        assert_eq!((0..500).filter(|n| spend(&format!("[2001:db8::{n:x}]:{n}"))).count(), 110);
        assert_eq!((0..250).filter(|n| spend(&format!("192.0.2.{n}:1"))).count(), 90);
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
