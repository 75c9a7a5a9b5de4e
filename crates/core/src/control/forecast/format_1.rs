//! Reads a model of stored format 1, which had one cost for all services, and in which a hidden
//! delay was a kernel of its own.

use serde::Deserialize;

use super::bank::{Bank, PLAUSIBLE_DEFICIT};
use super::estimator::{COST, Estimator, Point};
use super::history::{Bin, History, Moment};
use super::hypothesis::Hypothesis;
use super::kernel::{KERNEL_COUNT, KERNELS, Kernel, Occupancy, STAGED};
use super::seed::SeedOrigin;
use super::stored::Model;
use super::stored_bank::StoredBank;
use super::trust::Trust;
use super::{Account, ByAccount, MAX_ACCOUNTS, Progress};
use crate::tables::flows::Workload;

#[derive(Debug, Deserialize)]
pub(in crate::control) struct OldModel {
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
    pub(in crate::control) fn converted(self) -> Option<Model> {
        let row: Vec<_> =
            self.hypotheses.iter().enumerate().filter_map(|(at, it)| it.converted(at)).collect();
        let (best, _) = row.iter().min_by(|a, b| a.1.deficit.total_cmp(&b.1.deficit))?;
        let rows = [row.iter().map(|(at, hypothesis)| (*at, hypothesis)).collect()];
        let bank = StoredBank::of_rows(rows.into_iter(), [best % KERNEL_COUNT; MAX_ACCOUNTS]);

        let OldHistory { started, live, past, bins, open_bin } = self.history;
        let moment = |old: OldOccupancy| Moment {
            at: old.at,
            accounts: vec![Occupancy::of_stages(old.stages)],
        };
        let bins = bins.iter().map(|bin| Bin { end: bin.end, admitted: first_only(bin.admitted) });
        let mut history = History::of(started, moment(past), moment(live), bins.collect());
        history.count(first_only(open_bin.admitted));
        let account = Account {
            workload: Workload::REST,
            origin: SeedOrigin::Cautious,
            opened: started,
            trial: None,
            sown: started,
            measured: Some(1.0),
        };
        let Self { noise, lessons, last_window_end, .. } = self;
        let progress = Progress { noise, lessons, last_window_end, last_value: None };
        let trust = Trust::of(Bank::default(), true, None);
        Model::new(&[account], &history, [bank.clone(), bank], &trust, progress).if_sound()
    }
}

impl OldHypothesis {
    /// With the place of its guess; `None` when it had been set aside.
    fn converted(&self, at: usize) -> Option<(usize, Hypothesis)> {
        let OldEstimator { mean, covariance } = self.estimator;
        let order = [0, 2, 1];
        let cells = order.iter().flat_map(|&row| order.map(|column| covariance[row][column]));
        let mut hypothesis = Hypothesis {
            estimator: Estimator::of(order.map(|at| mean[at]).into(), cells.collect()),
            deficit: self.deficit,
            anchor: Point::new(self.anchor.remaining, first_only(self.anchor.present)),
            surprise: self.surprise,
        };
        let (half, mut kernel) = (at / OLD_KERNELS, at % OLD_KERNELS);
        // A delay becomes a stay of that length, which adds up to the same usage.
        if let Some(step) = kernel.checked_sub(STAGED) {
            let delay = 2f64.powi(step as i32 + 1);
            kernel = Kernel::nearest(delay);
            hypothesis.recount(0, delay / KERNELS[kernel].stay, 0.0);
        }
        let has_cost = hypothesis.estimator.get(COST).deviation > 0.0;
        (half < 2 && has_cost && self.deficit < PLAUSIBLE_DEFICIT)
            .then_some((half * KERNEL_COUNT + kernel, hypothesis))
    }
}

fn first_only(count: f64) -> ByAccount {
    std::array::from_fn(|at| if at == 0 { count } else { 0.0 })
}

/// Those of today's that have stages, and then ten delays from 2 to 1,024 seconds.
const OLD_KERNELS: usize = STAGED + 10;
