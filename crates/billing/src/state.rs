//! All that billing remembers, and the pages in which it is stored and shared.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use ucdn_core::ClientGroup;

use crate::DAY;
use crate::conditions::Audience;
use crate::contract::Contract;
use crate::demand::mix::DemandMix;
use crate::digest::digest;
use crate::meter::Meter;
use crate::meter::figures::{Figures, VendorFigure};
use crate::meter::span::Span;
use crate::plan::Plan;

/// A state-based CRDT: pages from the state folder, from other routers and from a replaced process may
/// be merged in any order, and any number of times.
#[derive(Clone, Debug, Default)]
pub struct BillingState {
    /// For each dCDN, that of its bytes under its name, and that of its decisions under [`routed_name`].
    pub(crate) meters: BTreeMap<String, Meter>,
    pub(crate) figures: Figures,
    pub(crate) mix: DemandMix,
    pub(crate) plan: Plan,
    /// The times of the announced audiences that have come, in whole seconds.
    pub(crate) past_audiences: BTreeMap<u64, u64>,
}

/// A part of the state that is stored and shared as one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Page(Content);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Content {
    /// The records of one UTC day, by dCDN.
    Day(BTreeMap<String, Vec<Span>>),
    Figures(Figures),
    Plan(Plan),
    Demand {
        mix: DemandMix,
        past_audiences: BTreeMap<u64, u64>,
    },
}

impl BillingState {
    /// The seconds for which records are kept: the present period and the one before.
    pub const RETENTION: f64 = 70.0 * DAY;

    /// Adds the decisions that one router has made for some groups since it last told.
    pub fn count_decisions(&mut self, router: u64, now: f64, decisions: Vec<(ClientGroup, f64)>) {
        self.mix.count(router, now, decisions);
    }

    /// Remembers the time in which these have been watching, since announcements are gone once they end.
    pub fn note_audiences(&mut self, audiences: &[Audience], now: f64) {
        for audience in audiences.iter().filter(|it| it.from < now) {
            let until = self.past_audiences.entry(audience.from as u64).or_default();
            *until = (*until).max(audience.until.min(now) as u64);
        }
    }

    /// Sets a period's volume up to some moment to the vendor's figure, or takes that back.
    pub fn set_figure(&mut self, contract: &Contract, figure: VendorFigure) {
        let period = contract.cycle.period_through(figure.at);
        self.figures.set(figure, period);
    }

    /// Whether the period that holds a moment, or ends with it, has a vendor's figure.
    pub fn has_figure(&self, contract: &Contract, at: f64) -> bool {
        self.figures.of(&contract.dcdn, contract.cycle.period_through(at)).is_some()
    }

    /// Gives a dCDN that has a new name what was metered under the old one.
    pub fn rename(&mut self, old: &str, new: &Contract) {
        for (old, new) in
            [(old.to_owned(), new.dcdn.clone()), (routed_name(old), routed_name(&new.dcdn))]
        {
            for span in self.meters.get(&old).cloned().unwrap_or_default().all() {
                self.meters.entry(new.clone()).or_default().merge(span.clone());
            }
        }
        for figure in Vec::from_iter(self.figures.all().filter(|it| it.dcdn == old).cloned()) {
            self.set_figure(new, VendorFigure { dcdn: new.dcdn.clone(), ..figure });
        }
    }

    /// The meter of the decisions that have gone to a dCDN.
    pub(crate) fn routed(&self, dcdn: &str) -> Option<&Meter> {
        self.meters.get(&routed_name(dcdn))
    }

    /// The end of a dCDN's last reading.
    pub fn read_until(&self, dcdn: &str) -> Option<f64> {
        self.meters.get(dcdn)?.end()
    }

    /// The plan in force.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The seconds since it was made.
    pub fn plan_age(&self, now: f64) -> f64 {
        now - self.plan.made_at
    }

    /// Follows a plan, unless a later one is in force.
    pub fn adopt(&mut self, plan: Plan) {
        if plan.made_at > self.plan.made_at && plan.is_valid() {
            self.plan = plan;
        }
    }

