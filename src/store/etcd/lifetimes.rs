//! The leases that etcd has granted to one worker, by which keys expire. Keys share them, so that
//! few writes need a grant.

use crate::limits::Millis;

const MOST: usize = 16;
/// For a user other than root, etcd checks every key on a lease at each write to it.
const KEYS_EACH: usize = 256;

#[derive(Default)]
pub struct Lifetimes(Vec<Granted>);

struct Granted {
    id: String,
    ends: Millis,
    keys: usize,
}

/// How long a new lease must last for keys of `life` to share it for a while.
pub fn padded(life: Millis) -> Millis {
    (life + life / 8).next_multiple_of(1000) + 1000
}

impl Lifetimes {
    /// Finds one more key a place on a lease that keeps it for `life`, and not much longer.
    pub fn place(&mut self, life: Millis, now: Millis) -> Option<String> {
        let fitting = now + life..=now + padded(life);
        self.0.retain(|lease| lease.ends > now && lease.keys < KEYS_EACH);
        let lease = self.0.iter_mut().find(|lease| fitting.contains(&lease.ends))?;
        lease.keys += 1;
        Some(lease.id.clone())
    }

    /// A new lease, with its first key.
    pub fn add(&mut self, id: String, ends: Millis) {
        self.0.insert(0, Granted { id, ends, keys: 1 });
        self.0.truncate(MOST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_for(life: Millis) -> Lifetimes {
        let mut lifetimes = Lifetimes::default();
        lifetimes.add("a".into(), padded(life));
        lifetimes
    }

    #[test]
    fn a_lease_is_shared_while_it_lasts_long_enough_and_not_much_longer() {
        let found = |life, now| one_for(80_000).place(life, now).is_some();
        assert!(found(80_000, 0) && found(80_000, 11_000));
        assert!(!found(80_000, 11_001) && !found(5_000, 0));
    }

    #[test]
    fn a_lease_takes_only_so_many_keys() {
        let mut lifetimes = one_for(80_000);
        let placed = (0..1_000).filter_map(|_| lifetimes.place(80_000, 0)).count();
        assert_eq!(placed + 1, KEYS_EACH);
    }
}
