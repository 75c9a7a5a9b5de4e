//! The Prometheus text format, and selectors such as `bytes_total{pop="fra", tier!="cold"}`.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, SystemTime};

use cdni_fci::text::quote;
use winnow::ascii::{space0, space1};
use winnow::combinator::{opt, preceded};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::take_till;

use super::response::Found;
use crate::base::clock;
use crate::config::{Selector, selector};

pub(super) struct Exposition {
    samples: Vec<Sample>,
    counters: HashSet<String>,
}

struct Sample {
    name: String,
    labels: BTreeMap<String, String>,
    value: f64,
    milliseconds: Option<u64>,
}

impl Exposition {
    /// One bad line refuses it all: it may have been a series that belongs in a sum.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut exposition = Self { samples: Vec::new(), counters: HashSet::new() };
        for (line, number) in
            text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty())
        {
            if let Some(comment) = line.strip_prefix('#') {
                if let ["TYPE", name, "counter"] =
                    comment.split_whitespace().collect::<Vec<_>>()[..]
                {
                    exposition.counters.insert(name.trim_end_matches("_total").to_owned());
                }
                continue;
            }
            let fault = |_| format!("line {number}: {} is not a Prometheus sample", quote(line));
            exposition.samples.push(sample.parse(line).map_err(fault)?);
        }
        Ok(exposition)
    }

    pub(super) fn select(&self, selector: &Selector) -> Found {
        let matching = || {
            self.samples.iter().filter(|sample| {
                sample.name == selector.name
                    && selector.allows(|it| sample.labels.get(it).map(String::as_str))
            })
        };
        let oldest = matching().filter_map(|sample| sample.milliseconds).min();
        let time =
            |milliseconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(milliseconds));
        Found {
            series: matching()
                .map(|sample| (format!("{:?}", sample.labels), sample.value))
                .collect(),
            sampled_at: oldest.and_then(time).map(clock::from_wall),
            is_counter: self.counters.contains(selector.name.trim_end_matches("_total")),
        }
    }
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