    /// Drops what is too old to matter, and a plan from a clock that was far ahead.
    pub fn forget_old(&mut self, now: f64) {
        let oldest = ((now - Self::RETENTION) / DAY).floor() * DAY;
        self.meters.values_mut().for_each(|it| it.forget_before(oldest));
        self.meters.retain(|_, it| it.all().next().is_some());
        self.figures.forget_before(oldest);
        self.past_audiences.retain(|_, until| *until as f64 > oldest);
        self.mix.forget_old(now);
        if !(-Plan::INTERVAL..Plan::LIFETIME).contains(&self.plan_age(now)) {
            self.plan = Plan::default();
        }
    }

    /// The name of every page, with a number that is equal on two routers if the page is.
    pub fn digests(&self) -> BTreeMap<String, u64> {
        let mut days = BTreeMap::<u32, u64>::new();
        for (dcdn, meter) in &self.meters {
            let seed = digest(0, dcdn.bytes().map(f64::from));
            for span in meter.all() {
                let sum = days.entry((span.from / DAY) as u32).or_default();
                *sum = sum.wrapping_add(span.digest(seed));
            }
        }
        let audiences =
            self.past_audiences.iter().flat_map(|(from, until)| [*from as f64, *until as f64]);
        let others = [
            (FIGURES, self.figures_digest()),
            (PLAN, digest(0, [self.plan.made_at].into_iter().filter(|&it| it > 0.0))),
            (DEMAND, digest(0, self.mix.times().chain(audiences))),
        ];
        let others =
            others.into_iter().filter(|it| it.1 != 0).map(|(name, it)| (name.to_owned(), it));
        days.into_iter().map(|(day, it)| (format!("{DAY_PREFIX}{day}"), it)).chain(others).collect()
    }

    /// It changes with every figure that is set or taken back.
    pub fn figures_digest(&self) -> u64 {
        digest(0, self.figures.all().flat_map(|it| [it.given_at, it.at]))
    }

    /// `None` when no page has such a name.
    pub fn page(&self, name: &str) -> Option<Page> {
        Some(Page(match name {
            FIGURES => Content::Figures(self.figures.clone()),
            PLAN => Content::Plan(self.plan.clone()),
            DEMAND => Content::Demand {
                mix: self.mix.clone(),
                past_audiences: self.past_audiences.clone(),
            },
            _ => {
                let start = Page::start_of_day(name)?;
                let spans =
                    |meter: &Meter| Vec::from_iter(meter.spans(start..start + DAY).cloned());
                let all = self.meters.iter().map(|(dcdn, meter)| (dcdn.clone(), spans(meter)));
                Content::Day(all.filter(|it| !it.1.is_empty()).collect())
            }
        }))
    }

    /// Keeps the better or the later of each thing that is in both.
    pub fn merge(&mut self, page: Page) {
        match page.0 {
            Content::Day(spans) => {
                for (dcdn, spans) in spans {
                    let meter = self.meters.entry(dcdn).or_default();
                    spans.into_iter().for_each(|it| meter.merge(it));
                }
            }
            Content::Figures(figures) => self.figures.merge(figures),
            Content::Plan(plan) => self.adopt(plan),
            Content::Demand { mix, past_audiences } => {
                self.mix.merge(mix);
                for (from, until) in past_audiences {
                    self.past_audiences
                        .entry(from)
                        .and_modify(|it| *it = until.max(*it))
                        .or_insert(until);
                }
            }
        }
    }
}

impl Page {
    /// Whether a change of this page should be passed on at once. The others change all the time.
    pub fn is_urgent(name: &str) -> bool {
        [FIGURES, PLAN].contains(&name)
    }

    /// Whether it may still change: it is of no day before yesterday.
    pub fn is_current(name: &str, now: f64) -> bool {
        Self::start_of_day(name).is_none_or(|start| now < start + 2.0 * DAY)
    }

    /// Whether it is of a day that is no longer kept.
    pub fn has_expired(name: &str, now: f64) -> bool {
        Self::start_of_day(name).is_some_and(|start| start + DAY <= now - BillingState::RETENTION)
    }

    fn start_of_day(name: &str) -> Option<f64> {
        Some(f64::from(name.strip_prefix(DAY_PREFIX)?.parse::<u32>().ok()?) * DAY)
    }
}

/// No dCDN has a slash in its name.
pub(crate) fn routed_name(dcdn: &str) -> String {
    format!("{dcdn}/routed")
}

const FIGURES: &str = "figures";
const PLAN: &str = "plan";
const DEMAND: &str = "demand";
/// Before the number of days since 1970.
const DAY_PREFIX: &str = "day-";
