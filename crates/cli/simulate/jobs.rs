//! Shares runs among the cores, behind one progress bar.

use std::sync::Mutex;

use indicatif::{ProgressBar, ProgressStyle};
use ucdn_sim::{Outcome, Rules, Scenario, ScenarioError};

pub(super) struct Job<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) rules: Rules,
    pub(super) seed: u64,
    /// Traces are large, and are dropped unless they will be written.
    pub(super) is_traced: bool,
}

/// The outcomes, in the order of the jobs.
pub(super) fn run_all(jobs: &[Job<'_>]) -> anyhow::Result<Vec<Outcome>> {
    let seconds = jobs.iter().map(|job| job.scenario.seconds()).sum();
    in_parallel(jobs, seconds, |job, progress| {
        let mut run = ucdn_sim::run(job.scenario, job.rules, job.seed, progress)?;
        if !job.is_traced {
            run.traces.clear();
        }
        Ok(run)
    })
}

/// Each run tells of its progress, in steps of which all together have `steps`.
pub(super) fn in_parallel<J: Sync, T: Send>(
    jobs: &[J],
    steps: u64,
    run: impl Fn(&J, &dyn Fn(u64)) -> Result<T, ScenarioError> + Sync,
) -> anyhow::Result<Vec<T>> {
    let style = ProgressStyle::with_template("simulating {bar:40} {percent}%, {eta} left")?;
    let progress = ProgressBar::new(steps).with_style(style);
    let mut results: Vec<_> = jobs.iter().map(|_| None).collect();
    let queue = Mutex::new(jobs.iter().zip(&mut results));
    let work = || {
        while let Some((job, result)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            *result = Some(run(job, &|steps| progress.inc(steps)));
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    progress.finish_and_clear();
    Ok(results.into_iter().flatten().collect::<Result<_, _>>()?)
}
