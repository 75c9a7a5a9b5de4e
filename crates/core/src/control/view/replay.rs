//! Replays recent decisions under other overrides, and fills each dCDN's room with those who move.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::{ControlView, UsageSource};
use crate::decide::gate::{Gate, StickyGate};
use crate::decide::recent::RecentDecision;
use crate::decide::rules::Rules;
use crate::{Action, LimitChange, Override, Reason, Snapshot, Tables};

/// Where a viewer is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    Dcdn(usize),
    Fallback,
    Denied,
}

/// One kind of viewer, replayed: newcomers, or those who are watching.
#[derive(Default)]
pub(super) struct Replay {
    /// Newcomers per second, or viewers.
    pub(super) moves: BTreeMap<(Place, Place), f64>,
    /// By dCDN and limit, for those that gain viewers or are changed.
    pub(super) limits: BTreeMap<(usize, usize), ProjectedLimit>,
    /// Those who go to the fallback, or cannot be moved, for want of room.
    pub(super) without_room: f64,
}

#[derive(Clone, Copy)]
pub(super) struct ProjectedLimit {
    /// `None` when it is unknown, or what the viewers add to it is.
    pub(super) usage: Option<f64>,
    pub(super) hard: Option<u64>,
    setpoint: f64,
    pub(super) is_full: bool,
}

/// The snapshots to compare, in which no limit turns anybody away.
pub(super) struct Comparison<'a> {
    view: &'a ControlView,
    before: Snapshot,
    after: Snapshot,
    /// The index of the dCDN whose limit changes, and the change that will then hold.
    changed_limit: Option<(usize, Option<&'a LimitChange>)>,
}

/// What one snapshot would do with one request.
#[derive(PartialEq)]
struct Choices {
    /// The destinations in service, best first.
    ranking: Vec<u32>,
    /// Where a split moves a viewer who is watching.
    ordered_to: Option<u32>,
    is_denied: bool,
}

impl<'a> Comparison<'a> {
    /// `tables` have the scopes of the overrides in force and of the `proposed` ones.
    pub(super) fn new(
        view: &'a ControlView,
        present: &Snapshot,
        tables: &Arc<Tables>,
        proposed: &'a [Override],
        subject: &Override,
        time: Duration,
    ) -> Self {
        let is_fault = |reason| matches!(reason, Reason::Unhealthy | Reason::Expired);
        let gates = present.gates.iter().map(|it| match it.threshold() {
            0 if is_fault(it.refusal) => it.clone(),
            _ => Gate::of_fallback(),
        });
        let sticky_gates = present
            .sticky_gates
            .iter()
            .map(|&it| if is_fault(it.refusal) { it } else { StickyGate::OPEN });
        let open = Snapshot {
            tables: tables.clone(),
            gates: gates.collect(),
            sticky_gates: sticky_gates.collect(),
            now: time.as_secs_f64(),
            ..present.clone()
        };
        let under = |overrides: &[Override]| {
            let active = overrides.iter().filter(|it| it.is_active(time));
            Snapshot { rules: Rules::new(active, &[], tables, &present.weights), ..open.clone() }
        };
        let changed_limit = match &subject.action {
            Action::Limit(LimitChange { dcdn, id, .. }) => {
                let changes = proposed.iter().filter_map(|it| match &it.action {
                    Action::Limit(own) if (&own.dcdn, &own.id) == (dcdn, id) => Some((it, own)),
                    _ => None,
                });
                let winner =
                    changes.filter(|it| it.0.is_active(time)).max_by_key(|it| it.0.precedence());
                let index = tables.dcdns.iter().position(|it| it.policy.name == *dcdn);
                index.map(|at| (at, winner.map(|it| it.1)))
            }
            _ => None,
        };
        Self { view, before: under(&view.overrides), after: under(proposed), changed_limit }
    }

    /// The first place of a request without the change.
    pub(super) fn usual_place(&self, sample: &RecentDecision) -> Option<Place> {
        Some(self.first_place(&choices(&self.before, sample)?))
    }

    /// The rate of each sample is what it stands for: newcomers per second, or viewers.
    pub(super) fn replay(&self, samples: &[RecentDecision], changed_id: Option<&str>) -> Replay {
        let (mut replay, mut totals) = (Replay::default(), HashMap::default());
        samples.iter().for_each(|it| *totals.entry(it.dcdn).or_default() += it.rate);
        // A dCDN whose limit changes is filled anew, with its own viewers first.
        let refilled = self.changed_limit.map(|(dcdn, _)| dcdn);
        if let Some(dcdn) = refilled {
            let specs = self.after.tables.dcdns[dcdn].limits.iter().enumerate();
            for (at, spec) in specs {
                let mut limit = self.limit(dcdn, at, changed_id == Some(&spec.label));
                if totals.contains_key(&refilled) {
                    limit.usage = limit.usage.map(|_| 0.0);
                }
                replay.limits.insert((dcdn, at), limit);
            }
        }
        let (own, others): (Vec<_>, Vec<_>) = samples.iter().partition(|it| it.dcdn == refilled);
        for sample in own.into_iter().chain(others) {
            self.place(sample, &totals, &mut replay);
        }
        replay
    }

