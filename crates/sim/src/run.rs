//! One run of a scenario.

use fastrand::Rng;
use ucdn_core::Control;

use crate::audience::{Audience, exponential, normal};
use crate::dcdn::Dcdn;
use crate::outcome::Scorer;
use crate::routers::Routers;
use crate::{Outcome, Scenario, ScenarioError};

/// Runs a scenario under one rule. The same seed gives the same outcome. `progress` is told of
/// every simulated minute.
pub fn run(
    scenario: &Scenario,
    control: Control,
    seed: u64,
    progress: impl Fn(u64),
) -> Result<Outcome, ScenarioError> {
    let mut rng = Rng::with_seed(seed);
    let mut audience = Audience::new(&scenario.audience, &mut rng);
    let mut dcdns: Vec<Dcdn<'_>> =
        scenario.dcdns.iter().map(|spec| Dcdn::new(spec, scenario)).collect();
    let session = scenario.audience.session.0;
    if scenario.audience.already_watching {
        seat_earlier_viewers(&mut dcdns[0], scenario, &audience, &mut rng);
    }
    let mut routers = Routers::new(scenario, control, &dcdns)?;
    let mut scorer = Scorer::new(&dcdns);
    // Arrivals are a Poisson process: this much more demand must build up before the next one.
    let mut until_next = exponential(&mut rng);

    for second in 0..scenario.seconds() {
        let start = second as f64;
        let begins_now = |time: f64| time.ceil() == start;
        let limits = dcdns.iter_mut().flat_map(|dcdn| &mut dcdn.limits);
        limits.for_each(|limit| limit.publish(second, &mut rng));
        let mut changes =
            scenario.dcdns.iter().flat_map(|dcdn| &dcdn.limits).flat_map(|it| it.limit_change);
        if changes.any(|change| begins_now(change.at.0)) {
            routers.advertise(&dcdns, start)?;
        }
        if scenario.routers.replace_at.is_some_and(|time| begins_now(time.0)) {
            routers.replace_first(start)?;
        }
        routers.poll(&dcdns, second);

        let rate =
            scenario.demand.at(start) * (1.0 + scenario.demand.noise * normal(&mut rng)).max(0.0);
        for tick in 0..TICKS {
            let into_second = tick as f64 / TICKS as f64;
            routers.tick(second * TICKS + tick, start + into_second);
            until_next -= rate / TICKS as f64;
            while until_next < 0.0 {
                until_next += exponential(&mut rng);
                let ask =
                    |client, rng: &mut Rng| routers.decide(scenario.audience.mode, client, rng);
                let (region, winner) = audience.arrive(start + into_second, &mut rng, ask);
                let ends_in = into_second + 0.5 / TICKS as f64 + audience.session_length(&mut rng);
                seat(&mut dcdns, region, winner, ends_in);
            }
        }
        dcdns.iter_mut().for_each(|dcdn| dcdn.advance(start + 1.0, session));
        scorer.add(&dcdns, start);
        if (second + 1).is_multiple_of(60) {
            progress(60);
        }
    }
    Ok(scorer.finish(control, seed))
}

fn seat(dcdns: &mut [Dcdn<'_>], region: usize, winner: Option<usize>, ends_in: f64) {
    let winning_priority = winner.map_or(u32::MAX, |at| dcdns[at].spec.priority);
    for (at, dcdn) in dcdns.iter_mut().enumerate() {
        let (has_won, region) = (winner == Some(at), &mut dcdn.regions[region]);
        region.offered += f64::from(has_won || dcdn.spec.priority < winning_priority);
        if has_won {
            region.admitted += 1.0;
            region.sessions.start(ends_in);
        }
    }
}

/// Plays the opening demand for long enough before the start that the load is steady.
fn seat_earlier_viewers(
    dcdn: &mut Dcdn<'_>,
    scenario: &Scenario,
    audience: &Audience<'_>,
    rng: &mut Rng,
) {
    let session = scenario.audience.session.0;
    let past = (20.0 * session).min(scenario.duration.0.max(86_400.0));
    for _ in 0..(scenario.demand.at(0.0) * past) as u64 {
        let ends_in = audience.session_length(rng) - rng.f64() * past + 1.0;
        let region = &mut dcdn.regions[audience.region(rng)];
        if region.is_served && ends_in > 1.0 {
            region.sessions.start(ends_in);
        }
    }
    dcdn.assume_steady_past(session);
}

/// The production control loop's ticks in a second.
const TICKS: u64 = 10;
