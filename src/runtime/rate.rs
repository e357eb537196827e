//! Bounds on how often something happens.

use std::cell::Cell;
use std::hash::BuildHasher as _;
use std::net::IpAddr;

use crate::limits::Millis;

/// A leaky bucket, counted in thousandths so that each millisecond drains a whole number.
pub struct RateLimiter {
    burst: u64,
    per_second: u64,
    spent: Cell<u64>,
    at: Cell<Millis>,
}

impl RateLimiter {
    pub fn new(burst: u64, per_second: u64) -> Self {
        Self { burst, per_second, spent: Cell::new(0), at: Cell::new(0) }
    }

    pub fn spend(&self, amount: u64, now: Millis) -> bool {
        let fits = self.delay(amount, now) == 0;
        if fits {
            self.borrow(amount);
        }
        fits
    }

    /// How long until `amount` fits.
    pub fn delay(&self, amount: u64, now: Millis) -> Millis {
        let drained = now.saturating_sub(self.at.replace(now)).saturating_mul(self.per_second);
        self.spent.set(self.spent.get().saturating_sub(drained));
        let excess = (self.spent.get() + amount * 1000).saturating_sub(self.burst * 1000);
        excess.div_ceil(self.per_second.max(1))
    }

    /// Spends `amount` whether it fits or not, for a caller that waits out [`Self::delay`].
    pub fn borrow(&self, amount: u64) {
        self.spent.set(self.spent.get() + amount * 1000);
    }

    pub fn refund(&self, amount: u64) {
        self.spent.set(self.spent.get().saturating_sub(amount * 1000));
    }
}

/// A client's address. An IPv6 client counts by its /64, all of which is usually its own.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ClientAddress(u128);

impl ClientAddress {
    /// All clients without an address count as one.
    pub fn new(address: Option<IpAddr>) -> Self {
        Self(match address.map(|address| address.to_canonical()) {
            Some(IpAddr::V4(ip)) => ip.to_bits().into(),
            Some(IpAddr::V6(ip)) => ip.to_bits() >> 64 << 64,
            None => 0,
        })
    }

    pub fn bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

/// A limiter for each address, in bounded memory: addresses share them at random.
pub struct ByAddress {
    limiters: Vec<RateLimiter>,
    hasher: foldhash::quality::RandomState,
}

impl ByAddress {
    pub fn new(count: usize, burst: u64, per_second: u64) -> Self {
        let limiters = (0..count).map(|_| RateLimiter::new(burst, per_second)).collect();
        Self { limiters, hasher: Default::default() }
    }

    pub fn of(&self, client: ClientAddress) -> Option<&RateLimiter> {
        self.limiters.get((self.hasher.hash_one(client) as usize).checked_rem(self.limiters.len())?)
    }
}

/// A budget that one client cannot use up. Half of it is open to all. The other half is for
/// addresses that have spent little, and it takes ten busy ones to drain it.
pub struct FairRateLimiter {
    open: RateLimiter,
    reserved: RateLimiter,
    /// Kept in tenths.
    allowances: ByAddress,
}

/// An amount that was spent, and can be given back.
pub struct Charge<'a> {
    amount: u64,
    pool: &'a RateLimiter,
    allowance: Option<&'a RateLimiter>,
}

impl FairRateLimiter {
    /// `most` is the largest amount that is ever spent at once.
    pub fn new(burst: u64, per_second: u64, most: u64) -> Self {
        let (burst, per_second) = (burst / 2, per_second / 2);
        Self {
            open: RateLimiter::new(burst.max(most), per_second),
            reserved: RateLimiter::new(burst.max(2 * most), per_second),
            allowances: ByAddress::new(256, burst.max(10 * most), per_second),
        }
    }

    /// Only from the half that is open to all.
    pub fn spend_open(&self, amount: u64, now: Millis) -> Option<Charge<'_>> {
        self.open.spend(amount, now).then_some(Charge { amount, pool: &self.open, allowance: None })
    }

    pub fn spend(&self, client: ClientAddress, amount: u64, now: Millis) -> Option<Charge<'_>> {
        if let Some(charge) = self.spend_open(amount, now) {
            return Some(charge);
        }
        let allowance = self.allowances.of(client)?;
        if allowance.spend(10 * amount, now) && self.reserved.spend(amount, now) {
            return Some(Charge { amount, pool: &self.reserved, allowance: Some(allowance) });
        }
        None
    }
}

impl Charge<'_> {
    pub fn refund(self) {
        self.pool.refund(self.amount);
        if let Some(allowance) = self.allowance {
            allowance.refund(10 * self.amount);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_budget_allows_its_burst_and_then_its_rate() {
        let budget = RateLimiter::new(3, 2);
        let allowed = |now| (0..10).filter(|_| budget.spend(1, now)).count();
        assert_eq!([allowed(0), allowed(400), allowed(1000), allowed(60_000)], [3, 0, 2, 3]);
        budget.refund(1);
        assert_eq!(allowed(60_000), 1);
    }

    #[test]
    fn borrowers_wait_in_line() {
        let budget = RateLimiter::new(2, 10);
        let join = |now| {
            let delay = budget.delay(1, now);
            budget.borrow(1);
            delay
        };
        assert_eq!([0, 0, 0, 0, 50, 1000].map(join), [0, 0, 100, 200, 250, 0]);
    }

    #[test]
    fn one_address_cannot_use_up_a_fair_budget() {
        let budget = FairRateLimiter::new(200, 20, 1);
        let spend =
            |address: &str| budget.spend(ClientAddress::new(address.parse().ok()), 1, 0).is_some();
        assert_eq!((0..500).filter(|n| spend(&format!("2001:db8::{n:x}"))).count(), 110);
        assert_eq!((0..250).filter(|n| spend(&format!("192.0.2.{n}"))).count(), 90);
    }
}
