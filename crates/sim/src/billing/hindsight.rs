//! The least bill for demand that is known in advance: a linear programme, which `microlp` solves.
//!
//! Each tier has the traffic that it has under the configured weights, and each member keeps its floor.
//! Weights may change at any step, and fill a dCDN to its capacity. Steps of like demand are merged, which
//! can only lower the result. Graduated prices are special ordered sets of type 2.

use std::collections::BTreeMap;

use microlp::ComparisonOp::{Eq, Ge, Le};
use microlp::{OptimizationDirection, Problem, Variable};
use ucdn_billing::{Region, Tariff};

use super::demand::{STEP, Step};
use super::network::{Network, Traffic, Volumes};
use crate::scenario::Month;

/// Steps that are merged. Volumes are parts of the period's.
struct Bin {
    /// Under the configured weights.
    traffic: Traffic,
    room: Vec<f64>,
}

/// Volumes are parts of the period's, and prices parts of the highest, which suits the solver's tolerances.
struct Programme {
    problem: Problem,
    bytes: f64,
    price: f64,
}

/// `configured` has each step of the period, with its traffic under the configured weights.
pub(super) fn volumes(month: &Month, configured: &[(&Step, Traffic)]) -> Result<Volumes, String> {
    let (network, tariffs) =
        (Network(month), Vec::from_iter(month.terms.contracts.iter().map(|it| &it.tariff)));
    let (mut base, mut usual) = (network.no_volumes(), network.no_volumes());
    for (step, traffic) in configured {
        network.add(&mut base, step, &Traffic::new());
        network.add(&mut usual, step, traffic);
    }
    let prices =
        tariffs.iter().flat_map(|it| &it.regions).flat_map(|it| &it.bands).map(|it| it.price);
    let mut programme = Programme {
        problem: Problem::new(OptimizationDirection::Minimize),
        bytes: usual.iter().flatten().sum::<f64>().max(1.0),
        price: prices.fold(1e-30, f64::max),
    };
    let totals = Vec::from_iter(tariffs.iter().map(|it| programme.add_bill(it)));
    let mut sums: Vec<Vec<Vec<_>>> =
        totals.iter().map(|all| all.iter().map(|&it| vec![(it, 1.0)]).collect()).collect();
    let problem = &mut programme.problem;
    for bin in bins(network, configured, programme.bytes) {
        let mut loads = vec![Vec::new(); tariffs.len()];
        for (region, usual) in bin.traffic.iter().enumerate() {
            for tier in network.tiers(region) {
                let members = Vec::from_iter(tier.iter().map(|&at| {
                    let bytes =
                        problem.add_var(0.0, (month.terms.floor * usual[at], f64::INFINITY));
                    loads[at].push((bytes, 1.0));
                    sums[at][month.dcdns[at].price_regions[region].unwrap_or(0)]
                        .push((bytes, -1.0));
                    (bytes, 1.0)
                }));
                problem.add_constraint(members, Eq, tier.iter().map(|&at| usual[at]).sum());
            }
        }
        for (load, room) in loads.into_iter().zip(bin.room).filter(|it| it.1.is_finite()) {
            problem.add_constraint(load, Le, room + 1e-9);
        }
    }
    for (sum, base) in sums.into_iter().flatten().zip(base.iter().flatten()) {
        problem.add_constraint(sum, Eq, base / programme.bytes);
    }
    let solution = problem
        .solve()
        .map_err(|error| format!("the best plan in hindsight was not found: {error}"))?;
    let solution = solution
        .into_solution()
        .map_err(|_| "the search for the best plan in hindsight was interrupted")?;
    let bytes = |&it: &Variable| solution.var_value(it).max(0.0) * programme.bytes;
    Ok(totals.iter().map(|it| it.iter().map(bytes).collect()).collect())
}

impl Programme {
    /// Returns the volume of each region.
    fn add_bill(&mut self, tariff: &Tariff) -> Vec<Variable> {
        let commit = tariff.commit / self.bytes;
        // A commit is filled only as far as that lowers the bill.
        let cost = if commit > 0.0 { 1e-4 } else { 0.0 };
        let volumes =
            Vec::from_iter(tariff.regions.iter().map(|_| self.problem.add_var(cost, (0.0, 1.001))));
        tariff
            .regions
            .iter()
            .zip(&volumes)
            .skip(1)
            .for_each(|(region, &it)| self.add_list_price(region, it, 1.001));
        let most = commit.max(1.001);
        let general = self.problem.add_var(0.0, (-most, most));
        self.add_list_price(&tariff.regions[0], general, most);
        let with_regions =
            Vec::from_iter(volumes[1..].iter().chain([&general]).map(|&it| (it, 1.0)));
        match tariff.overage {
            Some(price) => {
                self.problem.add_constraint(with_regions, Eq, commit);
                let excess = self.problem.add_var(price / self.price, (0.0, f64::INFINITY));
                let beyond = volumes.iter().map(|&it| (it, 1.0)).chain([(excess, -1.0)]);
                self.problem.add_constraint(Vec::from_iter(beyond), Le, commit);
            }
            None => {
                self.problem.add_constraint(with_regions, Ge, commit);
                self.problem.add_constraint([(general, 1.0), (volumes[0], -1.0)], Ge, 0.0);
            }
        }
        volumes
    }

    fn add_list_price(&mut self, region: &Region, volume: Variable, most: f64) {
        let ends = region.bands.iter().map(|it| it.up_to / self.bytes).filter(|&it| it < most);
        let corners = Vec::from_iter([-most].into_iter().chain(ends).chain([most]).map(|at| {
            let cost = region.list_price(at * self.bytes) / (self.bytes * self.price);
            (self.problem.add_var(cost, (0.0, 1.0)), at)
        }));
        self.problem.add_constraint(Vec::from_iter(corners.iter().map(|it| (it.0, 1.0))), Eq, 1.0);
        self.problem.add_constraint([&corners[..], &[(volume, -1.0)]].concat(), Eq, 0.0);
        if corners.len() > 2 {
            self.problem.add_sos2_constraint(corners);
        }
    }
}

/// Steps with the same dCDNs in service, in order of demand, cut into about equal volumes.
fn bins(network: Network<'_>, configured: &[(&Step, Traffic)], bytes: f64) -> Vec<Bin> {
    let (mut alike, mut bins) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    configured.iter().for_each(|it| alike.entry(&it.0.is_down).or_default().push(it));
    let demand = |step: &Step| step.demand.iter().sum::<f64>();
    for mut steps in alike.into_values() {
        steps.sort_by(|a, b| demand(a.0).total_cmp(&demand(b.0)));
        let mut volume = f64::INFINITY;
        for (step, traffic) in steps {
            if volume >= bytes / BINS {
                volume = 0.0;
                let none = vec![0.0; step.is_down.len()];
                bins.push(Bin { traffic: vec![none.clone(); traffic.len()], room: none });
            }
            volume += traffic.iter().flatten().sum::<f64>() * STEP;
            let Some(bin) = bins.last_mut() else { continue };
            let rates = traffic.iter().flatten().copied().chain(network.room(step, 1.0));
            let sums = bin.traffic.iter_mut().flatten().chain(&mut bin.room);
            sums.zip(rates).for_each(|(sum, rate)| *sum += rate * STEP / bytes);
        }
    }
    bins
}

const BINS: f64 = 100.0;
