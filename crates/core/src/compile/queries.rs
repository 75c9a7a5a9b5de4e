//! The questions that the rules ask about a client: does this footprint hold it, read so?

use cdni_fci::{CapabilityValue as Value, Footprint};
use foldhash::HashMap;

use super::cover::{Cover, Evaluator, Reading, Role};
use super::rules::{Coverage, Rules};
use super::{Documents, names_in};
use crate::DcdnPolicy;

/// One question, and what a yes means.
pub(super) struct Probe<'a> {
    pub(super) subject: Subject<'a>,
    pub(super) reading: Reading<'a>,
    pub(super) path: &'a str,
    pub(super) meaning: Meaning<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Subject<'a> {
    List(&'a [Footprint]),
    Name(&'a str),
}

#[derive(Clone, Copy)]
pub(super) enum Meaning<'a> {
    Granted(usize),
    Limited(usize),
    TargetName(usize, &'a str),
    InContract,
    /// By its place among the contract's.
    Contracted(usize),
    Drained,
}

impl<'a> Probe<'a> {
    /// Every question for the services that use one namespace.
    pub(super) fn all(
        documents: &'a Documents,
        policy: &'a DcdnPolicy,
        rules: &Rules<'_>,
        namespace: Option<&'a str>,
    ) -> Vec<Self> {
        let mut probes = Vec::new();
        let mut ask = |subject, role, path, meaning| {
            probes.push(Self { subject, reading: Reading { role, namespace }, path, meaning });
        };
        ask(Subject::List(&policy.footprints), Role::Grant, "configuration", Meaning::InContract);
        if !policy.drained.is_empty() {
            ask(Subject::List(&policy.drained), Role::Limit, "drains", Meaning::Drained);
        }
        for (at, limit) in policy.limits.iter().enumerate() {
            ask(Subject::List(&limit.footprints), Role::Limit, &limit.id, Meaning::Contracted(at));
        }
        for (at, capability) in documents.advertisement.capabilities.iter().enumerate() {
            let (list, path) = (Subject::List(&capability.footprints), &*capability.path);
            match capability.value {
                Value::Telemetry(_) => {}
                Value::CapacityLimits(_) => {
                    ask(list, Role::Limit, path, Meaning::Limited(at));
                    if rules.limits_grant() {
                        ask(list, Role::Grant, path, Meaning::Granted(at));
                    }
                }
                _ => ask(list, Role::Grant, path, Meaning::Granted(at)),
            }
            if matches!(capability.value, Value::RedirectTarget(_)) {
                for uri in names_in(&capability.footprints) {
                    ask(Subject::Name(uri), Role::Grant, path, Meaning::TargetName(at, uri));
                }
            }
        }
        probes
    }

    pub(super) fn evaluate(&self, evaluator: &mut Evaluator<'a>) -> Cover {
        evaluator.path = self.path;
        match self.subject {
            Subject::List(list) => evaluator.list(list, self.reading),
            Subject::Name(uri) => evaluator.named(uri, self.reading),
        }
    }
}

impl<'a> FromIterator<Meaning<'a>> for Coverage<'a> {
    fn from_iter<I: IntoIterator<Item = Meaning<'a>>>(answers: I) -> Self {
        let mut coverage = Self::default();
        for meaning in answers {
            match meaning {
                Meaning::Granted(at) => coverage.granted.push(at),
                Meaning::Limited(at) => coverage.limited.push(at),
                Meaning::TargetName(at, uri) => coverage.target_names.push((at, uri)),
                Meaning::Contracted(at) => coverage.contracted.push(at),
                Meaning::InContract => coverage.in_contract = true,
                Meaning::Drained => coverage.is_drained = true,
            }
        }
        coverage.granted.sort_unstable();
        coverage.limited.sort_unstable();
        coverage.contracted.sort_unstable();
        coverage
    }
}

/// Evaluates each distinct question once. Returns the distinct covers, and for each the probes
/// that it answers.
pub(super) fn evaluate_distinct<'a, 'p>(
    probes: &'p [Probe<'a>],
    evaluator: &mut Evaluator<'a>,
) -> Vec<(Cover, Vec<&'p Probe<'a>>)> {
    let mut answers: Vec<(Cover, Vec<&Probe<'_>>)> = Vec::new();
    let mut asked = HashMap::default();
    for probe in probes {
        let at = *asked.entry((probe.subject, probe.reading)).or_insert_with(|| {
            let cover = probe.evaluate(evaluator);
            // A limit often repeats the footprint of a grant.
            let recent = answers.len().saturating_sub(8)..answers.len();
            recent.into_iter().find(|&at| answers[at].0 == cover).unwrap_or_else(|| {
                answers.push((cover, Vec::new()));
                answers.len() - 1
            })
        });
        answers[at].1.push(probe);
    }
    answers
}
