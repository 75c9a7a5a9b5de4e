//! Sorts the latest newcomers into the groups that cost steering plans for.

use std::collections::BTreeMap;

use crate::decide::snapshot::Lookup;
use crate::{ClientGroup, GroupMember, Hint, Snapshot};

impl Snapshot {
    /// The groups whose newcomers have gone to some dCDNs in the last half minute, each with its
    /// decisions per second. Those of a service with an egress hint count by the bytes that it gives
    /// a viewer, against the mean of all such hints.
    pub fn recent_groups(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<(ClientGroup, f64)> {
        let (tables, mut groups) = (&self.tables, BTreeMap::new());
        let bits = |hints: &[Hint]| {
            let hint = hints.iter().find(|it| it.limit_type == "egress")?;
            Some(hint.cost * hint.duration.as_secs_f64())
        };
        let hinted = Vec::from_iter(tables.services.iter().filter_map(|it| bits(&it.hints)));
        let mean_bits = hinted.iter().sum::<f64>() / hinted.len() as f64;
        for sample in self.recent.read(self.now).iter().filter(|it| !it.is_stay) {
            let dcdn = sample.dcdn.and_then(|at| tables.dcdns.get(at));
            let Some(lookup) = dcdn
                .filter(|it| is_wanted(&it.policy.name))
                .and_then(|_| self.look_up_again(sample))
            else {
                continue;
            };
            let is_steered = self.steers_by_cost(&lookup);
            let id = self.group_id(&lookup, self.candidates(&lookup)) ^ u64::from(!is_steered);
            let group = || (ClientGroup { id, is_steered, members: self.members(&lookup) }, 0.0);
            let size =
                bits(&tables.services[sample.service].hints).map_or(1.0, |it| it / mean_bits);
            groups.entry(id).or_insert_with(group).1 += sample.rate * size;
        }
        groups.into_values().collect()
    }

    fn members(&self, lookup: &Lookup<'_>) -> Vec<GroupMember> {
        let (tables, cohort) = (&self.tables, self.tables.routes.cohort(lookup.class));
        let members = self.candidates(lookup).as_configured().iter().filter_map(|it| {
            let dcdn = tables.destinations.get(it.destination as usize)?.dcdn;
            let policy = &tables.dcdns[dcdn].policy;
            Some(GroupMember {
                dcdn: policy.name.clone(),
                tier: it.tier(),
                weight: it.weight(),
                region: tables.price_regions.name(cohort, dcdn, policy).map(String::from),
            })
        });
        let mut members = Vec::from_iter(members);
        members.sort_by(|a, b| (a.tier, &a.dcdn).cmp(&(b.tier, &b.dcdn)));
        members
    }
}
