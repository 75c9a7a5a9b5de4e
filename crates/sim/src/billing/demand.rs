//! The demand and the outages of each step.

use fastrand::Rng;

use crate::audience::normal;
use crate::scenario::{DAY, Month, MonthDemand};

pub(super) struct Step {
    /// Of its start, from that of the period.
    pub(super) time: f64,
    /// Bytes per second, by region.
    pub(super) demand: Vec<f64>,
    /// By dCDN.
    pub(super) is_down: Vec<bool>,
}

/// Those of the history, and then those of the period.
pub(super) fn steps(month: &Month, rng: &mut Rng) -> Result<Vec<Step>, String> {
    let history = (month.history / STEP).round() * STEP;
    let length = history + month.period.end - month.period.start;
    let scatter =
        (0..=(length / DAY) as usize + 1).map(|_| (month.demand.noise * normal(rng)).exp());
    let scatter = Vec::from_iter(scatter);
    let shape = |time: f64| {
        let MonthDemand { daily, weekly, trend, .. } = &month.demand;
        month.demand.of_file(time)
            * repeating(daily, time / DAY)
            * repeating(weekly, time / DAY / 7.0)
            * between(trend, time / length)
            * between(&scatter, time / length)
    };
    let step = |at: u32| {
        let since_start = f64::from(at) * STEP;
        let (time, middle) = (since_start - history, since_start + STEP / 2.0);
        Step {
            time,
            demand: month.regions.iter().map(|it| it.part * shape(middle - it.delay.0)).collect(),
            is_down: month
                .dcdns
                .iter()
                .map(|it| it.down.iter().any(|it| it.contains(time)))
                .collect(),
        }
    };
    let mut steps = Vec::from_iter((0..(length / STEP) as u32).map(step));
    let total: f64 = steps.iter().filter(|it| it.time >= 0.0).flat_map(|it| &it.demand).sum();
    if !total.is_normal() {
        return Err("demand: there is none in the period".into());
    }
    let parts: f64 = month.regions.iter().map(|it| it.part).sum();
    for step in &mut steps {
        let events = month.events.iter().map(|it| {
            let overlap = it.until.0.min(step.time + STEP) - it.from.0.max(step.time);
            it.egress.0 * overlap.max(0.0) / STEP
        });
        let added: f64 = events.sum();
        for (demand, region) in step.demand.iter_mut().zip(&month.regions) {
            *demand = *demand * month.volume / (total * STEP) + added * region.part / parts;
        }
    }
    Ok(steps)
}

/// On straight lines through levels from 0 to 1. Without any it is 1.
fn between(levels: &[f64], at: f64) -> f64 {
    let Some(last) = levels.len().checked_sub(1) else { return 1.0 };
    let at = at.clamp(0.0, 1.0) * last as f64;
    levels[at as usize] + at.fract() * (levels[(at as usize + 1).min(last)] - levels[at as usize])
}

/// The same, where the last level leads back to the first.
fn repeating(levels: &[f64], at: f64) -> f64 {
    let at = at.rem_euclid(1.0) * levels.len() as f64;
    let level = |index: usize| levels.get(index % levels.len().max(1)).copied().unwrap_or(1.0);
    level(at as usize) + at.fract() * (level(at as usize + 1) - level(at as usize))
}

/// Seconds.
pub(super) const STEP: f64 = 300.0;
