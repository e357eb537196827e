//! Return paths too long for the browser to carry. They are kept in this process only, and a newer
//! login may take the slot; the browser then lands on the path without its query.

use std::rc::Rc;

use super::storage::SessionStorage;
use crate::encoding::{Digest, digest};
use crate::http::LocalPath;
use crate::limits;
use crate::provider::Provider;
use crate::store::slot_for;

type Slot = Option<(Digest, LocalPath)>;

pub struct ReturnPaths(pub Rc<SessionStorage>);

impl ReturnPaths {
    /// Returns whether the path was kept.
    pub fn keep(&self, provider: &Provider, state: &str, path: &LocalPath) -> bool {
        if path.as_str().len() > limits::LINK_BYTES {
            return false;
        }
        let (key, slot) = place(state);
        let write = |value: &mut Slot| {
            *value = Some((key, path.clone()));
            true
        };
        self.0
            .of(provider)
            .local
            .first()
            .is_some_and(|namespace| namespace.update(&slot, write).is_ok())
    }

    pub fn find(&self, provider: &Provider, state: &str) -> Option<LocalPath> {
        let (key, slot) = place(state);
        let namespaces = self.0.of(provider).local;
        let mut values = namespaces.iter().filter_map(|namespace| namespace.read::<Slot>(&slot));
        values.find_map(|(owner, path)| (owner == key).then_some(path))
    }
}

fn place(state: &str) -> (Digest, String) {
    let key = digest(&[state.as_bytes()]);
    (key, slot_for("link", limits::LINK_SLOTS, &key))
}
