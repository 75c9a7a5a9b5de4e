//! Why each dCDN was taken or passed over for one request, limit by limit.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use serde::Serialize;

use crate::decide::gate::Gate;
use crate::decide::gate::StickyGate;
use crate::decide::rules::Rule;
use crate::decide::select::Candidate;
use crate::decide::snapshot::Lookup;
use crate::tables::link::Destination;
use crate::{
    CohortQuality, ControlView, Decision, FootprintExplanation, LimitView, Reason, Request,
    Snapshot, UnknownHost,
};

/// A decision, and the reasoning behind it.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Explanation {
    /// The client.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub client: IpAddr,
    /// The name of its service.
    pub service: String,
    /// The number, from 1, of the service's route that holds the client; null when none does.
    pub route: Option<usize>,
    /// The name of the override that denies the client, gives it its tiers, or drains the dCDN that
    /// it would otherwise go to; null when none does.
    #[serde(rename = "override")]
    pub applied_override: Option<String>,
    /// The chosen dCDN; null for the fallback.
    pub dcdn: Option<String>,
    /// The host that the client is sent to.
    pub target: String,
    /// The URL; null in DNS mode.
    pub location: Option<String>,
    /// Why.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub reason: Reason,
    /// A prefix in which every address gets this answer.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub scope: IpNet,
    /// Every dCDN, in the order of the configuration.
    pub dcdns: Vec<DcdnExplanation>,
    /// For a service that only observes quality, the dCDN that steering would choose instead; else null.
    pub if_steered: Option<String>,
}

/// How one dCDN fared.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DcdnExplanation {
    /// Its name.
    pub name: String,
    /// How far it got.
    pub verdict: Verdict,
    /// Why it refused, or was no candidate.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub reason: Option<Reason>,
    /// The same in a sentence.
    pub detail: String,
    /// Its tier among the candidates, from 1; null when it is no candidate.
    pub tier: Option<usize>,
    /// Its part of that tier by weight, from 0 to 1.
    pub weight: Option<f64>,
    /// The least share among its limits; null when it is no candidate.
    pub share: Option<f64>,
    /// Its quality for the client's cohort; null unless it is a candidate and the service has `quality`.
    pub quality: Option<CohortQuality>,
    /// The limits that apply to this request.
    pub limits: Vec<LimitView>,
    /// How each of its footprints came out.
    pub footprints: Vec<FootprintExplanation>,
}

/// How far a dCDN got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// It takes the request.
    Chosen,
    /// It would, but another ranks ahead.
    Outranked,
    /// It covers the client, but does not admit the key now.
    Refused,
    /// It does not offer to serve this request.
    NotCandidate,
}

impl Verdict {
    /// Its name, such as `not-candidate`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Chosen => "chosen",
            Self::Outranked => "outranked",
            Self::Refused => "refused",
            Self::NotCandidate => "not-candidate",
        }
    }
}

impl Snapshot {
    /// Its part of its tier by the weights for cost, where there are any and it is not alone.
    fn part_for_cost(&self, lookup: &Lookup<'_>, candidate: &Candidate<'_>) -> Option<f64> {
        let share = self.weights_for_cost(lookup)?.share(self.candidates(lookup), candidate);
        share.filter(|&it| it < 1.0)
    }

