//! Reads a model of stored format 1, which had one cost for all services, and in which a hidden
//! delay was a kernel of its own.

use serde::Deserialize;

use super::account::StoredAccount;
use super::bank::StoredBank;
use super::history::{Past, StoredHistory, stage_count};
use super::model::{Body, Model};
use crate::control::estimator::bank::Bank;
use crate::control::estimator::filter::Filter;
use crate::control::estimator::kalman::{COST, Kalman, Regressors};
use crate::control::estimator::kernel::{KERNEL_COUNT, KERNELS, Kernel, STAGED};
use crate::tables::flows::MAX_ACCOUNTS;

#[derive(Debug, Deserialize)]
pub(super) struct OldModel {
    history: OldHistory,
    /// One for each kernel with a base, then one for each without.
    hypotheses: Vec<OldHypothesis>,
    noise: f64,
    lessons: u32,
    last_window_end: Option<f64>,
}

#[derive(Debug, Deserialize)]
struct OldHistory {
    started: f64,
    live: OldOccupancy,
    past: OldOccupancy,
    bins: Vec<OldBin>,
    open_bin: OldBin,
}

#[derive(Debug, Deserialize)]
struct OldOccupancy {
    at: f64,
    stages: Vec<f64>,
}

#[derive(Debug, Deserialize)]
struct OldBin {
    end: f64,
    admitted: f64,
}

#[derive(Debug, Deserialize)]
struct OldHypothesis {
    estimator: OldEstimator,
    deficit: f64,
    anchor: OldPoint,
    surprise: f64,
}

/// Its unknowns are base, cost and legacy.
#[derive(Debug, Deserialize)]
struct OldEstimator {
    mean: [f64; 3],
    covariance: [[f64; 3]; 3],
}

#[derive(Debug, Deserialize)]
struct OldPoint {
    present: f64,
    remaining: f64,
}

impl OldModel {
    /// `None` when it is not sound.
    pub(super) fn converted(self) -> Option<Model> {
        let filters = self.hypotheses.iter().enumerate().filter_map(|(at, it)| it.converted(at));
        let row = Some(Vec::from_iter(filters.filter(Filter::is_plausible)))
            .filter(|it| !it.is_empty())?;
        let bank = StoredBank::of(&Bank { rows: vec![row] }, &[]);
        let OldHistory { started, live: OldOccupancy { at: now, .. }, past, bins, open_bin } =
            self.history;
        let stages = past.stages.iter().take(stage_count()).map(|&it| it as f32).collect();
        let history = StoredHistory {
            started: started - now,
            past_at: (past.at - now) as f32,
            past: vec![Past { stages, arrivals: vec![(0.0, 0.0)] }],
            bins: bins.iter().map(|it| ((it.end - now) as f32, vec![it.admitted as f32])).collect(),
            open_bin: vec![open_bin.admitted as f32],
        };
        let body = Body {
            accounts: vec![StoredAccount::of_all_services(started - now)],
            history,
            learned: bank.clone(),
            checkpoint: bank,
            has_responded: true,
            suspicion: None,
            noise: self.noise,
            readings: self.lessons,
            learned_until: self.last_window_end.map(|end| end - now),
            last_value: None,
        };
        Model::if_sound(now, body)
    }
}

impl OldHypothesis {
    fn converted(&self, at: usize) -> Option<Filter> {
        let (OldEstimator { mean, covariance }, order) = (&self.estimator, [0, 2, 1]);
        let mut kalman =
            Kalman::new(3, |at| mean[order[at]], |a, b| covariance[order[a]][order[b]]);
        let mut last = Regressors::new(self.anchor.remaining, [0.0; MAX_ACCOUNTS]);
        last.0[COST] = self.anchor.present;
        let (half, mut kernel) = (at / OLD_KERNELS, at % OLD_KERNELS);
        // A delay becomes a stay of that length, which adds up to the same usage.
        if let Some(step) = kernel.checked_sub(STAGED) {
            let delay = 2f64.powi(step as i32 + 1);
            kernel = Kernel::nearest(delay);
            kalman.scale(COST, delay / KERNELS[kernel].stay);
            last.0[COST] *= KERNELS[kernel].stay / delay;
        }
        (half < 2 && kalman.cost(0).deviation > 0.0).then_some(Filter {
            hypothesis: half * KERNEL_COUNT + kernel,
            kernels: [kernel as u8; MAX_ACCOUNTS],
            kalman,
            score: self.deficit,
            last,

            residual: self.surprise,
            change: 0.0,
        })
    }
}

/// Those of today's that have stages, and then ten delays from 2 to 1,024 seconds.
const OLD_KERNELS: usize = STAGED + 10;
