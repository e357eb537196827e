//! Advice on a provider's settings, which the log gives once for the whole process.

use crate::encoding::{Digest, digest};
use crate::runtime::warn;
use crate::store::Namespace;

const MOST: usize = 64;

pub struct Advice(pub(super) Namespace);

impl Advice {
    pub fn give_once(&self, line: &str) {
        let id = digest(&[line.as_bytes()]);
        let first_time = self.0.update("advice", |given: &mut Vec<Digest>| {
            let new = given.len() < MOST && !given.contains(&id);
            given.push(id);
            new
        });
        if first_time.unwrap_or(false) {
            warn(line);
        }
    }
}
