//! Viewers: when they come, where they are, and how long they stay.

use std::net::{IpAddr, Ipv4Addr};

use fastrand::Rng;
use ucdn_core::Mode;

use crate::scenario::{AudienceSpec, Shape, first_address_of};

pub(crate) struct Audience<'a> {
    spec: &'a AudienceSpec,
    hosts: usize,
    regions: WeightedChoice,
    /// The resolvers in DNS mode; else the only addresses, or none when each viewer has its own.
    askers: Vec<SimulatedResolver>,
    asker_sizes: WeightedChoice,
}

/// A request, as the routers see it.
#[derive(Clone, Copy)]
pub(crate) struct SimulatedRequest {
    pub(crate) client: IpAddr,
    pub(crate) session_key: Option<u64>,
    /// Among those of its service.
    pub(crate) host: usize,
}

/// A new viewer, and the dCDN that it ends up at.
pub(crate) struct Arrival {
    pub(crate) region: usize,
    pub(crate) asked: SimulatedRequest,
    pub(crate) dcdn: Option<usize>,
}

struct SimulatedResolver {
    region: usize,
    address: IpAddr,
    /// For how many seconds it keeps an answer.
    keeps: f64,
    /// For each host: the answer, and when it expires.
    answers: Vec<(Option<usize>, f64)>,
}

/// Draws indexes in proportion to weights.
pub(crate) struct WeightedChoice(Vec<f64>);

impl WeightedChoice {
    pub(crate) fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        let running = weights.into_iter().scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self(running.collect())
    }

    /// The `n`th is `n` to the power of `skew` times rarer than the first.
    pub(crate) fn zipf(count: u32, skew: f64) -> Self {
        Self::new((1..=count).map(|rank| f64::from(rank).powf(-skew)))
    }

    pub(crate) fn draw(&self, rng: &mut Rng) -> usize {
        let [earlier @ .., total] = &self.0[..] else { return 0 };
        if earlier.is_empty() {
            return 0;
        }
        let ticket = rng.f64() * total;
        earlier.partition_point(|&sum| sum <= ticket)
    }
}

impl<'a> Audience<'a> {
    pub(crate) fn new(spec: &'a AudienceSpec, hosts: usize, rng: &mut Rng) -> Self {
        let regions = WeightedChoice::new(spec.regions.iter().copied());
        let (count, skew, ttl) = match spec.mode {
            Mode::Dns => (spec.resolvers, spec.resolver_skew, spec.dns_ttl.0),
            _ => (spec.addresses.unwrap_or(0), 0.0, 0.0),
        };
        let askers = (0..count).map(|_| {
            let region = regions.draw(rng);
            let outstay = spec.outstay.filter(|outstay| rng.f64() < outstay.part);
            let keeps = outstay.map_or(ttl, |outstay| outstay.ttl.0);
            SimulatedResolver {
                region,
                address: address_in(region, rng),
                keeps,
                answers: Vec::new(),
            }
        });
        let askers = askers.collect();
        Self { spec, hosts, regions, askers, asker_sizes: WeightedChoice::zipf(count, skew) }
    }

    /// One new viewer. In DNS mode, `ask` is called only when its resolver has no answer cached.
    pub(crate) fn arrive(
        &mut self,
        now: f64,
        rng: &mut Rng,
        ask: impl FnOnce(SimulatedRequest, &mut Rng) -> Option<usize>,
    ) -> Arrival {
        let has_key = self.spec.session_keys || self.spec.steering.is_some();
        let session_key = has_key.then(|| rng.u64(..));
        let host = if self.hosts > 1 { rng.usize(..self.hosts) } else { 0 };
        let Some(asker) = self.askers.get_mut(self.asker_sizes.draw(rng)) else {
            let region = self.regions.draw(rng);
            let asked = SimulatedRequest { client: address_in(region, rng), session_key, host };
            return Arrival { region, asked, dcdn: ask(asked, rng) };
        };
        let asked = SimulatedRequest { client: asker.address, session_key, host };
        asker.answers.resize(self.hosts, (None, 0.0));
        if now >= asker.answers[host].1 {
            asker.answers[host] = (ask(asked, rng), now + asker.keeps - ROUNDING);
        }
        Arrival { region: asker.region, asked, dcdn: asker.answers[host].0 }
    }

    pub(crate) fn region(&self, rng: &mut Rng) -> usize {
        self.regions.draw(rng)
    }

    pub(crate) fn session_length(&self, rng: &mut Rng) -> f64 {
        self.spec.session.0
            * match self.spec.session_shape {
                Shape::Exponential => exponential(rng),
                Shape::Fixed => 1.0,
                Shape::LogNormal => (normal(rng) - 0.5).exp(),
            }
    }
}

fn address_in(region: usize, rng: &mut Rng) -> IpAddr {
    Ipv4Addr::from(first_address_of(region) | rng.u32(..1 << 24)).into()
}

pub(crate) fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}

pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// Seconds; keeps an answer from outliving its TTL by a whole tick.
const ROUNDING: f64 = 1e-6;
