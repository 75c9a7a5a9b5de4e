//! `ucdn simulate` for a billing period, and `--contracts`.

use std::io::{self, Write};
use std::path::Path;

use serde_json::json;
use ucdn_sim::{Month, MonthOutcome, MonthSummary, RandomContracts, run_month};

use super::jobs::in_parallel;
use super::{Options, write_world};
use crate::table::{Table, printable};
use crate::units::{money, volume};
use crate::write_json_line;

pub(super) fn run_scenario(path: &Path, options: &Options) -> anyhow::Result<()> {
    anyhow::ensure!(
        options.control.is_empty()
            && options.quality.is_empty()
            && options.csv.is_none()
            && options.svg.is_none(),
        "--control, --quality, --csv and --svg do not go with a scenario that has [month]"
    );
    let mut month = Month::load(path)?;
    options
        .demand
        .iter()
        .try_for_each(|csv| month.use_demand(csv, options.demand_column.as_deref()))?;
    month.notes().into_iter().for_each(|it| crate::complain(format!("note: {it}")));
    let first = u64::from(options.seed);
    let runs =
        run_all(&Vec::from_iter((first..first + options.seeds).map(|seed| (seed, month.clone()))))?;
    let mut out = io::stdout().lock();
    if options.json {
        return Ok(write_json_line(&mut out, &json!({"title": month.title, "runs": runs}))?);
    }
    let title = if month.title.is_empty() { &path.display().to_string() } else { &month.title };
    match &runs[..] {
        [run] => write!(out, "{}\n{}", printable(title), bills(run))?,
        _ => write!(out, "{}\n{}", printable(title), ratios(&runs))?,
    }
    Ok(())
}

pub(super) fn run_contracts(options: &Options) -> anyhow::Result<()> {
    let contracts = RandomContracts::new(
        options.demand.as_deref().map(|it| (it, options.demand_column.as_deref())),
    )?;
    let draw = |seed| {
        let text = contracts.month(seed);
        write_world(options.write.as_deref(), "contracts", seed, &text)?;
        Ok((seed, Month::parse(&text, Path::new(""))?))
    };
    let first = u64::from(options.seed);
    let months = (first..first + options.count).map(draw).collect::<anyhow::Result<Vec<_>>>()?;
    let notes = months.iter().map(|it| it.1.notes()).max_by_key(Vec::len);
    notes.into_iter().flatten().for_each(|it| crate::complain(format!("note: {it}")));
    let (runs, mut out) = (run_all(&months)?, io::stdout().lock());
    match options.json {
        true => {
            write_json_line(&mut out, &json!({"summary": MonthSummary::of(&runs), "runs": runs}))?
        }
        false => write!(out, "Random contracts\n{}", ratios(&runs))?,
    }
    Ok(())
}

fn run_all(months: &[(u64, Month)]) -> anyhow::Result<Vec<MonthOutcome>> {
    in_parallel(months, months.len() as u64, |(seed, month), progress| {
        let run = run_month(month, *seed);
        progress(1);
        run
    })
}

fn bills(run: &MonthOutcome) -> String {
    let mut table = Table::new(["RULE", "BILL", "OVER HINDSIGHT", "UNUSED COMMIT", "VOLUMES"]);
    for (rule, bill) in [
        ("steered", &run.steered),
        ("configured", &run.configured),
        ("cheapest-first", &run.cheapest_first),
        ("hindsight", &run.hindsight),
    ] {
        let volumes =
            run.dcdns.iter().zip(&bill.bytes).map(|(name, it)| format!("{name} {}", volume(*it)));
        table.add([
            rule.into(),
            money(bill.cost, run.currency.as_deref()),
            excess(bill.over(&run.hindsight)),
            volume(bill.unused_commit_bytes.iter().sum()),
            Vec::from_iter(volumes).join(", "),
        ]);
    }
    let mut text = format!(
        "{table}The meters were within {:.2}% of the true volumes.\n",
        100.0 * run.meter_error
    );
    if run.fallback_bytes > 0.0 {
        text += &format!(
            "With the configured weights, {} found no room and went to the fallback, which is not billed.\n",
            volume(run.fallback_bytes)
        );
    }
    text
}

/// A line for each month, and what they come to.
fn ratios(runs: &[MonthOutcome]) -> String {
    let mut table = Table::new([
        "SEED",
        "STEERED",
        "CONFIGURED",
        "CHEAPEST-FIRST",
        "UNUSED COMMIT",
        "METER ERROR",
    ]);
    let percent = |part: f64| format!("{:.2}%", 100.0 * part);
    for run in runs {
        let [steered, configured, cheapest] = [&run.steered, &run.configured, &run.cheapest_first]
            .map(|it| excess(it.over(&run.hindsight)));
        table.add([
            run.seed.to_string(),
            steered,
            configured,
            cheapest,
            percent(run.unused_commit),
            percent(run.meter_error),
        ]);
    }
    let all = MonthSummary::of(runs);
    format!(
        "Each bill is over that of the best plan in hindsight.\n{table}\nMedian: steered {}, configured {}, cheapest-first {}\n\
         Worst: steered {}, or {} over the configured split; {} of a commit unused; meter error {}\n",
        excess(all.median),
        excess(all.median_configured),
        excess(all.median_cheapest_first),
        excess(all.worst),
        excess(all.worst_over_configured),
        percent(all.unused_commit),
        percent(all.meter_error),
    )
}

fn excess(ratio: f64) -> String {
    // Adding 0 turns -0 into 0.
    let percent = (1000.0 * (ratio - 1.0)).round() / 10.0 + 0.0;
    if ratio.is_finite() { format!("{percent:+.1}%") } else { "-".into() }
}
