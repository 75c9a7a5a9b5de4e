//! One dCDN: its readings, its limits, and the flows under them.

use std::sync::Arc;

use cdni_fci::MetricRef;
use foldhash::HashMap;

use super::admission::slow_start::Recovery;
use super::admission::target_health::Targets;
use super::context::Given;
use super::demand::counter_reader::FlowCounts;
use super::demand::flow::Flow;
use super::demand::rates::SmoothRate;
use super::demand::sampler::Survey;
use super::fleet::FleetPart;
use super::limit::LimitControl;
use super::predictor::Under;
use super::remap::Heirs;
use super::schedule::active_set::Roster;
use super::telemetry::readings::Readings;
use super::{DcdnState, Reading, ReadingError, Validity};
use crate::tables::flows::{Class, Place};
use crate::{CompiledDcdn, Reason, Tables, Terms};

#[derive(Debug)]
pub(super) struct DcdnControl {
    pub(super) given: Given,
    /// They may be of a later advertisement than any that has been compiled.
    latest_terms: Option<Terms>,
    pub(super) validity: Validity,
    pub(super) drained: bool,
    pub(super) targets: Targets,
    /// The seconds in which every viewer who is watching asks again.
    pub(super) reload: f64,
    /// Something has happened that may move a share.
    pub(super) is_outdated: bool,
    pub(super) limits: Vec<LimitControl>,
    pub(super) roster: Roster,
    /// Only those that have had requests lately.
    pub(super) flows: Vec<Flow>,
    flow_by_name: HashMap<(usize, Class, bool), usize>,
    pub(super) flows_of_limit: Vec<Vec<usize>>,
    pub(super) recovery: Recovery,
    /// The factor on every share, and why it is 0 if it is.
    pub(super) closure: (f64, Option<Reason>),
    pub(super) delegated: u64,
    pub(super) delegation_rate: SmoothRate,
    /// Of the advertisement before this one.
    heirs: Option<Heirs>,
}

impl DcdnControl {
    pub(super) fn new(compiled: &Arc<CompiledDcdn>, part: FleetPart) -> Self {
        let mut control = Self {
            given: Given {
                compiled: Arc::new(CompiledDcdn::absent(compiled.policy.clone(), &[])),
                terms: Terms::default(),
                readings: Readings::default(),
            },
            latest_terms: None,
            validity: Validity::Indefinite,
            drained: false,
            targets: Targets::default(),
            reload: 0.0,
            is_outdated: true,
            limits: Vec::new(),
            roster: Roster::default(),
            flows: Vec::new(),
            flow_by_name: HashMap::default(),
            flows_of_limit: Vec::new(),
            closure: (1.0, None),
            recovery: Recovery::default(),
            delegated: 0,
            delegation_rate: SmoothRate::default(),
            heirs: None,
        };
        control.install(compiled.clone(), part);
        control
    }

    /// Moves to a new advertisement.
    pub(super) fn install(&mut self, new: Arc<CompiledDcdn>, part: FleetPart) {
        self.is_outdated = true;
        let old = std::mem::replace(&mut self.given.compiled, new.clone());
        if Arc::ptr_eq(&old, &new) {
            return;
        }
        let (heirs, forebears) = Heirs::between(&old, &new);
        let mut before: Vec<_> = std::mem::take(&mut self.limits).into_iter().map(Some).collect();
        for forebear in forebears {
            let limit = forebear.and_then(|at| {
                // The first heir has taken it, and any other gets a copy.
                before[at].take().or_else(|| Some(self.limits[heirs.limits[at]? as usize].clone()))
            });
            self.limits.push(limit.unwrap_or_else(|| LimitControl::new(part)));
        }
        self.retain_flows(|flow| heirs.offers[flow.offer].map(|at| flow.offer = at).is_some());
        self.heirs = Some(heirs);
        self.given.readings.serve(&new.limits);
        self.set_terms(self.latest_terms.clone());
    }

    /// `None` goes back to the terms that were compiled.
    pub(super) fn set_terms(&mut self, terms: Option<Terms>) {
        let compiled = &self.given.compiled.terms;
        self.given.terms =
            terms.as_ref().map_or_else(|| compiled.clone(), |it| compiled.updated(it));
        self.latest_terms = terms;
        self.stir();
    }

    /// Something has happened that may move any share.
    pub(super) fn stir(&mut self) {
        self.is_outdated = true;
        self.roster.reset(self.limits.len());
    }

    pub(super) fn report(
        &mut self,
        metric: &MetricRef,
        reading: Reading,
        now: f64,
    ) -> Result<(), ReadingError> {
        for at in self.given.readings.take(metric, reading, now)? {
            self.roster.forget_facts(at);
            if !self.limits[at].takes_in_passing(self.given.context(at, now)) {
                self.is_outdated = true;
                self.roster.stir(at);
            }
        }
        Ok(())
    }

    /// Follows each service to its column in new tables.
    pub(super) fn lay_out(&mut self, tables: &Tables) {
        let layout = &tables.layout;
        self.reload = tables.longest_reload;
        self.retain_flows(|flow| {
            layout.service_of(flow.class).map(|at| flow.column = at).is_some()
        });
    }

