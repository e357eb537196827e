//! Which store a table follows. While Envoy drains an old configuration, one table may have two.
//! Its marks can speak of only one, so the newer configuration's is chosen.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::encoding::Digest;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::Io;
use crate::store::Namespace;

const SLOT: &str = "store";
/// A configuration that has run no round for this long is gone.
const TERM: Millis = 15_000;

pub struct StoreChoice {
    pub io: Rc<Io>,
    /// The table's.
    pub shared: Namespace,
    pub address: Digest,
}

#[derive(Default, Serialize, Deserialize)]
struct Chosen {
    address: Digest,
    configured: Millis,
    renewed: Millis,
}

impl StoreChoice {
    pub fn is_ours(&self) -> bool {
        self.shared.read::<Chosen>(SLOT).address == self.address
    }

    /// Whether another store is in use, by a configuration that is at least as new.
    pub fn is_superseded(&self, configured: Millis) -> bool {
        let chosen: Chosen = self.shared.read(SLOT);
        chosen.address != self.address
            && chosen.configured >= configured
            && self.io.elapsed(chosen.renewed) < TERM
    }

    pub fn make_ours(&self, configured: Millis) -> Result<()> {
        let choose = |chosen: &mut Chosen| {
            let before = if chosen.address == self.address { chosen.configured } else { 0 };
            let (configured, renewed) = (configured.max(before), self.io.now());
            *chosen = Chosen { address: self.address, configured, renewed };
            true
        };
        self.shared.update(SLOT, choose).map(drop)
    }
}
