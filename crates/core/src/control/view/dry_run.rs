//! What an override would move, and whether there is room for it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::text::{nearest, quote};
use serde::Serialize;

use super::ControlView;
use super::replay::{Comparison, Place, Replay};
use crate::base::hash;
use crate::decide::recent::RecentDecision;
use crate::model::request::RequestKind;
use crate::units::quantity;
use crate::{Action, Control, FALLBACK, LimitChange, Override, Snapshot, Tables};

/// A change of the overrides, to be tried.
pub struct Proposal<'a> {
    /// The override that is set or lifted.
    pub subject: &'a Override,
    /// All overrides, as they would then be.
    pub overrides: &'a [Override],
    /// Those in service, linked for the scopes of these overrides and of the present ones.
    pub tables: Arc<Tables>,
    /// How many routers there are, of whose traffic this one's is taken to be an even part.
    pub routers: f64,
}

/// What an order would do if it were in full force now, judged by the last half minute's requests.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DryRun {
    /// The order in a few words.
    pub summary: String,
    /// The largest first.
    pub moves: Vec<DryRunMove>,
    /// The limits that would be changed, or offered more viewers.
    pub limits: Vec<DryRunLimit>,
    /// False if some viewers would go to the fallback unplanned, or could not be moved. Null when
    /// there is no traffic to judge by, or it is not known what they would add to a limit.
    pub has_room: Option<bool>,
    /// What else the operator should know.
    pub notes: Vec<String>,
}

/// Viewers who would go elsewhere.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DryRunMove {
    /// A dCDN, `fallback` or `denied`.
    pub from: String,
    /// The same.
    pub to: String,
    /// Their part of the viewers of the override's services, from 0 to 1.
    pub part: f64,
    /// New viewers per second.
    pub rate: f64,
    /// Steered viewers who are watching now, and would be moved.
    pub viewers: u64,
}

/// One limit before and after. Levels are in the unit of its type.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DryRunLimit {
    /// The name of its dCDN.
    pub dcdn: String,
    /// As in status.
    pub id: String,
    /// Such as `egress`.
    #[serde(rename = "type")]
    pub limit_type: String,
    /// Now; null when it is unknown.
    pub usage: Option<f64>,
    /// With the viewers that it would admit; null when that is unknown.
    pub after: Option<f64>,
    /// As it would be; null for a limit that cannot be read.
    pub hard: Option<u64>,
    /// Whether it could take all who would be sent to it; null when that is unknown.
    pub has_room: Option<bool>,
}

impl ControlView {
    /// `snapshot` is that of this view.
    pub fn dry_run(&self, snapshot: &Snapshot, proposal: &Proposal<'_>) -> DryRun {
        let Proposal { subject, overrides, tables, routers } = proposal;
        let ramp =
            if let Action::Prefer { ramp, .. } = subject.action { ramp } else { Duration::ZERO };
        let time = (subject.from + ramp).max(Duration::from_secs_f64(self.now));
        let comparison = Comparison::new(self, snapshot, tables, overrides, subject, time);
        let in_scope =
            Vec::from_iter(tables.services.iter().map(|it| subject.is_for_service(&it.name())));

        let mut samples = snapshot.recent.read(self.now);
        samples.retain(|it| {
            it.service < in_scope.len() && it.dcdn.is_none_or(|at| at < self.dcdns.len())
        });
        let has_traffic = samples.iter().any(|it| in_scope[it.service]);
        if !has_traffic {
            samples = made_up_samples(tables, &in_scope, &comparison);
        }
        for sample in &mut samples {
            let reload = tables.services[sample.service].steering_ttl.as_secs_f64();
            sample.rate *= routers * if sample.is_stay { reload } else { 1.0 };
        }
        let (watching, newcomers): (Vec<_>, Vec<_>) =
            samples.into_iter().partition(|it| it.is_stay);
        let changed_id =
            if let Action::Limit(change) = &subject.action { Some(&*change.id) } else { None };
        let replays = [&newcomers, &watching].map(|it| comparison.replay(it, changed_id));
        let totals = [&newcomers, &watching]
            .map(|all| all.iter().filter(|it| in_scope[it.service]).map(|it| it.rate).sum::<f64>());

        let mut run = DryRun {
            moves: self.moves(&replays, totals, has_traffic),
            limits: self.projected_limits(&comparison, &replays, has_traffic),
            ..DryRun::default()
        };
        let lacks_dcdn = |it: &DryRunMove| {
            it.to == FALLBACK
                && !matches!(subject.action, Action::Prefer { .. } | Action::Pin { .. })
        };
        let lacks_room = has_traffic && replays.iter().any(|it| it.without_room > 0.0);
        run.has_room = match () {
            () if lacks_room || run.moves.iter().any(lacks_dcdn) => Some(false),
            () if !has_traffic || run.limits.iter().any(|it| it.has_room.is_none()) => None,
            () => Some(true),
        };
        if !has_traffic {
            run.notes.push("This router has had no requests for these services in the last 30 s, so the parts are of covered addresses, and room is not judged.".into());
        }
        run.notes.extend(self.notes_on(subject, &run));
        run.notes.extend(self.notes_on_falls(&run));
        run
    }

