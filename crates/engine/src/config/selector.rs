//! Selectors of Prometheus series, such as `bytes_total{pop="fra", tier!="cold"}`.

use std::str::FromStr;

use cdni_fci::text::quote;
use winnow::ascii::space0;
use winnow::combinator::{alt, delimited, opt, preceded, repeat, separated, terminated};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::{any, none_of, take_while};

pub(crate) struct Selector {
    pub(crate) name: String,
    pub(crate) matchers: Vec<Matcher>,
}

pub(crate) struct Matcher {
    pub(crate) label: String,
    pub(crate) equals: bool,
    pub(crate) value: String,
}

impl Selector {
    pub(crate) fn named(name: &str) -> Self {
        Self { name: name.to_owned(), matchers: Vec::new() }
    }

    /// An absent label is an empty one, as in PromQL.
    pub(crate) fn allows<'a>(&self, label: impl Fn(&str) -> Option<&'a str>) -> bool {
        self.matchers.iter().all(|it| (label(&it.label).unwrap_or("") == it.value) == it.equals)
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

/// A sample in an exposition begins the same way.
pub(crate) fn selector(input: &mut &str) -> Result<Selector, EmptyError> {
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
