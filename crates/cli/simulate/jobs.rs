//! Shares runs among the cores, behind one progress bar.

use std::sync::Mutex;

use indicatif::{ProgressBar, ProgressStyle};
use ucdn_sim::{Outcome, Rules, Scenario};

pub(super) struct Job<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) rules: Rules,
    pub(super) seed: u64,
    /// Traces are large, and are dropped unless they will be written.
    pub(super) is_traced: bool,
}

/// The outcomes, in the order of the jobs.
pub(super) fn run_all(jobs: &[Job<'_>]) -> anyhow::Result<Vec<Outcome>> {
    let style = ProgressStyle::with_template("simulating {bar:40} {percent}%, {eta} left")?;
    let seconds = jobs.iter().map(|job| job.scenario.seconds()).sum();
    let progress = ProgressBar::new(seconds).with_style(style);
    let mut results: Vec<_> = jobs.iter().map(|_| None).collect();
    let queue = Mutex::new(jobs.iter().zip(&mut results));
    let work = || {
        while let Some((job, result)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            let mut run =
                ucdn_sim::run(job.scenario, job.rules, job.seed, |seconds| progress.inc(seconds));
            run.iter_mut().filter(|_| !job.is_traced).for_each(|run| run.traces.clear());
            *result = Some(run);
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    progress.finish_and_clear();
    Ok(results.into_iter().flatten().collect::<Result<_, _>>()?)
}
