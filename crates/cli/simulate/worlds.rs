//! `ucdn simulate --worlds`

use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use serde_json::json;
use ucdn_sim::{Control, Family, Outcome, Scenario, Summary};

use super::Options;
use super::jobs::{Job, run_all};
use crate::table::Table;
use crate::units::percent;
use crate::write_json_line;

pub(super) fn run(options: &Options) -> anyhow::Result<()> {
    let first = u64::from(options.seed);
    let seeds = first..first + options.count;
    let controls = options.controls(&[Control::Predictive]);
    let mut worlds = Vec::new();
    for &family in &options.worlds {
        let draw = |seed| Ok((seed, draw(family, seed, options.write.as_deref())?));
        worlds.push(seeds.clone().map(draw).collect::<anyhow::Result<Vec<_>>>()?);
    }
    let (mut jobs, mut titles) = (Vec::new(), Vec::new());
    for (&family, worlds) in options.worlds.iter().zip(&worlds) {
        for &control in &controls {
            titles.push((family, control));
            let worlds = worlds.iter().map(|(seed, scenario)| (*seed, scenario));
            jobs.extend(worlds.map(|(seed, scenario)| Job {
                scenario,
                control,
                seed,
                is_traced: false,
            }));
        }
    }
    let runs = run_all(&jobs)?;
    let groups = titles.into_iter().zip(runs.chunks(options.count as usize));

    let mut out = io::stdout().lock();
    if options.json {
        for ((family, control), runs) in groups {
            let summary = Summary::of(runs);
            let line =
                json!({"family": family, "control": control, "summary": summary, "runs": runs});
            write_json_line(&mut out, &line)?;
        }
        return Ok(());
    }
    let mut table = Table::new([
        "FAMILY",
        "RULE",
        "HELD",
        "WORST PEAK",
        "MEDIAN FILL",
        "95% ADMITTED",
        "SEEDS OVER HARD",
    ]);
    for ((family, control), runs) in groups {
        let summary = Summary::of(runs);
        table.add([
            family.as_str().into(),
            control.to_string(),
            format!("{:.1}%", summary.held * 100.0),
            format!("{:.2}", summary.worst_peak),
            summary.median_fill.map_or("-".into(), percent),
            if family == Family::Fits { percent(summary.admitted) } else { "-".into() },
            seeds_over_hard(runs),
        ]);
    }
    Ok(write!(out, "Random worlds, seeds {first} to {}\n{table}", seeds.end - 1)?)
}

fn draw(family: Family, seed: u64, folder: Option<&Path>) -> anyhow::Result<Scenario> {
    let text = family.world(seed);
    if let Some(folder) = folder {
        let path = folder.join(format!("{}-{seed}.toml", family.as_str()));
        let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, &text));
        written.with_context(|| path.display().to_string())?;
    }
    Ok(Scenario::parse(&text, Path::new(""))?)
}

/// The worst few, worst first.
fn seeds_over_hard(runs: &[Outcome]) -> String {
    let mut over: Vec<_> = runs.iter().filter(|run| run.seconds_over_hard > 0).collect();
    over.sort_by(|a, b| b.peak_over_hard.total_cmp(&a.peak_over_hard));
    let seeds: Vec<_> = over.iter().take(SEEDS_SHOWN).map(|run| run.seed.to_string()).collect();
    match over.len() {
        0 => "-".into(),
        1..=SEEDS_SHOWN => seeds.join(" "),
        all => format!("{} and {} more", seeds.join(" "), all - SEEDS_SHOWN),
    }
}

const SEEDS_SHOWN: usize = 6;
