//! What one process hands to the next, beside its memory, so that admissions carry on evenly.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::control::fleet::FleetPart;
use crate::control::{Controller, Memory};

/// How far each limit was open, by its key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pace(BTreeMap<Arc<str>, Stride>);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Stride {
    share: f64,
    /// Requests per second.
    offered: f64,
    /// Viewers per second, over a longer time.
    usual_rate: f64,
    #[serde(skip)]
    until: f64,
}

impl Stride {
    /// It stands until this process has seen its whole load, unless that grows meanwhile.
    pub(crate) fn share(self, now: f64, offered: f64) -> Option<f64> {
        (now < self.until && offered <= 1.5 * self.offered + 10.0)
            .then_some(self.share.clamp(0.0, 1.0))
    }
}

impl Controller {
    /// Unlike a stored memory, this has the models that have yet to learn anything.
    pub fn hand_over(&mut self) -> (Memory, Pace) {
        let (mut memory, mut pace) = (self.memory(), Pace::default());
        for (spec, limit) in
            self.dcdns.iter().flat_map(|it| it.given.compiled.limits.iter().zip(&it.limits))
        {
            if let Some(forecaster) = limit.forecaster().filter(|it| !it.has_learned()) {
                memory.models.insert(spec.key.clone(), Arc::new(forecaster.to_model()));
            }
            let stride = Stride {
                // One thin tick raises the share, and the successor would keep that for many.
                share: limit.share.min(limit.allowed.0 / limit.offered.0),
                offered: limit.offered.0,
                usual_rate: limit.usual_rate.0,
                until: 0.0,
            };
            pace.0.extend((limit.offered.0 > 0.0).then(|| (spec.key.clone(), stride)));
        }
        (memory, pace)
    }

    /// The other side. These models replace any that it has.
    pub fn take_over(&mut self, mut memory: Memory, pace: &Pace, now: Duration) {
        for dcdn in &mut self.dcdns {
            for (spec, limit) in dcdn.given.compiled.limits.iter().zip(&mut dcdn.limits) {
                if memory.models.contains_key(&spec.key) {
                    (limit.predictor, limit.kept) = (None, None);
                }
                let Some(&stride) = pace.0.get(&spec.key) else { continue };
                let seconds =
                    if limit.fleet == FleetPart::ALONE { SETTLING } else { SETTLING_IN_A_FLEET };
                limit.inherited = Some(Stride { until: now.as_secs_f64() + seconds, ..stride });
                limit.usual_rate.0 = stride.usual_rate;
            }
            dcdn.stir();
        }
        memory.running_at = now;
        self.recall(&mut memory, now);
    }
}

/// Seconds. In a fleet, a router's part follows its load only after some.
const SETTLING: f64 = 1.0;
const SETTLING_IN_A_FLEET: f64 = 3.0;
