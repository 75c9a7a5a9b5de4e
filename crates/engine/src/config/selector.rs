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

/// A sample in an exposition begins the same way. A name of any characters stands in quotes among
/// the labels.
pub(crate) fn selector(input: &mut &str) -> Result<Selector, EmptyError> {
    let list = terminated(separated(0.., matcher, ','), (opt(','), space0));
    let (bare, matchers) =
        (opt(name), opt(delimited((space0, '{'), list, '}'))).parse_next(input)?;
    let mut matchers: Vec<Matcher> = matchers.unwrap_or_default();
    let is_name = |it: &mut Matcher| it.label == NAME && it.equals;
    let names =
        Vec::from_iter(bare.into_iter().chain(matchers.extract_if(.., is_name).map(|it| it.value)));
    <[_; 1]>::try_from(names).map(|[name]| Selector { name, matchers }).map_err(|_| EmptyError)
}

pub(crate) fn any_name(input: &mut &str) -> Result<String, EmptyError> {
    alt((name, quoted)).parse_next(input)
}

pub(crate) fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_:.".contains(c)
}

fn matcher(input: &mut &str) -> Result<Matcher, EmptyError> {
    let operator = delimited(space0, alt(("!=".value(false), "=".value(true))), space0);
    let of_name = quoted.map(|name| (NAME.to_owned(), true, name));
    let (label, equals, value) =
        delimited(space0, alt(((any_name, operator, quoted), of_name)), space0)
            .parse_next(input)?;
    Ok(Matcher { label, equals, value })
}

fn quoted(input: &mut &str) -> Result<String, EmptyError> {
    let escaped = preceded('\\', any).map(|c| if c == 'n' { '\n' } else { c });
    delimited('"', repeat(0.., alt((escaped, none_of(['"', '\\'])))), '"').parse_next(input)
}

fn name(input: &mut &str) -> Result<String, EmptyError> {
    take_while(1.., is_in_name).map(str::to_owned).parse_next(input)
}

const NAME: &str = "__name__";