    fn place(
        &self,
        sample: &RecentDecision,
        totals: &HashMap<Option<usize>, f64>,
        replay: &mut Replay,
    ) {
        let (Some(before), Some(after)) =
            (choices(&self.before, sample), choices(&self.after, sample))
        else {
            return;
        };
        let Some(from) = self.present_place(sample, &before) else { return };
        let is_among =
            |choices: &Choices| choices.ranking.iter().any(|&it| self.place_of(it) == from);
        let must_go = after.is_denied || (matches!(from, Place::Dcdn(_)) && !is_among(&after));
        let refilled = self.changed_limit.map(|(dcdn, _)| Place::Dcdn(dcdn));
        let is_refilled = refilled == Some(from);
        let mut wanted = after.ranking.clone();
        if is_refilled {
            wanted.sort_by_key(|&it| self.place_of(it) != from);
        } else if sample.is_stay && !must_go {
            wanted = Vec::from_iter(after.ordered_to.filter(|_| after != before));
        } else if !must_go
            && self.first_place(&before) == self.first_place(&after)
            && refilled != Some(self.first_place(&after))
        {
            return;
        }
        let may_stay = sample.is_stay && !must_go && !is_refilled;
        let has_room = |&destination: &u32| {
            (self.place_of(destination) == from && !is_refilled)
                || self.admit(destination, sample, totals, replay)
        };
        let found = wanted.iter().copied().find(has_room);
        if found.is_none() && !wanted.is_empty() && (may_stay || from != Place::Fallback) {
            replay.without_room += sample.rate;
        }
        let to = match found {
            Some(destination) => self.place_of(destination),
            None if after.is_denied => Place::Denied,
            None if may_stay => from,
            None => Place::Fallback,
        };
        if to != from {
            *replay.moves.entry((from, to)).or_default() += sample.rate;
        }
    }

    /// Where it would be without the change. That is not where it went if another order or a fault has
    /// come since. `None` for a viewer who has left, and is sampled anew where it is now.
    fn present_place(&self, sample: &RecentDecision, before: &Choices) -> Option<Place> {
        let (went, first) =
            (sample.dcdn.map_or(Place::Fallback, Place::Dcdn), self.first_place(before));
        let is_possible = !before.is_denied
            && (went == Place::Fallback
                || before.ranking.iter().any(|&it| self.place_of(it) == went));
        let spills = matches!(first, Place::Dcdn(at) if self.view.dcdns[at].limits.iter().any(|it| it.share < 1.0));
        match sample.is_stay {
            true => is_possible.then_some(went),
            false => Some(if is_possible && spills { went } else { first }),
        }
    }

    /// Adds a sample to the limits of a destination, if all have room for it.
    fn admit(
        &self,
        destination: u32,
        sample: &RecentDecision,
        totals: &HashMap<Option<usize>, f64>,
        replay: &mut Replay,
    ) -> bool {
        let tables = &self.after.tables;
        let Some(to) = tables.destinations.get(destination as usize) else { return true };
        let limits = tables.dcdns[to.dcdn].limits_of(to.offer).iter().map(|&at| at as usize);
        let (mut projected, mut fits) = (Vec::new(), true);
        for at in limits {
            let limit = replay
                .limits
                .entry((to.dcdn, at))
                .or_insert_with(|| self.limit(to.dcdn, at, false));
            let usage = limit.usage.zip(self.load(sample, totals, to.dcdn, at)).map(|(a, b)| a + b);
            // Those who are there already are moved only beyond hard, or if the limit is lowered.
            let is_own = sample.dcdn == Some(to.dcdn);
            let keeps = |it: &ProjectedLimit| match self.usage(to.dcdn, at) {
                Some(present) if is_own && present <= it.hard.unwrap_or(0) as f64 => f64::INFINITY,
                _ => it.setpoint,
            };
            let is_shut = limit.hard.is_none_or(|hard| hard == 0)
                || (self.usage(to.dcdn, at).is_none()
                    && self.view.dcdns[to.dcdn].limits[at].share == 0.0);
            let is_full = is_shut || usage.or(limit.usage).is_some_and(|it| it > keeps(limit));
            (limit.is_full, fits) = (limit.is_full || is_full, fits && !is_full);
            projected.push((at, usage));
        }
        for (at, usage) in projected.into_iter().filter(|_| fits) {
            replay.limits.entry((to.dcdn, at)).and_modify(|it| it.usage = usage);
        }
        fits
    }

