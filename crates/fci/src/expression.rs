//! `expr` footprints (named-footprints §3.4).
//!
//! ```text
//! chain = term *("and" term) / term *("or" term)
//! term  = ("not" / "!") term / "(" chain ")" / "true" / "false" / test
//! test  = variable ("==" / "=" / "!=" / "<" / "<=" / ">" / ">=") literal
//!       / variable ["!"] "ipmatch" (literal / "(" literal *("or" literal) ")")
//! ```
//!
//! No precedence between `and` and `or` is published, so a chain cannot mix them.

use std::cell::RefCell;

use ipnet::IpNet;
use winnow::ascii::{Caseless, multispace0};
use winnow::combinator::{alt, delimited, not, opt, preceded, separated, terminated};
use winnow::error::{EmptyError, ParserError};
use winnow::prelude::*;
use winnow::token::{one_of, take_till, take_while};

use crate::json::Node;
use crate::quoting::quote;
use crate::{Country, Finding, Findings, Prefix, Subdivision, ValueError, parse_asn};

/// An expression over a client's address and attributes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Expression {
    /// As it was written.
    pub text: String,
    /// What it says.
    pub condition: Condition,
}

/// A node of an [`Expression`]. A test of an attribute that is unknown for a client is neither
/// true nor false, and stays so under [`Not`](Self::Not).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Condition {
    /// `and`; true when empty.
    All(Vec<Condition>),
    /// `or`; false when empty.
    Any(Vec<Condition>),
    /// `not`
    Not(Box<Condition>),
    /// The address is in one of these blocks.
    Address(Vec<IpNet>),
    /// The AS number compares so with this one.
    Asn(Comparison, u32),
    /// The client is in this country.
    Country(Country),
    /// The client is in this subdivision, at any level.
    Subdivision(Subdivision),
}

/// How a client's AS number relates to a given one. The other operators are their negations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `==`
    Equal,
    /// `<`
    Less,
    /// `>`
    Greater,
}

impl Expression {
    pub(crate) fn read(node: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let text = node.string()?;
        if text.len() > MAX_LENGTH {
            let message = format!("the expression is longer than {MAX_LENGTH} bytes");
            return Err(node.error(message, "list long runs of prefixes as ipv4cidr or ipv6cidr"));
        }
        let grammar = Grammar::default();
        let condition = grammar.whole(&mut { text }).map_err(|fault| {
            let column = text[..text.len() - fault.remaining].chars().count() + 1;
            let message = format!("column {column} of {}: {}", quote(text), fault.message);
            node.error(message, "mend it: it grants nothing, and a limit applies everywhere")
        })?;
        for (written, block) in grammar.masked.take() {
            let message = format!("{} has bits past its length", quote(&written));
            findings.push(node.warning(message, format!("write {block}, as which it is read")));
        }
        findings.extend(grammar.codes.take().iter().filter_map(|code| misspelt(node, code)));
        Ok(Self { text: text.to_owned(), condition })
    }
}

/// A warning about the code of a country or a subdivision, if it needs one.
pub(crate) fn misspelt(node: &Node<'_>, written: &str) -> Option<Finding> {
    let cure = Country::misspelling(written)?;
    let message = match written.trim().get(..2)?.parse::<Country>().ok()? {
        country if country.is_assigned() => {
            format!("{} is read with the code {country}", quote(written))
        }
        _ => format!("{} holds nobody", quote(written)),
    };
    Some(node.warning(message, cure))
}

#[derive(Debug)]
struct Fault {
    /// Bytes left at the place of the fault.
    remaining: usize,
    message: String,
}

impl Fault {
    fn at(input: &str, message: impl ToString) -> Self {
        Self { remaining: input.trim_start().len(), message: message.to_string() }
    }
}

#[derive(Default)]
struct Grammar {
    /// Prefixes that had host bits, and what they were read as.
    masked: RefCell<Vec<(String, IpNet)>>,
    /// Countries and subdivisions, as they were written.
    codes: RefCell<Vec<String>>,
}

