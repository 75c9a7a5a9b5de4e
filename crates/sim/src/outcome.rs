//! How a run went. All figures are of true usage, not of readings.

use serde::Serialize;
use ucdn_core::{Control, Mode};

use crate::QualityOutcome;
use crate::dcdn::SimulatedDcdn;

/// The result of one run.
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// The rule.
    pub control: Control,
    /// The seed.
    pub seed: u64,
    /// The greatest usage over hard, at any limit.
    pub peak_over_hard: f64,
    /// The dCDN and the limit that reached it.
    pub peak_at: String,
    /// Seconds in which some limit was over hard.
    pub seconds_over_hard: u64,
    /// Usage, capped at soft, over soft, while demand exceeds hard. Where limits overlap, the
    /// fullest counts. `None` when demand never does.
    pub fill: Option<f64>,
    /// About how many seconds the readings of some limit were not believed.
    pub seconds_suspect: u64,
    /// What became of each audience, in the order of the scenario.
    pub audiences: Vec<AudienceOutcome>,
    /// How its steered players fared, in a scenario with `[quality]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quality: Option<QualityOutcome>,
    /// Every limit, second by second.
    #[serde(skip)]
    pub traces: Vec<Trace>,
}

/// What became of one audience.
#[derive(Clone, Debug, Default, Serialize)]
pub struct AudienceOutcome {
    /// The name of its service.
    pub service: String,
    /// How it is sent on.
    pub mode: Mode,
    /// How many viewers came.
    pub viewers: u64,
    /// How many of them began on a dCDN.
    pub delegated: u64,
    /// How many steered players were moved off a dCDN while they watched.
    pub moved: u64,
    /// The most times that one of them was.
    pub most_moves: u32,
    /// How many of those moves were to the fallback.
    pub moved_to_fallback: u64,
    /// How many times a player was brought back from the fallback.
    pub returned: u64,
}

/// One limit over a run.
#[derive(Clone, Debug)]
pub struct Trace {
    /// Its dCDN.
    pub dcdn: String,
    /// Its type, and its regions if it has some.
    pub limit: String,
    /// One for each second.
    pub points: Vec<Point>,
}

/// One limit at the end of one second.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Point {
    /// Where usage would settle if all that is offered were admitted.
    pub demand: f32,
    /// True usage.
    pub usage: f32,
    /// The soft limit.
    pub soft: f32,
    /// The hard limit.
    pub hard: f32,
    /// Viewers admitted in that second.
    pub admitted: f32,
    /// Viewers in that second whom no preferred dCDN took.
    pub offered: f32,
}

pub(crate) struct Scorer {
    traces: Vec<Trace>,
    peak: f64,
    /// Among `traces`.
    peak_at: usize,
    seconds_over: u64,
    pub(crate) seconds_suspect: u64,
    filled: f64,
    pressed: u64,
}

impl Outcome {
    /// That of its rule for capacity, and of any for quality.
    pub fn rule_name(&self) -> String {
        match &self.quality {
            Some(quality) if self.control == Control::default() => quality.rule.as_str().into(),
            Some(quality) => format!("{}, {}", self.control, quality.rule.as_str()),
            None => self.control.to_string(),
        }
    }
}

impl Scorer {
    pub(crate) fn new(dcdns: &[SimulatedDcdn<'_>]) -> Self {
        let traces = dcdns.iter().flat_map(|dcdn| {
            dcdn.spec.limits.iter().map(|limit| {
                let regions =
                    limit.regions.as_ref().map(|list| format!(" in {list:?}")).unwrap_or_default();
                Trace {
                    dcdn: dcdn.spec.name.clone(),
                    limit: format!("{}{regions}", limit.limit_type),
                    points: Vec::new(),
                }
            })
        });
        Self {
            traces: traces.collect(),
            peak: 0.0,
            peak_at: 0,
            seconds_over: 0,
            seconds_suspect: 0,
            filled: 0.0,
            pressed: 0,
        }
    }

    pub(crate) fn add(&mut self, dcdns: &[SimulatedDcdn<'_>], now: f64) {
        let mut worst = 0f64;
        let limits = dcdns.iter().flat_map(|dcdn| &dcdn.limits);
        for (at, (limit, trace)) in limits.zip(&mut self.traces).enumerate() {
            let (soft, hard) = limit.levels(now);
            worst = worst.max(limit.usage / hard);
            if worst > self.peak {
                (self.peak, self.peak_at) = (worst, at);
            }
            let [demand, usage, soft, hard, admitted, offered] =
                [limit.demand, limit.usage, soft, hard, limit.admitted, limit.offered]
                    .map(|value| value as f32);
            trace.points.push(Point { demand, usage, soft, hard, admitted, offered });
        }
        self.seconds_over += u64::from(worst > 1.0);
        for dcdn in dcdns {
            for region in 0..dcdn.regions.len() {
                let limits = || dcdn.limits.iter().filter(|limit| limit.regions.contains(&region));
                if limits().any(|limit| limit.demand > limit.levels(now).1) {
                    self.filled += limits()
                        .map(|limit| limit.usage / limit.levels(now).0)
                        .fold(0.0, f64::max)
                        .min(1.0);
                    self.pressed += 1;
                }
            }
        }
    }

    pub(crate) fn finish(
        self,
        control: Control,
        seed: u64,
        audiences: Vec<AudienceOutcome>,
        quality: Option<QualityOutcome>,
    ) -> Outcome {
        let Trace { dcdn, limit, .. } = &self.traces[self.peak_at];
        Outcome {
            control,
            seed,
            peak_over_hard: self.peak,
            peak_at: format!("{dcdn}: {limit}"),
            seconds_over_hard: self.seconds_over,
            fill: (self.pressed > 0).then(|| self.filled / self.pressed as f64),
            seconds_suspect: self.seconds_suspect,
            audiences,
            quality,
            traces: self.traces,
        }
    }
}
