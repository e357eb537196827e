//! Leases that one worker has been granted. Keys share them, so that a write needs no grant.

use crate::limits::Millis;

const MOST: usize = 16;

#[derive(Default)]
pub struct Leases(Vec<Lease>);

struct Lease {
    id: String,
    ends: Millis,
}

/// How long a new lease must last for keys of `life` to share it for a while.
pub fn padded(life: Millis) -> Millis {
    (life + life / 8).next_multiple_of(1000) + 1000
}

impl Leases {
    /// One that keeps a key for `life`, and not much longer.
    pub fn find(&self, life: Millis, now: Millis) -> Option<String> {
        let fitting = now + life..=now + padded(life);
        self.0.iter().find(|lease| fitting.contains(&lease.ends)).map(|lease| lease.id.clone())
    }

    pub fn add(&mut self, id: String, ends: Millis, now: Millis) {
        self.0.retain(|lease| lease.ends > now);
        self.0.insert(0, Lease { id, ends });
        self.0.truncate(MOST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_is_shared_while_it_lasts_long_enough_and_not_much_longer() {
        let mut leases = Leases::default();
        leases.add("a".into(), padded(80_000), 0);
        let found = |life, now| leases.find(life, now).is_some();
        assert!(found(80_000, 0) && found(80_000, 11_000));
        assert!(!found(80_000, 11_001) && !found(5_000, 0));
    }
}