    /// The flow at a place of the tables in service.
    pub(super) fn flow_at(&mut self, place: Place, tables: &Tables) -> &mut Flow {
        let name @ (offer, class, is_heavy) = flow_name(place, tables);
        let at = self.flow_by_name.get(&name).copied().unwrap_or_else(|| {
            let opening = self.opening_of(offer, is_heavy);
            self.add_flow(Flow::new(offer, place.column, class, is_heavy, opening))
        });
        &mut self.flows[at]
    }

    pub(super) fn count_stays(&mut self, offer: usize, stays: u64, now: f64) {
        self.delegated += stays;
        for &limit in self.given.compiled.limits_of(offer) {
            self.limits[limit as usize].eviction.asked_at = Some(now);
            self.roster.stir(limit as usize);
        }
    }

    /// Counts requests that were decided by tables since replaced.
    pub(super) fn count_late(&mut self, counts: FlowCounts, then: &Tables) {
        self.delegated += counts.admitted;
        let (offer, class, is_heavy) = flow_name(counts.place, then);
        let compiled = &then.dcdns[then.outlets[counts.place.outlet].dcdn];
        let is_same = Arc::ptr_eq(compiled, &self.given.compiled);
        let heirs = self.heirs.as_ref().filter(|it| it.of.as_ptr() == Arc::as_ptr(compiled));
        let heir = if is_same { Some(offer) } else { heirs.and_then(|it| it.offers[offer]) };
        if let Some(&at) = heir.and_then(|offer| self.flow_by_name.get(&(offer, class, is_heavy))) {
            return self.flows[at].count(counts.admitted, counts.refused);
        }
        for &limit in compiled.limits_of(offer) {
            let heir = match heirs {
                _ if is_same => Some(limit as usize),
                Some(heirs) => heirs.limits[limit as usize].map(|at| at as usize),
                // A snapshot has been held through two advertisements.
                None => {
                    let identity = compiled.limits[limit as usize].identity;
                    self.given.compiled.limits.iter().position(|it| it.identity == identity)
                }
            };
            if let Some(at) = heir {
                self.limits[at].stray += counts.admitted as f64;
                self.roster.stir(at);
            }
        }
    }

    /// Ends the tick of every flow.
    pub(super) fn record_flows(&mut self, now: f64, elapsed: f64, survey: &Survey) {
        let mut delegated = 0.0;
        for flow in &mut self.flows {
            if self.roster.is_long() && flow.lets_pass(elapsed) {
                continue;
            }
            let limits = self.given.compiled.limits_of(flow.offer).iter();
            let lags = limits.map(|&at| self.given.context(at as usize, now).lag());
            flow.record(now, elapsed, survey.crowd(flow.class), lags.fold(1.0, f64::max));
            delegated += flow.requests.admitted;
            if flow.viewers.offered > 0.0 {
                self.given
                    .compiled
                    .limits_of(flow.offer)
                    .iter()
                    .for_each(|&at| self.roster.stir(at as usize));
            }
        }
        self.delegation_rate.add(delegated, elapsed, 1.0);
        if self.flows.iter().any(Flow::is_idle) {
            self.retain_flows(|flow| !flow.is_idle());
        }
    }

    pub(super) fn record_limits(&mut self, now: f64, elapsed: f64) {
        for at in self.roster.due() {
            let under = Under { limit: at, places: &self.flows_of_limit[at], flows: &self.flows };
            self.limits[at].record(self.given.context(at, now), elapsed, under);
        }
    }

    pub(super) fn under(&self, limit: usize) -> Under<'_> {
        Under { limit, places: &self.flows_of_limit[limit], flows: &self.flows }
    }

    pub(super) fn state(&self, now: f64) -> DcdnState {
        match self.validity {
            _ if self.drained => DcdnState::Drained,
            _ if self.given.compiled.documents.is_none() => DcdnState::Waiting,
            Validity::Until(end) if now >= end.as_secs_f64() => DcdnState::Expired,
            _ if self.is_all_unhealthy() => DcdnState::Unhealthy,
            _ => DcdnState::Active,
        }
    }

    fn is_all_unhealthy(&self) -> bool {
        let (unhealthy, mut offers) = (&self.targets.unhealthy, self.given.compiled.offers.iter());
        unhealthy.all
            || (!unhealthy.targets.is_empty()
                && offers.all(|it| unhealthy.targets.contains(&it.target.form.host)))
    }

    fn add_flow(&mut self, flow: Flow) -> usize {
        let at = self.flows.len();
        self.flow_by_name.insert((flow.offer, flow.class, flow.is_heavy), at);
        for &limit in self.given.compiled.limits_of(flow.offer) {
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
            if !self.flow_by_name.contains_key(&(flow.offer, flow.class, flow.is_heavy)) {
                self.add_flow(flow);
            }
        }
    }
}

/// Its offer, its class, and whether it is of heavy keys.
fn flow_name(place: Place, tables: &Tables) -> (usize, Class, bool) {
    let class = tables.layout.columns[place.column].class(tables.mode_of(place.outlet));
    (tables.outlets[place.outlet].offer, class, place.is_heavy)
}
