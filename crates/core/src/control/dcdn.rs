//! One dCDN: its readings, its limits, and the share of each of its offers.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::MetricRef;
use foldhash::HashMap;

use super::fleet::FleetPart;
use super::limit::{Allowance, Context, LimitControl};
use super::meter::{QuickRate, SmoothRate};
use super::reading::Latest;
use super::recovery::Recovery;
use super::{DcdnState, Reading, ReadingError, Validity};
use crate::compile::Offer;
use crate::{CompiledDcdn, Control, Reason};

#[derive(Debug)]
pub(super) struct DcdnControl {
    pub(super) compiled: Arc<CompiledDcdn>,
    pub(super) validity: Validity,
    pub(super) drained: bool,
    pub(super) readings: BTreeMap<MetricRef, Latest>,
    pub(super) limits: Vec<LimitControl>,
    pub(super) offers: Vec<OfferControl>,
    /// The offers under each limit.
    offers_of_limit: Vec<Vec<usize>>,
    recovery: Recovery,
    pub(super) delegated: u64,
    pub(super) delegation_rate: SmoothRate,
    next_serial: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct OfferControl {
    offered: QuickRate,
    /// Requests offered and admitted since the last tick.
    pending: (f64, f64),
    pub(super) share: f64,
    pub(super) refusal: Reason,
}

impl OfferControl {
    const NEW: Self = Self {
        offered: QuickRate::ZERO,
        pending: (0.0, 0.0),
        share: 1.0,
        refusal: Reason::SoftLimit,
    };
}

impl DcdnControl {
    pub(super) fn new(compiled: &Arc<CompiledDcdn>, part: FleetPart) -> Self {
        let mut control = Self {
            compiled: Arc::new(CompiledDcdn::absent(compiled.policy.clone(), &[])),
            validity: Validity::Indefinite,
            drained: false,
            readings: BTreeMap::new(),
            limits: Vec::new(),
            offers: Vec::new(),
            offers_of_limit: Vec::new(),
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
        let old_offers = old.offers.iter().map(|offer| offer_key(offer, &self.limits));
        let old_offers: HashMap<_, _> = old_offers.zip(self.offers.drain(..)).collect();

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

        self.offers_of_limit = vec![Vec::new(); self.limits.len()];
        for (at, offer) in self.compiled.offers.iter().enumerate() {
            let inherited = old_offers.get(&offer_key(offer, &self.limits));
            self.offers.push(inherited.copied().unwrap_or(OfferControl::NEW));
            offer.limits.iter().for_each(|&limit| self.offers_of_limit[limit as usize].push(at));
        }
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

    /// Counts requests that were decided by the tables in service.
    pub(super) fn count(&mut self, offer: usize, admitted: u64, refused: u64) {
        self.delegated += admitted;
        let (offered, admitted) = ((admitted + refused) as f64, admitted as f64);
        let control = &mut self.offers[offer];
        control.pending = (control.pending.0 + offered, control.pending.1 + admitted);
        let offer = &self.compiled.offers[offer];
        for &limit in &offer.limits {
            let pending = &mut self.limits[limit as usize].pending;
            pending.offered += offered;
            pending.admitted += admitted;
            pending.queries += if offer.is_dns { offered } else { 0.0 };
            pending.expected += offered * control.share;
        }
    }

    /// Counts admissions that were decided by tables since replaced.
    pub(super) fn count_late(&mut self, then: &CompiledDcdn, offer: usize, admitted: u64) {
        self.delegated += admitted;
        let under = &then.offers[offer].limits;
        for (spec, limit) in self.compiled.limits.iter().zip(&mut self.limits) {
            if under.iter().any(|&at| then.limits[at as usize].identity == spec.identity) {
                limit.pending.offered += admitted as f64;
                limit.pending.admitted += admitted as f64;
                limit.pending.expected += admitted as f64;
            }
        }
    }

    pub(super) fn record(&mut self, now: f64, elapsed: f64) {
        let mut delegated = 0.0;
        for offer in &mut self.offers {
            let (offered, admitted) = std::mem::take(&mut offer.pending);
            offer.offered.add(offered, elapsed);
            delegated += admitted;
        }
        self.delegation_rate.add(delegated, elapsed, 1.0);
        for (at, limit) in self.limits.iter_mut().enumerate() {
            limit.record(context(&self.compiled, &self.readings, at, now), elapsed);
        }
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

    /// Gives every offer the least share of its limits.
    pub(super) fn set_shares(&mut self, now: f64) {
        for offer in &mut self.offers {
            (offer.share, offer.refusal) = (1.0, Reason::SoftLimit);
        }
        let (mut rates, mut lag) = (Vec::new(), 0f64);
        for at in 0..self.limits.len() {
            let context = context(&self.compiled, &self.readings, at, now);
            lag = lag.max(context.lag());
            match self.limits[at].assess(context) {
                (Allowance::Share(share), recovery) => self.cap(at, share * recovery),
                (Allowance::Rate(rate), recovery) => {
                    let rate = rate / self.limits[at].skew.ratio();
                    rates.push((at, rate, recovery, rate / self.admitted_at(at, 1.0).max(1e-9)));
                }
            }
        }
        // Tightest first, so that a wide limit can give to others what a narrow one holds back.
        // Shares only fall from here, so no limit that has been met is broken again.
        rates.sort_by(|a, b| a.3.total_cmp(&b.3));
        for (at, rate, recovery, _) in rates {
            self.cap(at, self.share_for(at, rate) * recovery);
        }

        let (factor, refusal) = match self.state(now) {
            DcdnState::Drained => (0.0, Some(Reason::Drained)),
            DcdnState::Expired => (0.0, Some(Reason::Expired)),
            _ if self.compiled.policy.control == Control::Predictive => {
                (self.recovery.open(now, lag), None)
            }
            _ => (1.0, None),
        };
        if refusal.is_some() {
            self.recovery.close(now);
        }
        for offer in &mut self.offers {
            offer.share *= factor;
            offer.refusal = refusal.unwrap_or(offer.refusal);
        }
    }

    fn cap(&mut self, limit: usize, share: f64) {
        let control = &mut self.limits[limit];
        control.share = share;
        // Of two limits that are shut, a hard one says the most.
        let weight =
            |refusal| [Reason::SoftLimit, Reason::UsageUnknown].iter().position(|r| *r == refusal);
        for &at in &self.offers_of_limit[limit] {
            let offer = &mut self.offers[at];
            offer.share = offer.share.min(share);
            if weight(control.refusal).unwrap_or(2) > weight(offer.refusal).unwrap_or(2) {
                offer.refusal = control.refusal;
            }
        }
    }

    /// The admissions per second under a limit if it had this share.
    fn admitted_at(&self, limit: usize, share: f64) -> f64 {
        let offers = self.offers_of_limit[limit].iter().map(|&at| &self.offers[at]);
        offers.map(|offer| offer.offered.per_second() * offer.share.min(share)).sum()
    }

    /// The greatest share that keeps a limit's admissions to `rate`.
    fn share_for(&self, limit: usize, rate: f64) -> f64 {
        if rate <= 0.0 {
            return 0.0;
        }
        if self.admitted_at(limit, 1.0) <= rate {
            return 1.0;
        }
        // Newton's method on a concave line: it approaches from below, so any step is safe.
        let mut share = 0.0;
        for _ in 0..8 {
            let offers = self.offers_of_limit[limit].iter().map(|&at| &self.offers[at]);
            let uncapped = offers.filter(|offer| offer.share > share);
            let slope: f64 = uncapped.map(|offer| offer.offered.per_second()).sum();
            let spare = rate - self.admitted_at(limit, share);
            if slope <= 0.0 || spare <= rate * 1e-6 {
                break;
            }
            share += spare / slope;
        }
        share.min(1.0)
    }
}

fn context<'a>(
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
