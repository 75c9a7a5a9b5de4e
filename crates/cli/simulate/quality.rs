//! The table that compares the rules for quality.

use ucdn_sim::{Outcome, QualitySummary};

use crate::table::Table;
use crate::units::percent;

/// One for each rule. It is compared with those that have the same rule for capacity.
pub(super) fn summaries(by_rule: &[&[Outcome]]) -> Vec<QualitySummary> {
    by_rule.chunk_by(|a, b| a[0].control == b[0].control).flat_map(QualitySummary::of).collect()
}

/// Each family has its name, and the runs of each rule.
pub(super) fn table<'a>(
    families: impl IntoIterator<Item = (&'a str, &'a [&'a [Outcome]])>,
) -> Table<10> {
    let mut table = Table::new([
        "FAMILY",
        "RULE",
        "STALLED",
        "SAVED",
        "OF ORACLE",
        "MOVED",
        "MOST MOVES",
        "SHIFT",
        "SWING",
        "NEWLY OVER HARD",
    ]);
    let exact = |part: f64| format!("{:.2}%", 100.0 * part);
    for (family, by_rule) in families {
        for (summary, runs) in summaries(by_rule).into_iter().zip(by_rule) {
            table.add([
                family.into(),
                runs[0].rule_name(),
                exact(summary.stalled),
                summary.saved.map_or("-".into(), percent),
                summary.of_oracle.map_or("-".into(), percent),
                exact(summary.moved),
                summary.most_moves.to_string(),
                summary.shift.map_or("-".into(), exact),
                percent(summary.load_swing),
                summary.newly_over_hard.map_or("-".into(), |it| it.to_string()),
            ]);
        }
    }
    table
}