    /// Why an override's change of a limit has no effect, or less than it asks for. `Ok` too while
    /// the dCDN has yet to advertise.
    pub fn check_limit_change(&self, change: &LimitChange) -> Result<(), String> {
        let mut all = self.dcdns.iter().map(|it| &it.inputs);
        let Some(inputs) = all.find(|it| it.compiled.policy.name == change.dcdn) else {
            return Ok(());
        };
        let (specs, values) = (&inputs.compiled.limits, &inputs.limit_values);
        let mut named =
            specs.iter().enumerate().filter(|(_, it)| *it.label == change.id).peekable();
        if named.peek().is_none() && inputs.compiled.documents().is_some() {
            let ids = || specs.iter().map(|it| &*it.label);
            let cure = match nearest(&change.id, ids()) {
                Some(meant) => format!("did you mean {}?", quote(meant)),
                None if specs.is_empty() => "it has no limits".into(),
                None => format!("it has {}", Vec::from_iter(ids().take(10).map(quote)).join(", ")),
            };
            return Err(format!("{} has no limit {}; {cure}", change.dcdn, quote(&change.id)));
        }
        named.try_for_each(|(at, spec)| {
            let Some(usual) = values.limits[at].usual() else { return Ok(()) };
            let (hard, soft) = change.levels(&spec.limit_type, usual)?;
            let is_raised = hard > usual.0 || (change.soft.is_some() && soft > usual.1.or(Some(usual.0)));
            if is_raised && values.is_advertised(at) {
                let level = |it: u64| quantity(Some(it as f64), &spec.limit_type);
                let soft = usual.1.map(|it| format!(" and soft {}", level(it))).unwrap_or_default();
                return Err(format!(
                    "{} advertises hard {}{soft} for {}, and an override cannot lift an advertised limit",
                    change.dcdn, level(usual.0), quote(&change.id)
                ));
            }
            Ok(())
        })
    }

    fn moves(
        &self,
        [newcomers, watching]: &[Replay; 2],
        totals: [f64; 2],
        has_traffic: bool,
    ) -> Vec<DryRunMove> {
        let name = |place| match place {
            Place::Dcdn(at) => self.tables.dcdns[at].policy.name.clone(),
            Place::Fallback => FALLBACK.into(),
            Place::Denied => "denied".into(),
        };
        let pairs = BTreeSet::from_iter(newcomers.moves.keys().chain(watching.moves.keys()));
        let mut moves = Vec::from_iter(pairs.into_iter().map(|pair| {
            let [rate, viewers] =
                [newcomers, watching].map(|it| it.moves.get(pair).copied().unwrap_or(0.0));
            DryRunMove {
                from: name(pair.0),
                to: name(pair.1),
                part: if viewers > 0.0 { viewers / totals[1] } else { rate / totals[0] }.min(1.0),
                rate: if has_traffic { rate } else { 0.0 },
                viewers: viewers.round() as u64,
            }
        }));
        moves.sort_by(|a, b| b.part.total_cmp(&a.part));
        moves
    }

    /// Newcomers and viewers who are watching are two measures of the same usage, so the higher counts.
    fn projected_limits(
        &self,
        comparison: &Comparison<'_>,
        replays: &[Replay; 2],
        has_traffic: bool,
    ) -> Vec<DryRunLimit> {
        let mut all = BTreeMap::<_, DryRunLimit>::new();
        for (&(dcdn, at), projected) in replays.iter().flat_map(|it| &it.limits) {
            let (compiled, after) =
                (&self.tables.dcdns[dcdn], projected.usage.filter(|_| has_traffic));
            let has_room =
                if projected.is_full && has_traffic { Some(false) } else { after.map(|_| true) };
            let limit = all.entry((dcdn, at)).or_insert_with(|| DryRunLimit {
                dcdn: compiled.policy.name.clone(),
                id: compiled.limits[at].label.to_string(),
                limit_type: compiled.limits[at].limit_type.clone(),
                usage: comparison.usage(dcdn, at),
                after,
                hard: projected.hard,
                has_room,
            });
            limit.after = limit.after.into_iter().chain(after).reduce(f64::max);
            limit.has_room = limit.has_room.into_iter().chain(has_room).min();
        }
        all.into_values().collect()
    }

