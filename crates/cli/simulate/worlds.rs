//! `ucdn simulate --worlds`

use std::io::{self, Write};
use std::path::Path;

use serde_json::json;
use ucdn_sim::{Control, Family, Outcome, Scenario, Summary};

use super::jobs::{Job, run_all};
use super::{Options, quality, write_world};
use crate::table::Table;
use crate::units::percent;
use crate::write_json_line;

pub(super) fn run(options: &Options) -> anyhow::Result<()> {
    let first = u64::from(options.seed);
    let seeds = first..first + options.count;
    let mut worlds = Vec::new();
    for &family in &options.worlds {
        let draw = |seed| Ok((seed, draw(family, seed, options.write.as_deref())?));
        worlds.push(seeds.clone().map(draw).collect::<anyhow::Result<Vec<_>>>()?);
    }
    let (mut jobs, mut titles) = (Vec::new(), Vec::new());
    for (&family, worlds) in options.worlds.iter().zip(&worlds) {
        for rules in options.rules(&[Control::Predictive], family.has_quality())? {
            titles.push((family, rules.control));
            let worlds = worlds.iter().map(|(seed, scenario)| (*seed, scenario));
            jobs.extend(worlds.map(|(seed, scenario)| Job {
                scenario,
                rules,
                seed,
                is_traced: false,
            }));
        }
    }
    let runs = run_all(&jobs)?;
    let groups = Vec::from_iter(titles.into_iter().zip(runs.chunks(options.count as usize)));
    let families = groups.chunk_by(|a, b| a.0.0 == b.0.0).filter(|it| it[0].0.0.has_quality());
    let families = Vec::from_iter(
        families.map(|it| (it[0].0.0.as_str(), Vec::from_iter(it.iter().map(|it| it.1)))),
    );

    let mut out = io::stdout().lock();
    if options.json {
        let mut qualities = families.iter().flat_map(|(_, by_rule)| quality::summaries(by_rule));
        for ((family, control), runs) in groups {
            let summary = Summary::of(runs);
            let mut line =
                json!({"family": family, "control": control, "summary": summary, "runs": runs});
            if family.has_quality() {
                line["quality"] = json!(qualities.next());
            }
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
    for ((family, _), runs) in groups {
        let summary = Summary::of(runs);
        table.add([
            family.as_str().into(),
            runs[0].rule_name(),
            format!("{:.1}%", summary.held * 100.0),
            format!("{:.2}", summary.worst_peak),
            summary.median_fill.map_or("-".into(), percent),
            if family == Family::Fits { percent(summary.admitted) } else { "-".into() },
            seeds_over_hard(runs),
        ]);
    }
    write!(out, "Random worlds, seeds {first} to {}\n{table}", seeds.end - 1)?;
    if !families.is_empty() {
        write!(out, "\n{}", quality::table(families.iter().map(|(name, it)| (*name, &it[..]))))?;
    }
    Ok(())
}

fn draw(family: Family, seed: u64, folder: Option<&Path>) -> anyhow::Result<Scenario> {
    let text = family.world(seed);
    write_world(folder, family.as_str(), seed, &text)?;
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
