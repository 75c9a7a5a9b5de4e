//! One dCDN: its readings, its limits, and the flows under them.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::MetricRef;
use foldhash::HashMap;

use super::context::Context;
use super::fleet::FleetPart;
use super::flow::Flow;
use super::ledger::FlowCounts;
use super::limit::LimitControl;
use super::meter::SmoothRate;
use super::predictor::Under;
use super::reading::Latest;
use super::recovery::Recovery;
use super::survey::Survey;
use super::{DcdnState, Reading, ReadingError, Validity};
use crate::compile::Offer;
use crate::flow::{Class, Layout, Place};
use crate::{CompiledDcdn, Reason, Tables};

#[derive(Debug)]
pub(super) struct DcdnControl {
    pub(super) compiled: Arc<CompiledDcdn>,
    pub(super) validity: Validity,
    pub(super) drained: bool,
    pub(super) readings: BTreeMap<MetricRef, Latest>,
    pub(super) limits: Vec<LimitControl>,
    /// Only those that have had requests lately.
    pub(super) flows: Vec<Flow>,
    flow_by_name: HashMap<(usize, Class, bool), usize>,
    pub(super) flows_of_limit: Vec<Vec<usize>>,
    pub(super) recovery: Recovery,
    /// The factor on every share, and why it is 0 if it is.
    pub(super) closure: (f64, Option<Reason>),
    pub(super) delegated: u64,
    pub(super) delegation_rate: SmoothRate,
    next_serial: u64,
}

impl DcdnControl {
    pub(super) fn new(compiled: &Arc<CompiledDcdn>, part: FleetPart) -> Self {
        let mut control = Self {
            compiled: Arc::new(CompiledDcdn::absent(compiled.policy.clone(), &[])),
            validity: Validity::Indefinite,
            drained: false,
            readings: BTreeMap::new(),
            limits: Vec::new(),
            flows: Vec::new(),
            flow_by_name: HashMap::default(),
            flows_of_limit: Vec::new(),
            closure: (1.0, None),
            recovery: Recovery::default(),
            delegated: 0,
            delegation_rate: SmoothRate::default(),
            next_serial: 0,
        };
        control.install(compiled.clone(), part);
        control
    }

    pub(super) fn name(&self) -> &str {
        &self.compiled.policy.name
    }

    /// Moves to a new advertisement. A limit keeps what was learned if it measures the same thing
    /// in the same place, or else has the same id and measure.
    pub(super) fn install(&mut self, compiled: Arc<CompiledDcdn>, part: FleetPart) {
        let old = std::mem::replace(&mut self.compiled, compiled);
        if Arc::ptr_eq(&old, &self.compiled) {
            return;
        }
        let offer_key = |offer: &Offer, limits: &[LimitControl]| {
            let mut serials: Vec<u64> =
                offer.limits.iter().map(|&at| limits[at as usize].serial).collect();
            serials.sort_unstable();
            (offer.target.clone(), offer.is_dns, serials)
        };
        let flow_keys: Vec<_> = self
            .flows
            .iter()
            .map(|flow| offer_key(&old.offers[flow.offer], &self.limits))
            .collect();

        let name = |spec: &'_ crate::compile::LimitSpec| {
            let limit = &spec.advertised;
            Some((limit.id.clone()?, limit.limit_type.clone(), limit.telemetry.clone()))
        };
        let old_limits = std::mem::take(&mut self.limits);
        let pairs = || old.limits.iter().zip(&old_limits);
        let by_identity: HashMap<_, _> =
            pairs().map(|(spec, state)| (spec.identity, state)).collect();
        let by_name: HashMap<_, _> =
            pairs().filter_map(|(spec, state)| Some((name(spec)?, state))).collect();
        for spec in &self.compiled.limits {
            let inherited = by_identity.get(&spec.identity).or_else(|| by_name.get(&name(spec)?));
            self.next_serial += 1;
            self.limits
                .push(inherited.map_or(LimitControl::new(self.next_serial, part), |&s| s.clone()));
        }

