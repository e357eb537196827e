//! The memory that all caches in a VM share.
//!
//! Every instance of the filter on one of Envoy's workers runs in the same VM, which has 1 GiB.
//! A VM that runs out traps, and a trap during a reload makes Envoy skip the filter. So where the
//! caches together want too much, each gets less, in proportion.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use crate::limits;

pub trait Member {
    fn wanted(&self) -> usize;
    /// Sets its budget, and evicts what no longer fits.
    fn allow(&self, budget: usize);
}

thread_local!(static MEMBERS: RefCell<Vec<Weak<dyn Member>>> = RefCell::default());

pub fn join(member: Rc<dyn Member>) {
    MEMBERS.with_borrow_mut(|members| {
        members.retain(|other| other.strong_count() > 0);
        members.push(Rc::downgrade(&member));
    });
    share_out();
}

pub fn share_out() {
    let living = MEMBERS.try_with(|all| all.borrow().iter().filter_map(Weak::upgrade).collect());
    let members: Vec<Rc<dyn Member>> = living.unwrap_or_default();
    let wanted: u64 = members.iter().map(|member| member.wanted() as u64).sum();
    for member in members {
        let share = member.wanted() as u64 * limits::ALL_CACHE_BYTES / wanted.max(1);
        member.allow(share.min(member.wanted() as u64) as usize);
    }
}
