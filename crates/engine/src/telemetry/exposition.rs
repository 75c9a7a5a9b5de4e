//! The Prometheus text format, and selectors such as `bytes_total{pop="fra", tier!="cold"}`.

use std::collections::{BTreeMap, HashSet};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use cdni_fci::text::quote;
use winnow::ascii::{space0, space1};
use winnow::combinator::{alt, delimited, opt, preceded, repeat, separated, terminated};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::{any, none_of, take_till, take_while};

use super::response::Found;
use crate::clock;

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

pub(crate) struct Selector {
    name: String,
    matchers: Vec<Matcher>,
}

struct Matcher {
    label: String,
    equals: bool,
    value: String,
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
        let matching = || self.samples.iter().filter(|sample| selector.matches(sample));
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

impl Selector {
    pub(super) fn named(name: &str) -> Self {
        Self { name: name.to_owned(), matchers: Vec::new() }
    }

    /// An absent label is an empty one, as in PromQL.
    fn matches(&self, sample: &Sample) -> bool {
        let holds = |matcher: &Matcher| {
            let value = sample.labels.get(&matcher.label).map_or("", String::as_str);
            (value == matcher.value) == matcher.equals
        };
        sample.name == self.name && self.matchers.iter().all(holds)
    }
}

impl FromStr for Selector {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let example = "such as name{label=\"value\"}; for more, use kind promql";
        selector
            .parse(text.trim())
            .map_err(|_| format!("{} is not a selector {example}", quote(text)))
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

fn selector(input: &mut &str) -> Result<Selector, EmptyError> {
    let list = terminated(separated(0.., matcher, ','), (opt(','), space0));
    let (name, matchers) = (name, opt(delimited((space0, '{'), list, '}'))).parse_next(input)?;
    Ok(Selector { name, matchers: matchers.unwrap_or_default() })
}

fn matcher(input: &mut &str) -> Result<Matcher, EmptyError> {
    let operator = delimited(space0, alt(("!=".value(false), "=".value(true))), space0);
    let escaped = preceded('\\', any).map(|c| if c == 'n' { '\n' } else { c });
    let value = delimited('"', repeat(0.., alt((escaped, none_of(['"', '\\'])))), '"');
    let (label, equals, value) =
        delimited(space0, (name, operator, value), space0).parse_next(input)?;
    Ok(Matcher { label, equals, value })
}

fn name(input: &mut &str) -> Result<String, EmptyError> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || "_:.".contains(c);
    take_while(1.., is_part).map(str::to_owned).parse_next(input)
}
