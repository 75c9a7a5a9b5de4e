//! The Prometheus text format, and selectors such as `bytes_total{pop="fra", tier!="cold"}`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, SystemTime};

use cdni_fci::text::quote;
use winnow::ascii::{space0, space1};
use winnow::combinator::{opt, preceded};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::take_till;

use super::found::{Found, fingerprint};
use crate::base::clock;
use crate::config::{Selector, selector};

struct Sample {
    name: String,
    labels: BTreeMap<String, String>,
    value: f64,
    milliseconds: Option<u64>,
}

/// The selectors of one metric name, by their places. Each is filed under the label value that it
/// demands and the fewest others do, so that a sample meets few that do not want it.
#[derive(Default)]
struct Filed<'a> {
    by_label: HashMap<(&'a str, &'a str), Vec<usize>>,
    others: Vec<usize>,
}

/// What each selector finds, in one pass. One bad line refuses it all: it may have been a series
/// that belongs in a sum.
pub(super) fn select(text: &str, selectors: &[Selector]) -> Result<Vec<Found>, String> {
    let (index, mut counters, mut steps) = (file(selectors), HashSet::new(), 0);
    let mut found = vec![(Vec::new(), None::<u64>); selectors.len()];
    for (line, number) in text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty())
    {
        if let Some(comment) = line.strip_prefix('#') {
            if let ["TYPE", name, "counter"] = comment.split_whitespace().collect::<Vec<_>>()[..] {
                counters.insert(name.trim_end_matches("_total"));
            }
            continue;
        }
        let fault = |_| format!("line {number}: {} is not a Prometheus sample", quote(line));
        let Sample { name, labels, value, milliseconds } = sample.parse(line).map_err(fault)?;
        let Some(filed) = index.get(&*name) else { continue };
        let by_label =
            labels.iter().filter_map(|(label, value)| filed.by_label.get(&(&**label, &**value)));
        let series = fingerprint(&labels);
        for &at in by_label.flatten().chain(&filed.others) {
            steps += 1;
            if selectors[at].allows(|label| labels.get(label).map(String::as_str)) {
                let (all, oldest) = &mut found[at];
                all.push((series, value));
                *oldest = oldest.iter().copied().chain(milliseconds).min();
            }
        }
        if steps > MAX_STEPS {
            return Err(format!(
                "its series meet the selectors more than {MAX_STEPS} times; narrow those"
            ));
        }
    }
    let time =
        |milliseconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(milliseconds));
    let found = found.into_iter().zip(selectors).map(|((series, oldest), selector)| Found {
        series,
        sampled_at: oldest.and_then(time).map(clock::from_wall),
        is_counter: counters.contains(selector.name.trim_end_matches("_total")),
    });
    Ok(found.collect())
}

fn file(selectors: &[Selector]) -> HashMap<&str, Filed<'_>> {
    // An empty value is also met by a sample that lacks the label.
    fn demands(selector: &Selector) -> impl Iterator<Item = (&str, &str)> {
        let demanding = selector.matchers.iter().filter(|it| it.equals && !it.value.is_empty());
        demanding.map(|it| (&*it.label, &*it.value))
    }
    let mut demanded = HashMap::<_, usize>::new();
    selectors.iter().flat_map(demands).for_each(|demand| *demanded.entry(demand).or_default() += 1);
    let mut index = HashMap::<_, Filed<'_>>::new();
    for (at, selector) in selectors.iter().enumerate() {
        let filed = index.entry(&*selector.name).or_default();
        match demands(selector).min_by_key(|demand| demanded[demand]) {
            Some(rarest) => filed.by_label.entry(rarest).or_default().push(at),
            None => filed.others.push(at),
        }
    }
    index
}

fn sample(input: &mut &str) -> Result<Sample, EmptyError> {
    let Selector { name, matchers } = selector(input)?;
    let word = || take_till(1.., [' ', '\t']);
    let value = preceded(space0, word()).parse_to().parse_next(input)?;
    let milliseconds = opt(preceded(space1, word()).parse_to()).parse_next(input)?;
    // An OpenMetrics exemplar.
    opt((space1, '#', winnow::token::rest)).parse_next(input)?;
    let labels = matchers.into_iter().map(|matcher| (matcher.label, matcher.value)).collect();
    Ok(Sample { name, labels, value, milliseconds })
}

const MAX_STEPS: usize = 10_000_000;