impl Grammar {
    fn whole(&self, input: &mut &str) -> Result<Condition, Fault> {
        let condition = self.chain(input, 0)?;
        match input.trim_start() {
            "" => Ok(condition),
            rest => Err(Fault::at(rest, "expected \"and\", \"or\" or the end")),
        }
    }

    fn chain(&self, input: &mut &str, depth: usize) -> Result<Condition, Fault> {
        let mut terms = vec![self.term(input, depth)?];
        let mut conjunction = None;
        loop {
            let before = *input;
            let joiner = alt((keyword("and").value(true), keyword("or").value(false)));
            let Some(is_and) = accept(input, joiner) else { break };
            if *conjunction.get_or_insert(is_and) != is_and {
                return Err(Fault::at(before, "\"and\" and \"or\" are mixed without parentheses"));
            }
            terms.push(self.term(input, depth)?);
        }
        Ok(match conjunction {
            None => terms.remove(0),
            Some(true) => Condition::All(terms),
            Some(false) => Condition::Any(terms),
        })
    }

    fn term(&self, input: &mut &str, depth: usize) -> Result<Condition, Fault> {
        if depth > MAX_DEPTH {
            return Err(Fault::at(input, format!("nested deeper than {MAX_DEPTH} levels")));
        }
        if accept(input, alt((keyword("not"), "!"))).is_some() {
            return Ok(negated(self.term(input, depth + 1)?, true));
        }
        if accept(input, '(').is_some() {
            let inner = self.chain(input, depth + 1)?;
            return expect(input, ')', "a closing parenthesis").map(|_| inner);
        }
        let constant = alt((
            keyword("true").value(Condition::All(Vec::new())),
            keyword("false").value(Condition::Any(Vec::new())),
        ));
        accept(input, constant).map_or_else(|| self.test(input), Ok)
    }

    fn code<'t>(&self, written: &'t str) -> &'t str {
        self.codes.borrow_mut().push(written.to_owned());
        written
    }

    fn test(&self, input: &mut &str) -> Result<Condition, Fault> {
        let variable = expect(input, variable, VARIABLES)?;
        let before_operator = *input;
        let operator = expect(input, operator, "an operator such as == or ipmatch")?;
        let before_value = *input;
        let bad_value = |error: ValueError| Fault::at(before_value, error);
        let mut value = || expect(input, literal, "a value");
        let test = match (variable, operator.relation) {
            (Variable::Asn, Relation::Compare(comparison)) => {
                Condition::Asn(comparison, parse_asn(value()?).map_err(bad_value)?)
            }
            (Variable::Country, Relation::Compare(Comparison::Equal)) => {
                Condition::Country(self.code(value()?).parse().map_err(bad_value)?)
            }
            (Variable::Subdivision, Relation::Compare(Comparison::Equal)) => {
                Condition::Subdivision(self.code(value()?).parse().map_err(bad_value)?)
            }
            (
                Variable::Address { bits },
                Relation::IpMatch | Relation::Compare(Comparison::Equal),
            ) => {
                let written = expect(input, literals, "a prefix, or (prefix or prefix)")?;
                let blocks = written.into_iter().map(|text| self.block(text));
                let mut blocks = blocks.collect::<Result<Vec<_>, _>>().map_err(bad_value)?;
                blocks.retain(|block| block.max_prefix_len() == bits);
                Condition::Address(blocks)
            }
            _ => return Err(Fault::at(before_operator, "this operator does not fit the variable")),
        };
        Ok(negated(test, operator.negated))
    }

    /// Reads a prefix, also in the draft's short forms `10.1.1/24` and `2001:db8:3333:4444/48`.
    fn block(&self, text: &str) -> Result<IpNet, ValueError> {
        let completed = || {
            let (address, length) = text.split_once('/')?;
            let tail = match address.contains(':') {
                true => "::".to_owned(),
                false => ".0".repeat(3usize.checked_sub(address.matches('.').count())?),
            };
            format!("{address}{tail}/{length}").parse().ok()
        };
        let prefix: Prefix = text.parse().or_else(|error| completed().ok_or(error))?;
        if prefix.has_host_bits() {
            self.masked.borrow_mut().push((text.to_owned(), prefix.masked()));
        }
        Ok(prefix.masked())
    }
}