    fn notes_on(&self, subject: &Override, run: &DryRun) -> Vec<String> {
        let (named, moves_viewers) = match &subject.action {
            Action::Prefer { tiers, moves_viewers, .. } => {
                (Vec::from_iter(tiers.iter().flatten().map(|it| &it.0)), *moves_viewers)
            }
            Action::Pin { dcdn, .. } => (vec![dcdn], false),
            Action::Audience(costs) => return self.room_for_audience(costs),
            _ => (Vec::new(), false),
        };
        let full = run.limits.iter().filter(|it| it.has_room == Some(false));
        let mut notes = Vec::from_iter(full.map(|it| {
            format!("{} would turn some viewers away, for its limit {}.", it.dcdn, quote(&it.id))
        }));
        let services =
            || self.tables.services.iter().filter(|it| subject.is_for_service(&it.name()));
        for dcdn in self.describe().iter().filter(|it| named.contains(&&it.name)) {
            let (name, compiled) = (&dcdn.name, self.tables.dcdn(&dcdn.name));
            if dcdn.state != super::DcdnState::Active {
                notes
                    .push(format!("{name} is {}, so it gets nobody for now.", dcdn.state.as_str()));
            }
            if let Some(service) = services().find(|it| it.may_use(name) && !it.leads_to(name)) {
                notes.push(format!(
                    "No route of {} names {name}. Players that started earlier may have no pathway to it, and its viewers must leave when the override ends.",
                    service.name()
                ));
            }
            let is_ramp = compiled.is_some_and(|it| it.policy.control != Control::Predictive);
            if moves_viewers && is_ramp && !dcdn.limits.is_empty() {
                notes.push(format!("{name} has no predictive control, so it gets newcomers only."));
            }
        }
        notes
    }

    fn notes_on_falls(&self, run: &DryRun) -> Vec<String> {
        let dcdns = self.describe();
        let notes = run.limits.iter().filter_map(|it| {
            let mut limits =
                dcdns.iter().filter(|dcdn| dcdn.name == it.dcdn).flat_map(|dcdn| &dcdn.limits);
            let hard = limits.find(|limit| limit.id == it.id)?.falls.as_ref()?.hard as f64;
            let level = quantity(Some(hard), &it.limit_type);
            (it.after? > hard).then(|| {
                format!("{} may take fewer, since {} will fall to {level}.", it.dcdn, quote(&it.id))
            })
        });
        notes.collect()
    }

    fn room_for_audience(&self, costs: &[(String, f64)]) -> Vec<String> {
        let of_dcdn = |dcdn: super::DcdnView| {
            let rooms = dcdn.limits.iter().filter_map(|limit| {
                let (_, cost) = costs.iter().find(|it| it.0 == limit.limit_type)?;
                let level = limit.setpoint.or(limit.soft.or(limit.hard).map(|it| it as f64))?;
                Some(((level - limit.forecast.or(limit.usage)?).max(0.0) / cost, &limit.id))
            });
            let (viewers, id) = rooms.min_by(|a, b| a.0.total_cmp(&b.0))?;
            Some(format!(
                "{} has room now for about {viewers:.0} more such viewers under {}.",
                dcdn.name,
                quote(id)
            ))
        };
        self.describe().into_iter().filter_map(of_dcdn).collect()
    }
}

/// Newcomers from all over the covered addresses, each of next to no load.
fn made_up_samples(
    tables: &Tables,
    in_scope: &[bool],
    comparison: &Comparison<'_>,
) -> Vec<RecentDecision> {
    let mut state = 0;
    let mut random = || {
        state += 2;
        u128::from(hash::mix(state)) << 64 | u128::from(hash::mix(state + 1))
    };
    let services = (0..in_scope.len()).filter(|&at| in_scope[at]).cycle().take(MADE_UP_SAMPLES);
    let samples = services.filter_map(|service| {
        let (client, key) = (tables.covered_address(&mut random)?, random() as u64);
        let (kind, rate) = (RequestKind::Https, 1e-9);
        let sample =
            RecentDecision { client, key, kind, service, dcdn: None, is_stay: false, rate };
        match comparison.usual_place(&sample)? {
            Place::Dcdn(at) => Some(RecentDecision { dcdn: Some(at), ..sample }),
            Place::Fallback | Place::Denied => Some(sample),
        }
    });
    samples.collect()
}

const MADE_UP_SAMPLES: usize = 4096;
