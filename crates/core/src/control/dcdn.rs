//! One dCDN: its readings, its limits, and the flows under them.

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use foldhash::HashMap;

use super::admission::slow_start::SlowStart;
use super::admission::target_health::TargetHealth;
use super::context::DcdnInputs;
use super::context::Validity;
use super::demand::counter_reader::{FlowCounts, PlayerCounts};
use super::demand::flow::Flow;
use super::demand::rates::SmoothRate;
use super::demand::sampler::KeySampler;
use super::fleet::FleetPart;
use super::limit::LimitControl;
use super::predictor::LimitFlows;
use super::remap::Remap;
use super::renames::Renames;
use super::schedule::active_set::ActiveSet;
use super::telemetry::readings::Readings;
use super::{DcdnState, Reading, ReadingError};
use crate::decide::allowance::Allowance;
use crate::tables::flows::{FlowKey, Workload};
use crate::{CompiledDcdn, LimitValues, Override, Reason, Tables};

#[derive(Debug)]
pub(super) struct DcdnControl {
    pub(super) inputs: DcdnInputs,
    /// They may be of a later advertisement than any that has been compiled.
    latest_values: Option<LimitValues>,
    /// The overrides of its limits, and when it was last worked out which are in force.
    limit_changes: (Vec<Override>, Duration),
    pub(super) validity: Validity,
    pub(super) drained: bool,
    pub(super) targets: TargetHealth,
    /// The seconds in which every viewer who is watching asks again.
    pub(super) reload: f64,
    /// Something has happened that may move a share.
    pub(super) is_outdated: bool,
    pub(super) limits: Vec<LimitControl>,
    /// One for each limit.
    pub(super) allowances: Arc<[Allowance]>,
    pub(super) active_set: ActiveSet,
    /// Only those that have had requests lately.
    pub(super) flows: Vec<Flow>,
    flow_by_name: HashMap<(usize, Workload, bool), usize>,
    pub(super) flows_of_limit: Vec<Vec<usize>>,
    pub(super) slow_start: SlowStart,
    /// The factor on every share, and why it is 0 if it is.
    pub(super) closure: (f64, Option<Reason>),
    pub(super) delegated: u64,
    /// Answers that left a viewer on it.
    pub(super) stays: u64,
    /// Viewers who were told to leave it: for a limit, and for any reason.
    pub(super) evicted: u64,
    pub(super) moved: u64,
    /// When an override last moved some.
    pub(super) shifted_at: Option<f64>,
    pub(super) delegation_rate: SmoothRate,
    /// Of the advertisement before this one.
    remap: Option<Remap>,
}

impl DcdnControl {
    pub(super) fn new(compiled: &Arc<CompiledDcdn>, part: FleetPart) -> Self {
        let mut control = Self {
            inputs: DcdnInputs {
                compiled: Arc::new(CompiledDcdn::absent(compiled.policy.clone(), &[])),
                limit_values: LimitValues::default(),
                readings: Readings::default(),
            },
            latest_values: None,
            limit_changes: Default::default(),
            validity: Validity::Indefinite,
            drained: false,
            targets: TargetHealth::default(),
            reload: 0.0,
            is_outdated: true,
            limits: Vec::new(),
            allowances: Arc::default(),
            active_set: ActiveSet::default(),
            flows: Vec::new(),
            flow_by_name: HashMap::default(),
            flows_of_limit: Vec::new(),
            closure: (1.0, None),
            slow_start: SlowStart::default(),
            delegated: 0,
            stays: 0,
            evicted: 0,
            moved: 0,
            shifted_at: None,
            delegation_rate: SmoothRate::default(),
            remap: None,
        };
        control.install(compiled.clone(), part);
        control
    }

    /// Moves to a new advertisement.
    pub(super) fn install(&mut self, new: Arc<CompiledDcdn>, part: FleetPart) {
        self.is_outdated = true;
        let old = std::mem::replace(&mut self.inputs.compiled, new.clone());
        if Arc::ptr_eq(&old, &new) {
            return;
        }
        let (remap, predecessors) = Remap::between(&old, &new);
        let mut before: Vec<_> = std::mem::take(&mut self.limits).into_iter().map(Some).collect();
        for predecessor in predecessors {
            let limit = predecessor.and_then(|at| {
                // The first new limit that carries it on has taken it, and any other gets a copy.
                before[at].take().or_else(|| Some(self.limits[remap.limits[at]? as usize].clone()))
            });
            self.limits.push(limit.unwrap_or_else(|| LimitControl::new(part)));
        }
        self.retain_flows(|flow| remap.offers[flow.offer].map(|at| flow.offer = at).is_some());
        self.allowances = new.limits.iter().map(|_| Allowance::unbounded()).collect();
        self.limits.iter_mut().for_each(|limit| limit.unspent = f64::INFINITY);
        self.remap = Some(remap);
        self.inputs.readings.serve(&new.limits);
        self.set_limit_values(self.latest_values.clone());
    }

