//! A capacity limit as the controller needs it.

use std::hash::{Hash, Hasher};

use cdni_fci::{Advertisement, CapacityLimit, Metric};

use crate::hash;

#[derive(Clone, Debug)]
pub(crate) struct LimitSpec {
    pub(crate) advertised: CapacityLimit,
    /// How its telemetry is described; all absent when it is not.
    pub(crate) metric: Metric,
    /// Stands for what is measured and where, whatever the limit's values, name or position.
    pub(crate) identity: u64,
    /// The limits that apply wherever this one does, itself among them; `None` while it has been
    /// seen to apply nowhere.
    enclosing: Option<Vec<u32>>,
}

impl LimitSpec {
    pub(super) fn all(advertisement: &Advertisement) -> Vec<Self> {
        let metrics = advertisement.metrics();
        let mut area = None;
        let specs = advertisement.limits().map(|(capability, limit)| {
            // A capability's limits share its footprints, which may be large.
            let path = &capability.path;
            let known = area.filter(|(known, _)| *known == path);
            let (_, footprints) =
                *area.insert(known.unwrap_or_else(|| (path, digest(&capability.footprints))));
            let metric = limit.telemetry.as_ref().and_then(|wanted| metrics.get(wanted));
            Self {
                advertised: limit.clone(),
                metric: metric.copied().cloned().unwrap_or_default(),
                identity: digest(&(footprints, &limit.limit_type, &limit.telemetry, &limit.hosts)),
                enclosing: None,
            }
        });
        specs.collect()
    }

    /// Records that exactly these limits, in order, apply to some request. Returns the work done.
    pub(super) fn note_together(specs: &mut [Self], applying: &[u32]) -> usize {
        let mut work = 0;
        for &limit in applying {
            let enclosing =
                specs[limit as usize].enclosing.get_or_insert_with(|| applying.to_vec());
            work += enclosing.len();
            enclosing.retain(|other| applying.binary_search(other).is_ok());
        }
        work
    }

    /// Whether every request under this limit is under limit number `other` too.
    pub(crate) fn is_within(&self, other: usize) -> bool {
        self.enclosing.as_ref().is_none_or(|list| list.binary_search(&(other as u32)).is_ok())
    }

    /// Its id, or else its type.
    pub(crate) fn label(&self) -> &str {
        self.advertised.id.as_deref().unwrap_or(&self.advertised.limit_type)
    }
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
