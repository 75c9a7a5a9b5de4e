//! Puts overrides in force at their times: as rules for requests, as drains, as the levels of
//! limits, and as announcements.

use std::sync::Arc;
use std::time::Duration;

use super::Controller;
use super::overrides::Announcement;
use crate::decide::rules::Rules;
use crate::{Action, Override};

impl Controller {
    /// Replaces all overrides. One with footprints waits for tables that were linked with its
    /// [scope](crate::OverrideScopes).
    pub fn set_overrides(&mut self, overrides: Arc<[Override]>) {
        (self.overrides.all, self.overrides.due_at) = (overrides, 0.0);
    }

    pub(super) fn follow_overrides(&mut self, now: Duration) {
        if now.as_secs_f64() < self.overrides.due_at {
            return;
        }
        let (all, tables) = (self.overrides.all.clone(), self.tables().clone());
        let active = || all.iter().filter(|it| it.is_active(now));
        let mut drained = vec![false; self.dcdns.len()];
        let mut limit_changes = vec![Vec::new(); self.dcdns.len()];
        for it in all.iter() {
            let index = |dcdn: &str| self.index_by_name.get(dcdn).copied();
            if let Some(at) = it.wholly_drained().and_then(index) {
                drained[at] |= it.is_active(now);
            } else if let Action::Limit(change) = &it.action {
                index(&change.dcdn).into_iter().for_each(|at| limit_changes[at].push(it.clone()));
            }
        }
        for ((dcdn, drained), changes) in self.dcdns.iter_mut().zip(drained).zip(limit_changes) {
            dcdn.is_outdated |= std::mem::replace(&mut dcdn.drained, drained) != drained;
            dcdn.set_limit_changes(changes, now);
        }

        let unproven = Vec::from_iter(self.dcdns.iter().enumerate().flat_map(|(at, dcdn)| {
            dcdn.targets.unhealthy.unproven.iter().map(move |target| (at, target.as_ref()))
        }));
        let partial = active().filter(|it| it.wholly_drained().is_none());
        let rules = Rules::new(partial, &unproven, &tables, &self.weights);

        let mut announcing = Vec::from_iter(active());
        announcing.sort_by_key(|it| std::cmp::Reverse(it.precedence()));
        let times = all.iter().flat_map(|it| [Some(it.from), it.until]).flatten();
        let shifting = active().filter_map(|it| match it.action {
            Action::Prefer { ramp, .. } => Some(it.from + ramp),
            Action::Drain(_) | Action::Unhealthy { .. } => Some(it.from),
            _ => None,
        });
        let settled_at = shifting.max().map(|it| it.as_secs_f64());
        let steers =
            |rules: &Option<Arc<Rules>>| rules.as_ref().map_or(Vec::new(), |it| it.names());
        if steers(&self.overrides.rules) != steers(&rules)
            || settled_at > self.overrides.shifts_until
        {
            self.traffic.restart_means(now.as_secs_f64());
            self.overrides.shifts_until = Some(settled_at.unwrap_or(0.0).max(now.as_secs_f64()));
        }
        self.overrides.rules = rules;
        self.overrides.announcements =
            announcing.into_iter().filter_map(|it| Announcement::of(it, &tables)).collect();
        self.overrides.due_at =
            times.filter(|&it| it > now).min().map_or(f64::INFINITY, |it| it.as_secs_f64());
        self.has_new_weights = true;
    }
}
