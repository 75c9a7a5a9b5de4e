//! Viewers: when they come, where they are, and how long they stay.

use std::net::{IpAddr, Ipv4Addr};

use fastrand::Rng;
use ucdn_core::Mode;

use crate::scenario::{AudienceSpec, Shape};

pub(crate) struct Audience<'a> {
    spec: &'a AudienceSpec,
    regions: Lottery,
    resolver_sizes: Lottery,
    resolvers: Vec<Resolver>,
}

struct Resolver {
    region: usize,
    address: IpAddr,
    /// The answer that it has cached, and until when.
    cached: (Option<usize>, f64),
}

/// Draws indexes in proportion to weights.
pub(crate) struct Lottery(Vec<f64>);

impl Lottery {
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
    pub(crate) fn new(spec: &'a AudienceSpec, rng: &mut Rng) -> Self {
        let regions = Lottery::new(spec.regions.iter().copied());
        let resolvers = (0..spec.resolvers).map(|_| {
            let region = regions.draw(rng);
            Resolver { region, address: address_in(region, rng), cached: (None, 0.0) }
        });
        let resolvers = resolvers.collect();
        Self {
            spec,
            regions,
            resolvers,
            resolver_sizes: Lottery::zipf(spec.resolvers, spec.resolver_skew),
        }
    }

    /// One new viewer: its region, and the dCDN that it ends up at. In DNS mode, `ask` is called
    /// only when its resolver has no answer cached.
    pub(crate) fn arrive(
        &mut self,
        now: f64,
        rng: &mut Rng,
        ask: impl FnOnce(IpAddr, &mut Rng) -> Option<usize>,
    ) -> (usize, Option<usize>) {
        if self.spec.mode != Mode::Dns {
            let region = self.regions.draw(rng);
            return (region, ask(address_in(region, rng), rng));
        }
        let resolver = &mut self.resolvers[self.resolver_sizes.draw(rng)];
        if now >= resolver.cached.1 {
            resolver.cached = (ask(resolver.address, rng), now + self.spec.dns_ttl.0);
        }
        (resolver.region, resolver.cached.0)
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

/// Region `n` is the block `(n + 11).0.0.0/8`. The addresses are only ever looked up.
pub(crate) fn block_of(region: usize) -> String {
    format!("{}.0.0.0/8", FIRST_BLOCK + region as u32)
}

fn address_in(region: usize, rng: &mut Rng) -> IpAddr {
    Ipv4Addr::from((FIRST_BLOCK + region as u32) << 24 | rng.u32(..1 << 24)).into()
}

pub(crate) fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}

pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

const FIRST_BLOCK: u32 = 11;