        let offers = self.compiled.offers.iter().map(|offer| offer_key(offer, &self.limits));
        let offers: HashMap<_, _> = offers.zip(0..).collect();
        let mut offers_now = flow_keys.iter().map(|key| offers.get(key));
        self.retain_flows(|flow| offers_now.next().flatten().map(|&at| flow.offer = at).is_some());
        if self.readings.len() >= MAX_SPARE_METRICS {
            let compiled = &self.compiled;
            self.readings.retain(|metric, _| compiled.refers_to(metric));
        }
    }

    pub(super) fn report(
        &mut self,
        metric: &MetricRef,
        reading: Reading,
        now: f64,
    ) -> Result<(), ReadingError> {
        let last = self.readings.get(metric);
        // Readings may come before the advertisement that refers to them, so spare ones are kept.
        if last.is_none()
            && self.readings.len() >= MAX_SPARE_METRICS
            && !self.compiled.refers_to(metric)
        {
            return Err(ReadingError::TooManyMetrics);
        }
        let latest = Latest::accept(reading, last, now)?;
        self.readings.insert(metric.clone(), latest);
        Ok(())
    }

    /// Follows each service to its column in new tables.
    pub(super) fn lay_out(&mut self, layout: &Layout) {
        let offers = self.compiled.clone();
        self.retain_flows(|flow| {
            let mode = offers.offers[flow.offer].mode();
            let mut columns = [flow.column].into_iter().chain(0..layout.columns.len());
            let is_its_own =
                |&at: &usize| layout.columns.get(at).is_some_and(|it| it.class(mode) == flow.class);
            columns.find(is_its_own).map(|at| flow.column = at).is_some()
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

    /// Counts requests that were decided by tables since replaced.
    pub(super) fn count_late(&mut self, counts: FlowCounts, then: &Tables) {
        self.delegated += counts.admitted;
        let (offer, class, is_heavy) = flow_name(counts.place, then);
        let compiled = &then.dcdns[then.routes[counts.place.route].dcdn];
        let identities = |of: &CompiledDcdn, offer: usize| -> Vec<u64> {
            of.offers[offer].limits.iter().map(|&at| of.limits[at as usize].identity).collect()
        };
        let under = identities(compiled, offer);
        let is_heir = |flow: &&mut Flow| {
            (flow.class, flow.is_heavy) == (class, is_heavy)
                && identities(&self.compiled, flow.offer) == under
        };
        if let Some(flow) = self.flows.iter_mut().find(is_heir) {
            return flow.count(counts.admitted, counts.refused);
        }
        for (spec, limit) in self.compiled.limits.iter().zip(&mut self.limits) {
            limit.stray +=
                if under.contains(&spec.identity) { counts.admitted as f64 } else { 0.0 };
        }
    }

    /// Ends the tick of every flow.
    pub(super) fn record_flows(&mut self, now: f64, elapsed: f64, survey: &Survey) {
        let mut delegated = 0.0;
        for flow in &mut self.flows {
            let limits = self.compiled.offers[flow.offer].limits.iter();
            let lags =
                limits.map(|&at| context(&self.compiled, &self.readings, at as usize, now).lag());
            flow.record(now, elapsed, survey.crowd(flow.class), lags.fold(1.0, f64::max));
            delegated += flow.requests.admitted;
        }
        self.delegation_rate.add(delegated, elapsed, 1.0);
        if self.flows.iter().any(Flow::is_idle) {
            self.retain_flows(|flow| !flow.is_idle());
        }
    }

    pub(super) fn record_limits(&mut self, now: f64, elapsed: f64) {
        for (at, limit) in self.limits.iter_mut().enumerate() {
            let under = Under { limit: at, places: &self.flows_of_limit[at], flows: &self.flows };
            limit.record(context(&self.compiled, &self.readings, at, now), elapsed, under);
        }
    }

    pub(super) fn under(&self, limit: usize) -> Under<'_> {
        Under { limit, places: &self.flows_of_limit[limit], flows: &self.flows }
    }

    pub(super) fn context(&self, limit: usize, now: f64) -> Context<'_> {
        context(&self.compiled, &self.readings, limit, now)
    }

    pub(super) fn state(&self, now: f64) -> DcdnState {
        match self.validity {
            _ if self.drained => DcdnState::Drained,
            _ if self.compiled.documents.is_none() => DcdnState::Waiting,
            Validity::Until(end) if now >= end.as_secs_f64() => DcdnState::Expired,
            _ => DcdnState::Active,
        }
    }

    fn add_flow(&mut self, flow: Flow) -> usize {
        let at = self.flows.len();
        self.flow_by_name.insert((flow.offer, flow.class, flow.is_heavy), at);
        for &limit in &self.compiled.offers[flow.offer].limits {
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
    let class = tables.layout.columns[place.column].class(tables.mode_of(place.route));
    (tables.routes[place.route].offer, class, place.is_heavy)
}

pub(super) fn context<'a>(
    compiled: &'a CompiledDcdn,
    readings: &'a BTreeMap<MetricRef, Latest>,
    limit: usize,
    now: f64,
) -> Context<'a> {
    let spec = &compiled.limits[limit];
    let reading = spec.advertised.telemetry.as_ref().and_then(|metric| readings.get(metric));
    Context { spec, policy: &compiled.policy, reading, now }
}

const MAX_SPARE_METRICS: usize = 10_000;
