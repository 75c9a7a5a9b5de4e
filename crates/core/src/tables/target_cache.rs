//! Keeps the endpoints that templates have been filled to, for callers who want to borrow one.

use std::sync::OnceLock;

use crate::base::hash;
use crate::model::target::Target;

/// A tree that only grows, with a branch for each two bits of a name's hash.
#[derive(Debug, Default)]
pub(crate) struct TargetCache([OnceLock<Box<(Target, TargetCache)>>; 4]);

impl TargetCache {
    /// Room for some thousands of names.
    pub(crate) const LASTING_DEPTH: u32 = 7;

    /// The target with this host, which `make` makes if it is new. `None` past `depth`.
    pub(crate) fn get(&self, host: &str, depth: u32, make: impl Fn() -> Target) -> Option<&Target> {
        let (mut node, hash) = (self, hash::bytes(host.as_bytes()));
        for level in 0..depth {
            let branch = &node.0[hash.rotate_left(2 * (level % 32)) as usize % 4];
            let (target, below) = &**branch.get_or_init(|| Box::new((make(), Self::default())));
            if target.authority == host {
                return Some(target);
            }
            node = below;
        }
        None
    }
}
