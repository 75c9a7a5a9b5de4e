//! The questions that the rules ask about a client: does this footprint hold it, read so?

use cdni_fci::{CapabilityValue as Value, Footprint};
use foldhash::HashMap;

use super::cover::{Cover, Evaluator, FootprintRole, Interpretation};
use super::rules::{CapabilityRules, Coverage};
use super::{Documents, names_in};
use crate::DcdnPolicy;

/// One question, and what a yes means.
pub(super) struct FootprintQuery<'a> {
    pub(super) subject: QuerySubject<'a>,
    pub(super) interpretation: Interpretation<'a>,
    pub(super) path: &'a str,
    pub(super) meaning: QueryMeaning<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum QuerySubject<'a> {
    List(&'a [Footprint]),
    Name(&'a str),
}

#[derive(Clone, Copy)]
pub(super) enum QueryMeaning<'a> {
    Granted(usize),
    Limited(usize),
    TargetName(usize, &'a str),
    InContract,
    /// By its place among the contract's.
    Contracted(usize),
}

impl<'a> FootprintQuery<'a> {
    /// Every question for the services that use one namespace.
    pub(super) fn all(
        documents: &'a Documents,
        policy: &'a DcdnPolicy,
        rules: &CapabilityRules<'_>,
        namespace: Option<&'a str>,
    ) -> Vec<Self> {
        let mut queries = Vec::new();
        let mut ask = |subject, role, path, meaning| {
            queries.push(Self {
                subject,
                interpretation: Interpretation { role, namespace },
                path,
                meaning,
            });
        };
        ask(
            QuerySubject::List(&policy.footprints),
            FootprintRole::Grant,
            "configuration",
            QueryMeaning::InContract,
        );
        for (at, limit) in policy.limits.iter().enumerate() {
            ask(
                QuerySubject::List(&limit.footprints),
                FootprintRole::Limit,
                &limit.id,
                QueryMeaning::Contracted(at),
            );
        }
        for (at, capability) in documents.advertisement.capabilities.iter().enumerate() {
            let (list, path) = (QuerySubject::List(&capability.footprints), &*capability.path);
            match capability.value {
                Value::Telemetry(_) => {}
                Value::CapacityLimits(_) => {
                    ask(list, FootprintRole::Limit, path, QueryMeaning::Limited(at));
                    if rules.limits_grant() {
                        ask(list, FootprintRole::Grant, path, QueryMeaning::Granted(at));
                    }
                }
                _ => ask(list, FootprintRole::Grant, path, QueryMeaning::Granted(at)),
            }
            if matches!(capability.value, Value::RedirectTarget(_)) {
                for uri in names_in(&capability.footprints) {
                    ask(
                        QuerySubject::Name(uri),
                        FootprintRole::Grant,
                        path,
                        QueryMeaning::TargetName(at, uri),
                    );
                }
            }
        }
        queries
    }

    pub(super) fn evaluate(&self, evaluator: &mut Evaluator<'a>) -> Cover {
        evaluator.path = self.path;
        match self.subject {
            QuerySubject::List(list) => evaluator.list(list, self.interpretation),
            QuerySubject::Name(uri) => evaluator.named(uri, self.interpretation),
        }
    }
}

impl<'a> FromIterator<QueryMeaning<'a>> for Coverage<'a> {
    fn from_iter<I: IntoIterator<Item = QueryMeaning<'a>>>(answers: I) -> Self {
        let mut coverage = Self::default();
        for meaning in answers {
            match meaning {
                QueryMeaning::Granted(at) => coverage.granted.push(at),
                QueryMeaning::Limited(at) => coverage.limited.push(at),
                QueryMeaning::TargetName(at, uri) => coverage.target_names.push((at, uri)),
                QueryMeaning::Contracted(at) => coverage.contracted.push(at),
                QueryMeaning::InContract => coverage.in_contract = true,
            }
        }
        coverage.granted.sort_unstable();
        coverage.limited.sort_unstable();
        coverage.contracted.sort_unstable();
        coverage
    }
}

/// Evaluates each distinct question once. Returns the distinct covers, and for each the queries
/// that it answers.
pub(super) fn evaluate_distinct<'a, 'p>(
    queries: &'p [FootprintQuery<'a>],
    evaluator: &mut Evaluator<'a>,
) -> Vec<(Cover, Vec<&'p FootprintQuery<'a>>)> {
    let mut answers: Vec<(Cover, Vec<&FootprintQuery<'_>>)> = Vec::new();
    let mut asked = HashMap::default();
    for query in queries {
        let at = *asked.entry((query.subject, query.interpretation)).or_insert_with(|| {
            let cover = query.evaluate(evaluator);
            // A limit often repeats the footprint of a grant.
            let recent = answers.len().saturating_sub(8)..answers.len();
            recent.into_iter().find(|&at| answers[at].0 == cover).unwrap_or_else(|| {
                answers.push((cover, Vec::new()));
                answers.len() - 1
            })
        });
        answers[at].1.push(query);
    }
    answers
}
