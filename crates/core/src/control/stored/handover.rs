//! What one process hands to the next, beside its memory, so that admissions carry on evenly.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::control::fleet::FleetPart;
use crate::control::{Controller, LearnedState};

/// How far each limit was open, by its key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HandedShares(BTreeMap<Arc<str>, HandedShare>);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct HandedShare {
    share: f64,
    /// Requests per second.
    offered: f64,
    /// Viewers per second, over a longer time.
    usual_rate: f64,
    #[serde(skip)]
    until: f64,
}

impl HandedShare {
    /// It stands until this process has seen its whole load, unless that grows meanwhile.
    pub(crate) fn share(self, now: f64, offered: f64) -> Option<f64> {
        (now < self.until && offered <= 1.5 * self.offered + 10.0)
            .then_some(self.share.clamp(0.0, 1.0))
    }
}

impl Controller {
    /// Unlike a stored memory, this has the models that have yet to learn anything.
    pub fn hand_over(&mut self) -> (LearnedState, HandedShares) {
        let (mut learned, mut pace) = (self.learned(), HandedShares::default());
        for (spec, limit) in
            self.dcdns.iter().flat_map(|it| it.inputs.compiled.limits.iter().zip(&it.limits))
        {
            if let Some(forecaster) = limit.forecaster().filter(|it| !it.has_learned()) {
                learned.models.insert(spec.key.clone(), Arc::new(forecaster.to_model()));
            }
            let handed = HandedShare {
                // One thin tick raises the share, and the successor would keep that for many.
                share: limit.share.min(limit.allowed.0 / limit.offered.0),
                offered: limit.offered.0,
                usual_rate: limit.usual_rate.0,
                until: 0.0,
            };
            pace.0.extend((limit.offered.0 > 0.0).then(|| (spec.key.clone(), handed)));
        }
        (learned, pace)
    }

    /// The other side. These models replace any that it has.
    pub fn take_over(&mut self, mut learned: LearnedState, pace: &HandedShares, now: Duration) {
        for dcdn in &mut self.dcdns {
            for (spec, limit) in dcdn.inputs.compiled.limits.iter().zip(&mut dcdn.limits) {
                if learned.models.contains_key(&spec.key) {
                    (limit.predictor, limit.stored) = (None, None);
                }
                let Some(&handed) = pace.0.get(&spec.key) else { continue };
                let seconds =
                    if limit.fleet == FleetPart::ALONE { SETTLING } else { SETTLING_IN_A_FLEET };
                limit.inherited =
                    Some(HandedShare { until: now.as_secs_f64() + seconds, ..handed });
                limit.usual_rate.0 = handed.usual_rate;
            }
            dcdn.activate();
        }
        learned.running_at = now;
        self.restore(&mut learned, now);
    }
}

/// Seconds. In a fleet, a router's part follows its load only after some.
const SETTLING: f64 = 1.0;
const SETTLING_IN_A_FLEET: f64 = 3.0;
