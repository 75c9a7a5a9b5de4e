//! A billing period in steps of five minutes, with the production meter and planner.
//!
//! Traffic is a fluid here, and a dCDN is held at its capacity exactly. The other scenarios show how
//! well capacity control does that.

mod demand;
mod hindsight;
mod network;
mod outcome;
mod router;

pub use self::outcome::{MonthOutcome, MonthSummary, RuleBill};

use self::demand::{STEP, Step};
use self::network::{Network, Traffic};
use self::router::Router;
use crate::ScenarioError;
use crate::scenario::Month;

/// Runs the month under each rule.
pub fn run_month(month: &Month, seed: u64) -> Result<MonthOutcome, ScenarioError> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (steps, network) = (demand::steps(month, &mut rng).map_err(ScenarioError)?, Network(month));
    let mut router = Router::new(month, rng);
    let (mut weights, cheapest_first) = (network.configured_weights(), network.cheapest_first());
    let [mut steered, mut cheapest] = [(); 2].map(|()| network.no_volumes());
    let mut configured = Vec::<(&Step, Traffic)>::new();
    for step in &steps {
        // Viewers stay where they are, so traffic follows the weights with a lag.
        let wanted = router.weights(step.time);
        let pairs = weights.iter_mut().flatten().zip(wanted.iter().flatten());
        pairs.for_each(|(it, wanted)| *it += (wanted - *it) * STEP / SESSION);
        let usual = network.as_configured(step);
        let traffic = network.shifted(step, &weights, &usual);
        router.observe(step, &traffic);
        if step.time >= 0.0 {
            network.add(&mut steered, step, &traffic);
            network.add(&mut cheapest, step, &network.route(step, &cheapest_first));
            configured.push((step, usual));
        }
    }
    let mut as_configured = network.no_volumes();
    configured.iter().for_each(|(step, traffic)| network.add(&mut as_configured, step, traffic));
    let hindsight = hindsight::volumes(month, &configured).map_err(ScenarioError)?;
    let unserved = configured.iter().map(|(step, traffic)| {
        STEP * (step.demand.iter().sum::<f64>() - traffic.iter().flatten().sum::<f64>())
    });
    Ok(MonthOutcome::of(
        month,
        seed,
        unserved.sum(),
        [steered, as_configured, cheapest, hindsight],
        &router.findings(),
    ))
}

/// A viewer's mean stay, in seconds.
const SESSION: f64 = 1800.0;
