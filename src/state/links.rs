//! Return paths too long for a login cookie. They are kept in this process only, and a newer
//! login may take the slot; the browser then lands on the path without its query.

use super::Space;
use super::space::slot_for;
use crate::encoding::{Digest, digest};
use crate::http::LocalPath;
use crate::limits;
use crate::runtime::Io;

type Slot = Option<(Digest, LocalPath)>;

pub struct Links<'a>(pub &'a [Space]);

impl Links<'_> {
    /// Returns whether the link was kept.
    pub fn keep(&self, io: &Io, state: &str, link: &LocalPath) -> bool {
        let (key, slot) = place(state);
        let write = |value: &mut Slot| {
            *value = Some((key, link.clone()));
            true
        };
        link.as_str().len() <= limits::LINK_BYTES
            && self.0.first().is_some_and(|space| space.update(io, &slot, write).is_ok())
    }

    pub fn find(&self, io: &Io, state: &str) -> Option<LocalPath> {
        let (key, slot) = place(state);
        let mut values = self.0.iter().filter_map(|space| space.read::<Slot>(io, &slot));
        values.find_map(|(owner, link)| (owner == key).then_some(link))
    }
}

fn place(state: &str) -> (Digest, String) {
    let key = digest(&[state.as_bytes()]);
    (key, slot_for("link", limits::LINK_SLOTS, &key))
}
