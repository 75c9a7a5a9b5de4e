//! What is allowed in a dCDN's documents, but sends nobody there.

use std::collections::BTreeSet;

use cdni_fci::text::quote;
use cdni_fci::{CapabilityValue, Endpoint, Finding};

use super::Documents;
use super::rules::CapabilityRules;
use crate::DcdnPolicy;

/// `is_futile` when it offers nothing, and nothing has said why.
pub(super) fn on_targets(
    documents: &Documents,
    policy: &DcdnPolicy,
    rules: &CapabilityRules<'_>,
    is_futile: bool,
) -> Vec<Finding> {
    let capabilities = &documents.advertisement.capabilities;
    let advertised = capabilities.iter().flat_map(|capability| {
        let CapabilityValue::RedirectTarget(it) = &capability.value else { return Vec::new() };
        let hosts = it.dns.iter().flatten().chain(it.http.iter().flatten().map(|it| &it.host));
        Vec::from_iter(BTreeSet::from_iter(hosts).into_iter().map(|host| (&*capability.path, host)))
    });
    let configured = rules.target.iter().map(|it| ("target", &it.form.host));
    let loops = |(path, host): (&str, &Endpoint)| {
        let message =
            format!("the target {host} is one of our own hosts, so it counts as no target");
        rules.is_ours(host).then(|| {
            Finding::warning(path, message).with_cure("clients would be sent round in a loop")
        })
    };
    let mut findings = Vec::from_iter(advertised.chain(configured).filter_map(loops));
    let (message, cure) = match () {
        () if capabilities.is_empty() && policy.advertises => {
            ("the advertisement is empty, so it covers nobody", "")
        }
        () if !rules.has_any_target() => (
            "no FCI.RedirectTarget is advertised, so there is nowhere to send clients",
            "set target on the dCDN",
        ),
        () if is_futile && findings.is_empty() => {
            ("it offers to serve no client of any service", "ucdn explain says why for one of them")
        }
        () => return findings,
    };
    findings.push(Finding::warning("$", message).with_cure(cure));
    findings
}

pub(super) fn on_namespaces(
    documents: &Documents,
    wanted: &BTreeSet<Option<&str>>,
) -> Vec<Finding> {
    let offered = documents.catalog.namespaces();
    let finding = |name: &&str| {
        Finding::warning("$", format!("there is no coverage namespace {}", quote(name)))
            .with_cure("mend footprint-namespace")
    };
    wanted.iter().flatten().filter(|name| !offered.contains(*name)).map(finding).collect()
}