#[derive(Clone, Copy)]
enum Variable {
    Asn,
    Country,
    Subdivision,
    Address { bits: u8 },
}

#[derive(Clone, Copy)]
enum Relation {
    Compare(Comparison),
    IpMatch,
}

#[derive(Clone, Copy)]
struct TestOperator {
    relation: Relation,
    negated: bool,
}

fn variable(input: &mut &str) -> Result<Variable, EmptyError> {
    let name = alt((
        keyword("asn").value(Variable::Asn),
        keyword("country").value(Variable::Country),
        keyword("subdivision").value(Variable::Subdivision),
        keyword("ipv4addr").value(Variable::Address { bits: 32 }),
        keyword("ipv6addr").value(Variable::Address { bits: 128 }),
    ));
    preceded((opt('$'), Caseless("ep.")), name).parse_next(input)
}

fn operator(input: &mut &str) -> Result<TestOperator, EmptyError> {
    let compare =
        |comparison, negated| TestOperator { relation: Relation::Compare(comparison), negated };
    alt((
        alt(("==", "=")).value(compare(Comparison::Equal, false)),
        "!=".value(compare(Comparison::Equal, true)),
        "<=".value(compare(Comparison::Greater, true)),
        ">=".value(compare(Comparison::Less, true)),
        "<".value(compare(Comparison::Less, false)),
        ">".value(compare(Comparison::Greater, false)),
        terminated(opt('!'), keyword("ipmatch"))
            .map(|bang| TestOperator { relation: Relation::IpMatch, negated: bang.is_some() }),
    ))
    .parse_next(input)
}

fn literal<'i>(input: &mut &'i str) -> Result<&'i str, EmptyError> {
    alt((
        delimited('"', take_till(0.., '"'), '"'),
        delimited('\'', take_till(0.., '\''), '\''),
        take_while(1.., |c: char| c.is_ascii_alphanumeric() || ":./-".contains(c)),
    ))
    .parse_next(input)
}

fn literals<'i>(input: &mut &'i str) -> Result<Vec<&'i str>, EmptyError> {
    let list = separated(1.., delimited(multispace0, literal, multispace0), keyword("or"));
    alt((delimited('(', list, ')'), literal.map(|one| vec![one]))).parse_next(input)
}

fn keyword<'i, E: ParserError<&'i str>>(word: &'static str) -> impl Parser<&'i str, &'i str, E> {
    terminated(Caseless(word), not(one_of(|c: char| c.is_ascii_alphanumeric() || c == '_')))
}

/// Takes the next token if `token` matches it.
fn accept<'i, T>(input: &mut &'i str, token: impl Parser<&'i str, T, EmptyError>) -> Option<T> {
    opt(preceded(multispace0, token)).parse_next(input).ok().flatten()
}

fn expect<'i, T>(
    input: &mut &'i str,
    token: impl Parser<&'i str, T, EmptyError>,
    wanted: &str,
) -> Result<T, Fault> {
    accept(input, token).ok_or_else(|| Fault::at(input, format!("expected {wanted}")))
}

fn negated(condition: Condition, negate: bool) -> Condition {
    if negate { Condition::Not(Box::new(condition)) } else { condition }
}

const VARIABLES: &str = "ep.asn, ep.country, ep.subdivision, ep.ipv4addr or ep.ipv6addr";
const MAX_LENGTH: usize = 65_536;
const MAX_DEPTH: usize = 32;
