//! What one process hands to the next, beside its memory, so that admissions carry on evenly.

use std::sync::Arc;
use std::time::Duration;

use super::model::Model;
use super::state::{HandedShare, HandedShares};
use crate::control::fleet::FleetPart;
use crate::control::{Controller, LearnedState};

impl Controller {
    /// Unlike a stored memory, this has the models that have yet to learn anything.
    pub fn hand_over(&mut self) -> (LearnedState, HandedShares) {
        let (mut learned, mut pace) = (self.learned(), HandedShares::default());
        for (spec, limit) in
            self.dcdns.iter().flat_map(|it| it.inputs.compiled.limits.iter().zip(&it.limits))
        {
            if let Some(forecaster) = limit.forecaster().filter(|it| !it.has_learned()) {
                learned.models.insert(spec.key.clone(), Arc::new(Model::of(forecaster)));
            }
            let handed = HandedShare {
                // One thin tick raises the share, and the new process would keep that for many.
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
