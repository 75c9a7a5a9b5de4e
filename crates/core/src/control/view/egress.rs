//! What billing needs to know of a dCDN's egress: how it is measured, and how much there may be.

use cdni_fci::{Metric, MetricRef};

use super::usage::Count;
use super::{ControlView, DcdnState, DcdnSummary, UsageSource};
use crate::decide::allowance::Shift;

/// One dCDN's egress limits, taken together.
#[derive(Clone, Debug, Default)]
pub struct Egress {
    /// Their measures, counting nothing twice.
    pub parts: Vec<EgressPart>,
    /// Every client of the dCDN is under one of them.
    pub is_whole: bool,
    /// The bits per second up to which cost steering can fill it; `None` when nothing says.
    pub capacity: Option<f64>,
    /// The sum of their hard levels, likewise.
    pub hard: Option<f64>,
    /// It is not drained, unhealthy or without a valid advertisement.
    pub is_in_service: bool,
}

/// One measure of egress.
#[derive(Clone, Debug)]
pub enum EgressPart {
    /// A metric of the dCDN's telemetry.
    Telemetry(MetricRef),
    /// The id of a limit, and its advertised `current` value unless that has lapsed.
    Inline(String, Option<f64>),
}

impl Egress {
    /// The part of its setpoint to which cost steering fills a limit, about.
    pub const FILL: f64 = (Shift::Cost.taper().0 + Shift::Cost.taper().1) / 2.0;
}

impl ControlView {
    /// `None` when there is no such dCDN.
    pub fn egress(&self, dcdn: &str) -> Option<Egress> {
        let summary = self.summary_of(dcdn)?;
        let compiled = &summary.inputs.compiled;
        let is_egress = |at: usize| compiled.limits[at].limit_type == "egress";
        let is_limited = |offer| compiled.limits_of(offer).iter().any(|&at| is_egress(at as usize));
        let is_whole = (0..compiled.offers.len()).all(is_limited);
        let (mut parts, mut goals) = (Vec::new(), Vec::new());
        for (usage, limits) in Count::new(summary, self.now).without_parts() {
            if usage.limit_type != "egress" {
                continue;
            }
            let own = limits.iter().filter_map(|&at| summary.inputs.context(at, self.now).goal());
            goals.push(own.min_by(|a, b| a.setpoint.total_cmp(&b.setpoint)));
            let is_inline =
                matches!(summary.limits[limits[0]].usage, Some((UsageSource::Inline, _)));
            parts.push(match usage.metric.filter(|_| !is_inline) {
                Some(metric) => EgressPart::Telemetry(metric),
                None => EgressPart::Inline(usage.limit, usage.value.filter(|_| !usage.stale)),
            });
        }
        let goals = goals.into_iter().collect::<Option<Vec<_>>>();
        let goals = goals.filter(|it| is_whole && !it.is_empty());
        Some(Egress {
            parts,
            is_whole,
            capacity: goals
                .as_ref()
                .map(|all| all.iter().map(|it| Egress::FILL * it.setpoint).sum()),
            hard: goals.map(|all| all.iter().map(|it| it.hard).sum()),
            is_in_service: summary.state == DcdnState::Active,
        })
    }

    /// The granularity, latency and percentile that a dCDN's limits state for a metric.
    pub fn description_of(&self, dcdn: &str, metric: &MetricRef) -> Option<&Metric> {
        let inputs = &self.summary_of(dcdn)?.inputs;
        let at =
            inputs.compiled.limits.iter().position(|it| it.telemetry.as_ref() == Some(metric))?;
        Some(&inputs.limit_values.limits[at].metric)
    }

    fn summary_of(&self, dcdn: &str) -> Option<&DcdnSummary> {
        self.dcdns.iter().find(|it| it.inputs.compiled.policy.name == dcdn)
    }
}
