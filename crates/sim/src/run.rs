//! One run of a scenario.

use fastrand::Rng;
use ucdn_core::Control;

use crate::dcdn::SimulatedDcdn;
use crate::outcome::Scorer;
use crate::quality::QualityRun;
use crate::routers::{Routers, TICKS};
use crate::viewers::Viewers;
use crate::{Outcome, QualityRule, Scenario, ScenarioError};

/// How a run holds limits, and how it chooses by quality if its scenario has any.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// The rule for capacity.
    pub control: Control,
    /// The rule for quality.
    pub quality: QualityRule,
}

impl From<Control> for Rules {
    fn from(control: Control) -> Self {
        Self { control, ..Self::default() }
    }
}

impl From<QualityRule> for Rules {
    fn from(quality: QualityRule) -> Self {
        Self { quality, ..Self::default() }
    }
}

/// Runs a scenario under some rules. The same seed gives the same outcome. `progress` is told of
/// every simulated minute.
pub fn run(
    scenario: &Scenario,
    rules: impl Into<Rules>,
    seed: u64,
    progress: impl Fn(u64),
) -> Result<Outcome, ScenarioError> {
    let (mut rng, Rules { control, quality }) = (Rng::with_seed(seed), rules.into());
    let quality = scenario.quality.as_ref().map(|it| QualityRun::new(scenario, it, quality, seed));
    let mut quality = quality.transpose()?;
    let mut dcdns: Vec<SimulatedDcdn<'_>> =
        scenario.dcdns.iter().map(|spec| SimulatedDcdn::new(spec, scenario)).collect();
    let services = scenario.services.iter().enumerate();
    let mut audiences: Vec<_> =
        services.map(|(at, spec)| Viewers::new(at, spec, &mut rng)).collect();
    for viewers in &mut audiences {
        viewers.add_earlier_viewers(&mut dcdns[0], scenario.duration.0, &mut rng);
    }
    dcdns[0].assume_steady_past(&scenario.services);
    let mut routers = Routers::new(scenario, control, &dcdns)?;
    let mut scorer = Scorer::new(&dcdns);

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
        quality.iter_mut().for_each(|it| it.begin_second(second, &dcdns, &mut routers));

        audiences.iter_mut().for_each(|viewers| viewers.begin_second(start, &mut rng));
        for tick in second * TICKS..(second + 1) * TICKS {
            routers.tick(tick, tick as f64 / TICKS as f64);
            for viewers in &mut audiences {
                viewers.play(tick, &routers, &mut dcdns, quality.as_mut(), &mut rng);
            }
        }
        dcdns.iter_mut().for_each(|dcdn| dcdn.advance(start + 1.0, &scenario.services));
        scorer.add(&dcdns, start);
        if (second + 1).is_multiple_of(10) && routers.is_suspicious(start) {
            scorer.seconds_suspect += 10;
        }
        if (second + 1).is_multiple_of(60) {
            progress(60);
        }
    }
    let audiences = audiences.into_iter().map(|it| it.outcome).collect();
    Ok(scorer.finish(control, seed, audiences, quality.map(QualityRun::finish)))
}