    /// Explains a request, counting nothing. `view` is the controller's after the tick that made this
    /// snapshot.
    pub fn explain(
        &self,
        request: &Request<'_>,
        view: &ControlView,
    ) -> Result<Explanation, UnknownHost> {
        let tables = &self.tables;
        let decision = self.preview(request)?;
        let ranking = decision.ranking();
        let (host, mut asked) = (decision.lookup.host, String::new());
        _ = decision.requested().write(&mut asked);
        let service = &tables.services[host.service()];
        let candidates = decision.candidates();
        let (rule, mut dcdns) = (self.applied_rule(&decision.lookup), Vec::new());
        let rule = rule.filter(|_| !tables.routes.denies(host, decision.lookup.route));
        let tiers = BTreeSet::from_iter(candidates.iter().map(|it| it.tier()));
        let best = candidates.iter().min_by_key(|it| it.rank);
        let drain_of_best = best.and_then(|it| self.closing_override(&decision, &it, view));
        for (index, (compiled, summary)) in tables.dcdns.iter().zip(view.dcdns()).enumerate() {
            let name = &compiled.policy.name;
            let (refusal, footprints) = compiled.explain(
                &tables.services,
                service,
                &asked,
                tables.trie.lookup_address(request.client.address()),
                request.kind,
            );
            let mut explanation = DcdnExplanation {
                name: name.clone(),
                verdict: Verdict::NotCandidate,
                reason: Some(Reason::NoCoverage),
                detail: refusal.unwrap_or_default(),
                tier: None,
                weight: None,
                share: None,
                quality: None,
                limits: Vec::new(),
                footprints,
            };
            if let Some(number) = decision.route().filter(|_| !candidates.has_tier_for(index)) {
                explanation.detail =
                    format!("route {number} holds the client, and does not name it");
            }
            if host.is_undelegated {
                explanation.detail = "this host makes no valid name in some dCDN's target".into();
            }
            if host.is_fallback {
                explanation.reason = Some(Reason::FallbackHost);
                explanation.detail = "a fallback host is never delegated".into();
            }
            if decision.reason() == Reason::Denied {
                explanation.reason = Some(Reason::Denied);
                explanation.detail = match decision.route().filter(|_| !host.is_denied) {
                    _ if let Some(rule) = rule => {
                        format!("override {} denies the client", rule.name)
                    }
                    Some(number) => format!("route {number} denies the client"),
                    None => {
                        "the path has a . or .. segment, and could lead to another service".into()
                    }
                };
            }
            let destination = |it: &Candidate<'_>| tables.destinations.get(it.destination as usize);
            let own = candidates
                .iter()
                .find_map(|it| Some((it, destination(&it).filter(|it| it.dcdn == index)?)));
            if let Some((candidate, Destination { offer, .. })) = own {
                let limits = compiled.limits_of(*offer).iter().map(|&at| at as usize);
                explanation.limits = view.describe_limits(summary, limits);
                let place = ranking.iter().position(|ranked| ranked == name);
                explanation.judge(
                    candidate.gate,
                    place,
                    decision.dcdn(),
                    self.is_heavy(&decision.lookup),
                );
                if request.current == Some(name) {
                    explanation.judge_stay(self.sticky_gate(&candidate), place.is_some(), rule);
                }
                let beside = candidates.iter().filter(|it| it.tier() == candidate.tier());
                explanation.weight =
                    Some(candidate.weight() / beside.map(|it| it.weight()).sum::<f64>());
                if let Some(part) = self.part_for_cost(&decision.lookup, &candidate) {
                    explanation.detail +=
                        &format!("; cost steering gives it {:.0}% of its tier", 100.0 * part);
                }
                explanation.tier = Some(tiers.range(..=candidate.tier()).count());
                match self.closing_override(&decision, &candidate, view) {
                    Some(name) => explanation.detail += &format!(", by override {name}"),
                    None if candidate.is_unproven() && candidate.gate.share() > 0.0 => {
                        explanation.detail +=
                            "; its target has never passed a probe, so it is a last resort"
                    }
                    None => {}
                }
            }
            dcdns.push(explanation);
        }
        Ok(Explanation {
            client: decision.client(),
            service: service.name(),
            route: decision.route(),
            applied_override: drain_of_best
                .or(rule.map(|it| it.name.clone()))
                .map(|it| it.to_string()),
            if_steered: None,
            dcdn: decision.dcdn().map(str::to_owned),
            target: decision.target().to_owned(),
            location: decision.location().map(|location| location.to_string()),
            reason: decision.reason(),
            scope: decision.scope(),
            dcdns,
        })
    }

    /// The name of the override that drains a candidate for this request.
    fn closing_override(
        &self,
        decision: &Decision<'_>,
        candidate: &Candidate<'_>,
        view: &ControlView,
    ) -> Option<Arc<str>> {
        let dcdn = self.tables.destinations.get(candidate.destination as usize)?.dcdn;
        let (name, now) =
            (&*self.tables.dcdns[dcdn].policy.name, Duration::from_secs_f64(self.now));
        let partial =
            decision.candidates().rules.and_then(|it| it.adjustment(candidate.destination).0);
        let mut whole = view
            .overrides
            .iter()
            .filter(|it| it.wholly_drained() == Some(name) && it.is_active(now));
        let drain = partial.map(|(rule, _)| &rule.name).or_else(|| Some(&whole.next()?.name));
        drain.filter(|_| candidate.gate.refusal == Reason::Drained).cloned()
    }
}

impl DcdnExplanation {
    fn judge_stay(&mut self, sticky_gate: StickyGate, stays: bool, rule: Option<&Rule>) {
        if stays {
            self.detail = "the viewer is on it already, and stays".into();
        } else if sticky_gate.share() == 1.0 {
            (self.verdict, self.reason) = (Verdict::Outranked, None);
            self.detail = match rule {
                Some(rule) => format!("the viewer is on it, and override {} moves it", rule.name),
                None => "the viewer is on it, and is moved for its poor quality".into(),
            };
        } else if sticky_gate.refusal == Reason::HardLimit {
            let moved = 100.0 - 100.0 * sticky_gate.share();
            self.reason = Some(sticky_gate.refusal);
            self.detail = format!(
                "it is over a hard limit, and this viewer is among the {moved:.1}% who must go"
            );
        }
    }

    fn judge(&mut self, gate: &Gate, place: Option<usize>, winner: Option<&str>, is_heavy: bool) {
        let share = gate.share();
        self.share = Some(share);
        self.reason = place.is_none().then_some(gate.refusal);
        (self.verdict, self.detail) = match (place, gate.refusal) {
            (Some(0), _) if winner.is_some() => (Verdict::Chosen, "it admits the key and ranks first".into()),
            (Some(_), _) => {
                let winner = winner.unwrap_or("the fallback");
                (Verdict::Outranked, format!("it admits the key, but {winner} ranks ahead"))
            }
            (None, Reason::Drained) => (Verdict::Refused, "it is drained".into()),
            (None, Reason::Unhealthy) => (Verdict::Refused, "its target fails its health check".into()),
            (None, Reason::Expired) => (Verdict::Refused, "its advertisement has expired".into()),
            (None, Reason::HardLimit) => (Verdict::Refused, "it is at a hard limit".into()),
            (None, Reason::UsageUnknown) => (Verdict::Refused, "its usage is unknown".into()),
            (None, _) if is_heavy => (
                Verdict::Refused,
                "this is a hot address or a very large resolver, and gets only the room that others leave".into(),
            ),
            (None, _) => {
                (Verdict::Refused, format!("it admits {:.1}% of keys, not this one", share * 100.0))
            }
        };
    }
}