    /// `None` goes back to the values that were compiled.
    pub(super) fn set_limit_values(&mut self, limit_values: Option<LimitValues>) {
        let CompiledDcdn { limit_values: compiled, limits, .. } = &*self.inputs.compiled;
        let stated =
            limit_values.as_ref().map_or_else(|| compiled.clone(), |it| compiled.updated(it));
        let (changes, now) = &self.limit_changes;
        self.inputs.limit_values = stated.overridden(limits, changes, *now);
        self.latest_values = limit_values;
        self.activate();
    }

    pub(super) fn set_limit_changes(&mut self, changes: Vec<Override>, now: Duration) {
        if !changes.is_empty() || !self.limit_changes.0.is_empty() {
            self.limit_changes = (changes, now);
            self.set_limit_values(self.latest_values.clone());
        }
    }

    /// Something has happened that may move any share.
    pub(super) fn activate(&mut self) {
        self.is_outdated = true;
        self.active_set.reset(self.limits.len());
    }

    pub(super) fn report(
        &mut self,
        metric: &MetricRef,
        reading: Reading,
        now: f64,
    ) -> Result<(), ReadingError> {
        for at in self.inputs.readings.take(metric, reading, now)? {
            self.active_set.forget_summary(at);
            if !self.limits[at].absorbs_reading(self.inputs.context(at, now)) {
                self.is_outdated = true;
                self.active_set.activate(at);
            }
        }
        Ok(())
    }

    /// Before [`follow_layout`](Self::follow_layout), which indexes the flows anew.
    pub(super) fn follow_renames(&mut self, renames: &Renames) {
        self.flows.iter_mut().for_each(|flow| flow.workload = renames.of(flow.workload));
        self.limits.iter_mut().for_each(|limit| limit.follow_renames(renames));
        self.activate();
    }

    /// Follows each service to its group in new tables.
    pub(super) fn follow_layout(&mut self, tables: &Tables) {
        let layout = &tables.layout;
        self.reload = tables.longest_reload;
        self.retain_flows(|flow| {
            layout.group_for(flow.workload).map(|at| flow.group = at).is_some()
        });
    }

    /// The flow with a key of the tables in service.
    pub(super) fn flow_at(&mut self, key: FlowKey, tables: &Tables) -> &mut Flow {
        let name @ (offer, workload, is_heavy) = flow_name(key, tables);
        let at = self.flow_by_name.get(&name).copied().unwrap_or_else(|| {
            let allowed = self.share_of(offer, is_heavy);
            self.add_flow(Flow::new(offer, key.group, workload, is_heavy, allowed))
        });
        &mut self.flows[at]
    }

    pub(super) fn count_players(&mut self, offer: usize, counts: PlayerCounts, now: f64) {
        let PlayerCounts { stayed, failed_over, evicted, moved } = counts;
        self.stays += stayed;
        self.evicted += evicted;
        self.moved += evicted + moved;
        // A closure of the whole offer has been allowed for already.
        let is_shift = moved > 0 && self.closed_to_all(offer).is_none();
        if is_shift {
            self.shifted_at = Some(now);
        } else if stayed + failed_over == 0 {
            return;
        }
        for &at in self.inputs.compiled.limits_of(offer) {
            let limit = &mut self.limits[at as usize];
            limit.eviction.asked_at = Some(now);
            // They were there before they told us, so readings would show them as load of others.
            if failed_over > stayed {
                limit.disturb(now - self.reload, now);
            }
            if is_shift {
                limit.lose_viewers(
                    moved as f64,
                    self.inputs.context(at as usize, now),
                    self.reload,
                );
            }
            self.active_set.activate(at as usize);
        }
    }