    /// What a sample adds to a limit: its part of the like usage where it is, or else what the
    /// limit takes such viewers to cost.
    fn load(
        &self,
        sample: &RecentDecision,
        totals: &HashMap<Option<usize>, f64>,
        dcdn: usize,
        limit: usize,
    ) -> Option<f64> {
        let summary = &self.view.dcdns[dcdn];
        let context = summary.inputs.context(limit, self.view.now);
        if context.is_self_metered() {
            return Some(if sample.is_stay { 0.0 } else { sample.rate });
        }
        let by_usage = sample.dcdn.and_then(|from| {
            let specs = self.after.tables.dcdns[from].limits.iter().enumerate();
            let alike = specs.filter(|(at, it)| {
                it.limit_type == context.spec.limit_type
                    && self.view.dcdns[from].limits[*at]
                        .usage
                        .is_some_and(|it| it.0 != UsageSource::OwnCount)
            });
            let own = (from == dcdn).then(|| self.usage(dcdn, limit)).flatten();
            let usage =
                own.or(alike.filter_map(|(at, _)| self.usage(from, at)).reduce(f64::max))?;
            Some(usage * sample.rate / totals[&sample.dcdn])
        });
        let hint = context.hint_among(&self.after.tables.services[sample.service].hints);
        let hint = hint.or(context.hint_among(&context.policy.hints));
        let learned = summary.limits[limit].accounts.iter().filter(|it| it.origin.is_none());
        let busiest = learned.max_by(|a, b| a.rates.offered.total_cmp(&b.rates.offered));
        let known = busiest
            .map(|it| it.cost_and_stay)
            .or(hint.map(|it| (it.cost, it.duration.as_secs_f64())));
        by_usage
            .or(known
                .map(|(cost, stay)| sample.rate * cost * if sample.is_stay { 1.0 } else { stay }))
    }

    pub(super) fn usage(&self, dcdn: usize, limit: usize) -> Option<f64> {
        let summary = &self.view.dcdns[dcdn].limits[limit];
        summary.usage.map(|(_, usage)| summary.forecast.map_or(usage, |it| it.max(usage)))
    }

    /// A limit as it will be at the time of the comparison.
    fn limit(&self, dcdn: usize, at: usize, is_changed: bool) -> ProjectedLimit {
        let inputs = &self.view.dcdns[dcdn].inputs;
        let context = inputs.context(at, self.view.now);
        let levels = match self.changed_limit.filter(|_| is_changed) {
            Some((_, Some(change))) => {
                inputs.limit_values.levels_under(change, at, context.spec).and_then(Result::ok)
            }
            Some((_, None)) => context.stated.usual(),
            None => {
                let time = Duration::from_secs_f64(self.after.now);
                let of_dcdn = |it: &&Override| matches!(&it.action, Action::Limit(own) if own.dcdn == context.policy.name);
                let changes = Vec::from_iter(self.view.overrides.iter().filter(of_dcdn).cloned());
                let values =
                    inputs.limit_values.clone().overridden(&inputs.compiled.limits, &changes, time);
                values.limits[at].hard.map(|hard| (hard, values.limits[at].soft))
            }
        };
        ProjectedLimit {
            usage: self.usage(dcdn, at),
            hard: levels.map(|it| it.0),
            setpoint: levels.map_or(0.0, |it| context.goal_for(it).setpoint),
            is_full: false,
        }
    }

    fn first_place(&self, choices: &Choices) -> Place {
        match choices.ranking.first() {
            Some(&destination) => self.place_of(destination),
            None if choices.is_denied => Place::Denied,
            None => Place::Fallback,
        }
    }

    fn place_of(&self, destination: u32) -> Place {
        let destination = self.after.tables.destinations.get(destination as usize);
        destination.map_or(Place::Fallback, |it| Place::Dcdn(it.dcdn))
    }
}

fn choices(snapshot: &Snapshot, sample: &RecentDecision) -> Option<Choices> {
    let lookup = snapshot.look_up_again(sample)?;
    let mut ranked =
        Vec::from_iter(snapshot.candidates(&lookup).iter().filter(|it| it.gate.threshold() > 0));
    ranked.sort_by_key(|it| it.rank);
    Some(Choices {
        ranking: ranked.iter().map(|it| it.destination).collect(),
        ordered_to: snapshot.first_choice(&lookup, |_| true).map(|(_, it)| it.destination),
        is_denied: snapshot.denies(&lookup),
    })
}
