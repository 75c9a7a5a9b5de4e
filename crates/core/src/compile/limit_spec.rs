//! A capacity limit as the controller needs it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use cdni_fci::{Advertisement, CapacityLimit, MetricRef};
use foldhash::HashMap;

use crate::base::hash;
use crate::{ContractLimit, DcdnPolicy};

/// What a limit measures, and where. Its values are a [`LimitValue`](super::LimitValue).
#[derive(Clone, Debug)]
pub(crate) struct LimitSpec {
    pub(crate) id: Option<String>,
    /// Its id, or else its type.
    pub(crate) label: Arc<str>,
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

/// Never that of an advertised limit, whose values it would otherwise be given.
pub(super) fn contract_identity(limit: &ContractLimit) -> u64 {
    digest(&("contract", &limit.footprints, &limit.limit_type, &limit.telemetry))
}

impl LimitSpec {
    /// Those that are advertised, and then the contract's.
    pub(super) fn all(policy: &DcdnPolicy, advertisement: &Advertisement) -> Vec<Self> {
        let spec = |id: Option<&String>,
                    limit_type: &String,
                    telemetry: &Option<MetricRef>,
                    identity: u64| Self {
            id: id.cloned(),
            label: id.unwrap_or(limit_type).as_str().into(),
            limit_type: limit_type.clone(),
            telemetry: telemetry.clone(),
            identity,
            key: format!("{}/{identity:016x}", policy.name).into(),
            enclosing: None,
        };
        let advertised = identified(advertisement)
            .map(|(it, identity)| spec(it.id.as_ref(), &it.limit_type, &it.telemetry, identity));
        let contracted = policy
            .limits
            .iter()
            .map(|it| spec(Some(&it.id), &it.limit_type, &it.telemetry, contract_identity(it)));
        advertised.chain(contracted).collect()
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