    /// Counts requests that were decided by tables since replaced.
    pub(super) fn count_late(&mut self, counts: FlowCounts, then: &Tables) {
        self.delegated += counts.admitted;
        let (offer, workload, is_heavy) = flow_name(counts.flow, then);
        let compiled = &then.dcdns[then.destinations[counts.flow.destination].dcdn];
        let is_same = Arc::ptr_eq(compiled, &self.inputs.compiled);
        let remap = self.remap.as_ref().filter(|it| it.of.as_ptr() == Arc::as_ptr(compiled));
        let carried_to = if is_same { Some(offer) } else { remap.and_then(|it| it.offers[offer]) };
        if let Some(&at) =
            carried_to.and_then(|offer| self.flow_by_name.get(&(offer, workload, is_heavy)))
        {
            return self.flows[at].count(counts.admitted, counts.refused);
        }
        for &limit in compiled.limits_of(offer) {
            let carried_to = match remap {
                _ if is_same => Some(limit as usize),
                Some(remap) => remap.limits[limit as usize].map(|at| at as usize),
                // A snapshot has been held through two advertisements.
                None => {
                    let identity = compiled.limits[limit as usize].identity;
                    self.inputs.compiled.limits.iter().position(|it| it.identity == identity)
                }
            };
            if let Some(at) = carried_to {
                self.limits[at].unattributed += counts.admitted as f64;
                self.active_set.activate(at);
            }
        }
    }

    /// Ends the tick of every flow.
    pub(super) fn record_flows(&mut self, now: f64, elapsed: f64, sampler: &KeySampler) {
        let mut delegated = 0.0;
        for flow in &mut self.flows {
            if self.active_set.is_large() && flow.can_skip_tick(elapsed) {
                continue;
            }
            let limits = self.inputs.compiled.limits_of(flow.offer).iter();
            let lags = limits.map(|&at| self.inputs.context(at as usize, now).lag());
            flow.record(
                now,
                elapsed,
                sampler.resolver_load(flow.workload),
                lags.fold(1.0, f64::max),
            );
            delegated += flow.requests.admitted;
            if flow.viewers.offered > 0.0 {
                self.inputs
                    .compiled
                    .limits_of(flow.offer)
                    .iter()
                    .for_each(|&at| self.active_set.activate(at as usize));
            }
        }
        self.delegation_rate.add(delegated, elapsed, 1.0);
        if self.flows.iter().any(Flow::is_idle) {
            self.retain_flows(|flow| !flow.is_idle());
        }
    }

    /// Just before the counters are read: what is spent from now on is not in this tick's counts.
    pub(super) fn begin_tick(&mut self) {
        self.active_set.advance();
        for at in self.active_set.due() {
            self.limits[at].unspent = self.allowances[at].left();
        }
    }

    pub(super) fn record_limits(&mut self, now: f64, elapsed: f64) {
        for at in self.active_set.due() {
            let under =
                LimitFlows { limit: at, indexes: &self.flows_of_limit[at], flows: &self.flows };
            let context = self.inputs.context(at, now);
            self.limits[at].isolated(now, |limit| limit.record(context, elapsed, under));
        }
    }

    pub(super) fn under(&self, limit: usize) -> LimitFlows<'_> {
        LimitFlows { limit, indexes: &self.flows_of_limit[limit], flows: &self.flows }
    }

    pub(super) fn state(&self, now: f64) -> DcdnState {
        match self.validity {
            _ if self.drained => DcdnState::Drained,
            _ if self.inputs.compiled.documents.is_none() => DcdnState::Waiting,
            Validity::Until(end) if now >= end.as_secs_f64() => DcdnState::Expired,
            _ if self.is_all_unhealthy() => DcdnState::Unhealthy,
            _ => DcdnState::Active,
        }
    }

    fn is_all_unhealthy(&self) -> bool {
        let (unhealthy, mut offers) = (&self.targets.unhealthy, self.inputs.compiled.offers.iter());
        unhealthy.all
            || (!unhealthy.targets.is_empty()
                && offers.all(|it| unhealthy.targets.contains(&it.target.form.host)))
    }

    fn add_flow(&mut self, flow: Flow) -> usize {
        let at = self.flows.len();
        self.flow_by_name.insert((flow.offer, flow.workload, flow.is_heavy), at);
        for &limit in self.inputs.compiled.limits_of(flow.offer) {
            self.flows_of_limit[limit as usize].push(at);
        }
        self.flows.push(flow);
        at
    }

    /// `keep` may change which offer a flow belongs to.
    fn retain_flows(&mut self, keep: impl FnMut(&mut Flow) -> bool) {
        let mut flows = std::mem::take(&mut self.flows);
        flows.retain_mut(keep);
        self.flow_by_name.clear();
        self.flows_of_limit = vec![Vec::new(); self.limits.len()];
        for flow in flows {
            if !self.flow_by_name.contains_key(&(flow.offer, flow.workload, flow.is_heavy)) {
                self.add_flow(flow);
            }
        }
    }
}

/// Its offer, its workload, and whether it is of heavy keys.
fn flow_name(key: FlowKey, tables: &Tables) -> (usize, Workload, bool) {
    let workload = tables.layout.groups[key.group].workload(tables.mode_of(key.destination));
    (tables.destinations[key.destination].offer, workload, key.is_heavy)
}
