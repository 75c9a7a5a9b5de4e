//! Contracts from TOML, and a router that meters them.

use ucdn_billing::*;
use ucdn_core::{ClientGroup, GroupMember};

pub(crate) const HOUR: f64 = 3600.0;
pub(crate) const DAY: f64 = 24.0 * HOUR;

pub(crate) fn time(text: &str) -> f64 {
    text.parse::<jiff::Timestamp>().unwrap().as_second() as f64
}

/// Of the dCDNs `a`, `b` and so on. Each is what an inline table has between its braces.
pub(crate) fn try_terms(sections: &[&str]) -> Result<Terms, String> {
    let contract = |(section, name): (&&str, char)| {
        let value: toml::Value = format!("{{ {section} }}").parse().unwrap();
        let section: BillingSection = value.try_into().map_err(|error| error.to_string())?;
        Ok(section.check(&name.to_string())?.0)
    };
    let contracts = sections.iter().zip('a'..).map(contract).collect::<Result<_, String>>()?;
    SteeringSection::default().check(contracts, true)
}

pub(crate) fn terms(sections: &[&str]) -> Terms {
    try_terms(sections).unwrap()
}

/// Bytes per second: an evening peak, a busier weekend, and a slow swell that no week repeats.
pub(crate) fn demand(time: f64) -> f64 {
    let wave = |period: f64| (std::f64::consts::TAU * time / period).sin();
    1e9 * (1.0 + 0.7 * wave(DAY)) * (1.0 + 0.3 * wave(7.0 * DAY)) * (1.0 + 0.1 * wave(17.3 * DAY))
}

/// One tier, with each member's share.
pub(crate) fn group(id: u64, members: &[(char, f64)]) -> ClientGroup {
    let member = |&(name, weight): &(char, f64)| GroupMember {
        dcdn: name.into(),
        tier: 0,
        weight,
        region: None,
    };
    ClientGroup { id, is_steered: true, members: members.iter().map(member).collect() }
}

pub(crate) struct Router<'a> {
    pub(crate) terms: &'a Terms,
    pub(crate) state: BillingState,
    integrators: Vec<Integrator>,
}

impl<'a> Router<'a> {
    pub(crate) fn new(terms: &'a Terms) -> Self {
        let integrators = terms.contracts.iter().map(|_| Integrator::new(1, 0)).collect();
        Self { terms, state: BillingState::default(), integrators }
    }

    pub(crate) fn conditions(&self, now: f64) -> Conditions {
        let well = DcdnCondition { is_in_service: true, is_read: true, ..Default::default() };
        Conditions { now, dcdns: vec![well; self.integrators.len()], audiences: Vec::new() }
    }

    /// Takes a reading for each dCDN, of a source that has one every `period` seconds.
    pub(crate) fn read(&mut self, now: f64, period: f64, rates: &[f64]) {
        let attribution = Attribution::new(&self.state, self.terms, &self.conditions(now));
        attribution.record_routing(&mut self.state, period);
        for (at, (integrator, rate)) in self.integrators.iter_mut().zip(rates).enumerate() {
            integrator.add(0, *rate, now, period);
            integrator
                .for_each(|it| attribution.record(&mut self.state, at, it.time, it.total, &[]));
        }
    }

    /// Takes the pages that differ, by way of JSON.
    pub(crate) fn merge(&mut self, other: &BillingState) {
        let own = self.state.digests();
        for (name, _) in other.digests().into_iter().filter(|(name, it)| own.get(name) != Some(it))
        {
            let json = serde_json::to_string(&other.page(&name)).unwrap();
            self.state.merge(serde_json::from_str(&json).unwrap());
        }
    }

    pub(crate) fn restart(&mut self) {
        let before = std::mem::replace(self, Self::new(self.terms));
        self.merge(&before.state);
    }

    pub(crate) fn status(&self, now: f64, period: BillingPeriod) -> BillingStatus {
        BillingStatus::of(&self.state, self.terms, &self.conditions(now), period)
    }
}

#[track_caller]
pub(crate) fn assert_within(found: f64, expected: f64, part: f64) {
    assert!((found - expected).abs() <= part * expected.abs(), "{found} is not {expected}");
}
