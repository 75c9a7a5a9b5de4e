//! A capacity limit as the controller needs it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use cdni_fci::{Advertisement, CapacityLimit, MetricRef};
use foldhash::HashMap;

use crate::hash;

/// What a limit measures, and where. Its values are a [`Term`](super::Term).
#[derive(Clone, Debug)]
pub(crate) struct LimitSpec {
    pub(crate) id: Option<String>,
    pub(crate) limit_type: String,
    pub(crate) telemetry: Option<MetricRef>,
    /// Stands for what is measured and where, whatever the limit's values, name or position.
    pub(crate) identity: u64,
    /// Its dCDN and identity: a name that is the same on every router and in every run.
    pub(crate) key: Arc<str>,
    /// The limits that apply wherever this one does, itself among them; `None` while it has been
    /// seen to apply nowhere.
    pub(crate) enclosing: Option<Arc<[u32]>>,
}

/// Every limit with its identity.
pub(super) fn identified(
    advertisement: &Advertisement,
) -> impl Iterator<Item = (&CapacityLimit, u64)> {
    let mut area = None;
    advertisement.limits().map(move |(capability, limit)| {
        // A capability's limits share its footprints, which may be large.
        let path = &capability.path;
        let known = area.filter(|(known, _)| *known == path);
        let (_, footprints) =
            *area.insert(known.unwrap_or_else(|| (path, digest(&capability.footprints))));
        (limit, digest(&(footprints, &limit.limit_type, &limit.telemetry, &limit.hosts)))
    })
}

impl LimitSpec {
    pub(super) fn all(dcdn: &str, advertisement: &Advertisement) -> Vec<Self> {
        let specs = identified(advertisement).map(|(limit, identity)| Self {
            id: limit.id.clone(),
            limit_type: limit.limit_type.clone(),
            telemetry: limit.telemetry.clone(),
            identity,
            key: format!("{dcdn}/{identity:016x}").into(),
            enclosing: None,
        });
        specs.collect()
    }

    /// Stands for its id and its measure, wherever it applies.
    pub(crate) fn name(&self) -> Option<u64> {
        name(self.id.as_deref(), &self.limit_type, self.telemetry.as_ref())
    }

    /// Records that exactly these limits, in order, apply to some request. Returns the work done.
    pub(super) fn note_together(specs: &mut [Self], applying: &[u32]) -> usize {
        // Limits that have always applied together share one list.
        let (mut narrowed, mut work) =
            (HashMap::<_, (Option<Arc<[u32]>>, Arc<[u32]>)>::default(), 0);
        for &limit in applying {
            let before = specs[limit as usize].enclosing.take();
            let (_, after) =
                narrowed.entry(before.as_ref().map(Arc::as_ptr)).or_insert_with(|| {
                    let list = before.as_deref().unwrap_or(applying);
                    work += list.len();
                    let after = list
                        .iter()
                        .copied()
                        .filter(|it| applying.binary_search(it).is_ok())
                        .collect();
                    (before, after)
                });
            specs[limit as usize].enclosing = Some(after.clone());
        }
        work
    }

    /// Whether every request under this limit is under limit number `other` too.
    pub(crate) fn is_within(&self, other: usize) -> bool {
        self.enclosing.as_ref().is_none_or(|list| list.binary_search(&(other as u32)).is_ok())
    }

    /// Its id, or else its type.
    pub(crate) fn label(&self) -> &str {
        self.id.as_deref().unwrap_or(&self.limit_type)
    }
}

pub(super) fn name(id: Option<&str>, limit_type: &str, metric: Option<&MetricRef>) -> Option<u64> {
    Some(digest(&(id?, limit_type, metric)))
}

/// Unlike the standard hashers, the same in every process.
fn digest(value: &impl Hash) -> u64 {
    struct Digest(u64);

    impl Hasher for Digest {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = self.0.rotate_left(5) ^ hash::bytes(bytes).wrapping_add(self.0);
        }

        fn finish(&self) -> u64 {
            hash::mix(self.0)
        }
    }

    let mut digest = Digest(0);
    value.hash(&mut digest);
    digest.finish()
}
