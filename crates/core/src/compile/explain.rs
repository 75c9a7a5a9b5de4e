//! Runs the compiler's own evaluation for one client, keeping each step.

use std::net::IpAddr;

use serde::Serialize;

use super::CompiledDcdn;
use super::cover::Evaluator;
use super::host_groups::HostGroups;
use super::queries::{FootprintQuery, QueryMeaning};
use super::rules::{CapabilityRules, Ineligibility};
use crate::ServicePolicy;
use crate::address::range_map::position;
use crate::model::request::RequestKind;

/// How one `footprints` list was evaluated for the client.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FootprintExplanation {
    /// The capability type, `contract` for the configured footprints, or `limit` for those of a
    /// configured limit.
    pub capability: String,
    /// Where the capability stands in the advertisement.
    pub path: String,
    /// Whether it holds the client.
    pub covers: bool,
    /// The data source that placed the client, and each footprint and expression tried.
    pub steps: Vec<String>,
}

impl CompiledDcdn {
    /// Why the dCDN is no candidate, if it is none, and how its footprints came out.
    pub(crate) fn explain(
        &self,
        services: &[ServicePolicy],
        service: &ServicePolicy,
        host: &str,
        client: IpAddr,
        kind: RequestKind,
    ) -> (Option<String>, Vec<FootprintExplanation>) {
        let Some(documents) = &self.documents else {
            return (Some("no advertisement has been loaded".into()), Vec::new());
        };
        let host_group = HostGroups::new(documents).of(service, host);
        let rules = CapabilityRules::new(documents, &self.policy, services);
        let focus = Some(position(client));
        let mut evaluator = Evaluator::new(documents, &self.geo, self.policy.unite_families, focus);
        let (mut holding, mut footprints) = (Vec::new(), Vec::new());
        for query in FootprintQuery::all(documents, &self.policy, &rules, host_group.namespace) {
            let covers = !query.evaluate(&mut evaluator).is_nowhere();
            holding.extend(covers.then_some(query.meaning));
            let mut steps = std::mem::take(&mut evaluator.trace);
            steps.dedup();
            steps.drain(..steps.len().saturating_sub(MAX_STEPS));
            let type_name = |at: usize| documents.advertisement.capabilities[at].value.type_name();
            let capability = match query.meaning {
                QueryMeaning::Limited(at) => type_name(at),
                QueryMeaning::Granted(at) if type_name(at) != "FCI.CapacityLimits" => type_name(at),
                QueryMeaning::InContract if !self.policy.footprints.is_empty() => "contract",
                QueryMeaning::Contracted(at) if !self.policy.limits[at].footprints.is_empty() => {
                    "limit"
                }
                _ => continue,
            };
            let (capability, path) = (capability.to_owned(), query.path.to_owned());
            footprints.push(FootprintExplanation { capability, path, covers, steps });
        }
        let refusal = match service.may_use(&self.policy.name) {
            true => rules.target(&holding.into_iter().collect(), &host_group, kind).err(),
            false => Some(Ineligibility::NotAllowed),
        };
        (refusal.map(|refusal| refusal.to_string()), footprints)
    }
}

/// The last steps are the outermost, and say the most.
const MAX_STEPS: usize = 40;
