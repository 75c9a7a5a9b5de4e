//! Whether a source still responds to our admissions, and the last model of which that was known.
//!
//! To a filter, readings that stay flat while we admit more say that admissions are free. So the
//! estimator's bank becomes the *checkpoint* only when readings have responded. Until the next
//! response, admissions may become dearer at once, but hardly cheaper.

mod probe;
mod response;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::probe::Probe;
use self::response::{Decline, ResponseTest};
use super::estimator::bank::Bank;
use super::estimator::hypothesis::DELAYS;
use super::estimator::observation::Observation;
use super::tuning::TUNING;

#[derive(Clone, Debug, Default)]
pub(crate) struct SourceHealth {
    pub(crate) checkpoint: Bank,
    pub(crate) has_responded: bool,
    suspicion: Option<Suspicion>,
    /// The reading that raised it.
    suspect_value: Option<f64>,
    /// The first reading that had the present value.
    plateau: Option<Plateau>,
    last_response: Response,
    decline: Decline,
    test: ResponseTest,
    /// The sum of the moves that our admissions should have caused.
    moved: f64,
    probe: Option<Probe>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Response {
    value: f64,
    /// The admissions per second then, and their load; `None` once that has fallen behind them.
    steady: Option<(f64, f64)>,
}

/// Why a source's readings are not believed. Stored models depend on this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Suspicion {
    /// The value stays exactly the same although our admissions have changed.
    Frozen,
    /// It is far below what our admissions have been seen to cost.
    TooLow,
    /// It did not follow when we lowered our admissions and raised them again.
    Unresponsive,
}

#[derive(Clone, Copy, Debug)]
struct Plateau {
    value: f64,
    since: f64,
    /// The least and the most that the checkpoint put down to our admissions then.
    loads: [f64; 2],
    is_repeated: bool,
}

impl SourceHealth {
    pub(crate) fn resumed(bank: Bank, has_responded: bool, suspicion: Option<Suspicion>) -> Self {
        Self { checkpoint: bank, has_responded, suspicion, ..Self::default() }
    }

    pub(crate) fn suspicion(&self) -> Option<Suspicion> {
        self.suspicion
    }

    /// Whether the last two readings had exactly the same value.
    pub(crate) fn is_repeating(&self) -> bool {
        self.plateau.is_some_and(|it| it.is_repeated)
    }

    /// For a reading from before our first admissions.
    pub(crate) fn start_from(&mut self, seen: &Observation, learned: &Bank) {
        self.checkpoint = learned.pruned();
        self.test.add((0.0, seen.sample.value), seen.weight, significant(seen), 1.0);
        self.is_frozen(seen);
    }

    /// For when the load is counted anew, so that earlier readings no longer compare.
    pub(crate) fn start_over(&mut self) {
        *self = Self::resumed(std::mem::take(&mut self.checkpoint), self.has_responded, None);
    }

    /// Whether the checkpoint explains a reading that the estimator misses by `error`. The readings
    /// since the checkpoint were then false, and so is what they taught.
    pub(crate) fn calls_for_rollback(&self, seen: &Observation, error: f64) -> bool {
        let by_checkpoint = self.checkpoint.nearest(seen);
        by_checkpoint.error.abs() < error.abs() / 2.0
            && (self.suspicion.is_some() || by_checkpoint.size().abs() < TUNING.outlier_deviations)
    }

    /// Takes a reading that the estimator has learned from. Returns whether it is a response.
    /// `is_settled` while the limit turns nobody away, and no surge has yet to show.
    pub(crate) fn judge(&mut self, seen: &Observation, learned: &Bank, is_settled: bool) -> bool {
        let (value, is_frozen) = (seen.sample.value, self.is_frozen(seen));
        let [expected, found] = [&self.checkpoint, learned].map(|it| it.best().load(seen).mean);
        let follows = match self.has_responded {
            false => self.is_first_response(seen, expected, found),
            true => {
                // The viewers of a further account also seem cheap until a late source shows them.
                let may_be_late = learned.rows.len() > 1
                    && found < expected / 2.0
                    && self.checkpoint.best().forecast_if_late(seen) < value + significant(seen);
                (self.follows(seen, learned.best().change, expected, found) && !may_be_late)
                    || self.decline.goes_on(seen)
            }
        };
        if follows && value < seen.sample.hard && !self.is_repeating() {
            let plateau = self.plateau.map(|it| Plateau { loads: loads(learned, seen, 1.0), ..it });
            let last_response = Response { value, steady: Some((seen.admission_rate, found)) };
            *self = Self { plateau, last_response, ..Self::resumed(learned.pruned(), true, None) };
            self.test = ResponseTest::starting_at((0.0, value), seen.weight);
            return true;
        }
        self.suspect(seen, is_frozen, found < TUNING.too_low * expected);
        // While the load keeps pace with our admissions, a dead source has misled nobody, and the
        // estimator knows more about stays.
        let pace = |(rate, load): (f64, f64)| found / load / (seen.admission_rate / rate).max(1.0);
        let steady = &mut self.last_response.steady;
        steady.take_if(|it| pace(*it) < TUNING.too_low);
        let keeps_pace = steady.is_some_and(|it| pace(it) * TUNING.unconfirmed_growth > 1.0);
        if is_settled && keeps_pace && self.suspicion.is_none() && !self.is_repeating() {
            self.checkpoint = learned.pruned();
        }
        false
    }

    /// Notes whether the checkpoint is what holds traffic back.
    pub(crate) fn note_plan(&mut self, holds_back: bool, now: f64, lag: f64) {
        // A value that does not even scatter has nothing to respond with.
        if holds_back && !self.is_repeating() {
            let best = self.checkpoint.best();
            let (lag, stay) = ((1.0 + DELAYS[best.assumes().delay]) * lag, best.stay(0));
            self.probe.get_or_insert(Probe::new(now, lag, stay)).last_needed = now;
        }
        self.probe.take_if(|probe| probe.has_lapsed(now));
    }

    /// The factor on the goal.
    pub(crate) fn probe_factor(&self, now: f64, noise: f64) -> f64 {
        self.probe.map_or(1.0, |probe| probe.factor(now, noise))
    }

    /// Until then the checkpoint is a guess, which may have `expected` many times the load `found`.
    fn is_first_response(&mut self, seen: &Observation, expected: f64, found: f64) -> bool {
        let (point, likely) = ((expected, seen.sample.value), (found / expected).min(1.0));
        self.test.add(point, seen.weight, significant(seen), likely).is_some() && found > 0.0
    }

    /// The estimator thought that our admissions would `change` the reading by so much, and has
    /// `found` their load. The checkpoint `expected` another.
    fn follows(&mut self, seen: &Observation, change: f64, expected: f64, found: f64) -> bool {
        let Observation { sample, weight, is_level_shift, .. } = *seen;
        // A step of the source's own would pass for a response to whatever we did meanwhile.
        if is_level_shift && (found < expected || self.suspicion.is_some()) {
            self.test = ResponseTest::default();
        }
        self.moved += change;
        let is_cheaper = found * TUNING.unconfirmed_growth < expected;
        let threshold = TUNING.response_deviations[usize::from(is_cheaper)] * seen.noise;
        let slope = self.test.add((self.moved, sample.value), weight, threshold, 1.0);
        // A dead source cannot rise either, and so show that admissions are dearer.
        let has_risen = sample.value > self.last_response.value + significant(seen);
        let is_calm = self.suspicion.is_none() && self.probe.is_none() && !is_level_shift;
        // A steep one says that the estimator takes admissions for too cheap, or that viewers leave
        // sooner than it thought when a probe stops them.
        let may_be_steep = self.probe.is_some() && found > TUNING.too_low * expected;
        slope.is_some_and(|it| it > 0.5 && (it < 2.0 || may_be_steep))
            || (has_risen && is_calm && found > TUNING.unconfirmed_growth.sqrt() * expected)
    }

    /// The state machine, for a reading that is no response.
    fn suspect(&mut self, seen: &Observation, is_frozen: bool, seems_cheaper: bool) {
        use Suspicion::{Frozen, TooLow, Unresponsive};
        let (value, before) = (seen.sample.value, self.suspicion);
        // The same value is no better for our having admitted so few that it fits.
        let has_moved = self.suspect_value.is_none_or(|it| (value - it).abs() > significant(seen));
        let has_failed = self.probe.is_some_and(|it| it.has_failed(seen.sample.window_end));
        self.suspicion = match before {
            _ if is_frozen => Some(Frozen),
            Some(Frozen) if self.is_repeating() || self.suspect_value.is_none() => before,
            _ if self.is_too_low(seen) => Some(TooLow),
            Some(TooLow | Unresponsive) if !has_moved => before,
            _ => (has_failed && seems_cheaper).then_some(Unresponsive),
        };
        if self.suspicion != before || self.suspect_value.is_none() {
            self.suspect_value = Some(value);
        }
    }

    fn is_frozen(&mut self, seen: &Observation) -> bool {
        let sample = seen.sample;
        let Some(plateau) = self.plateau.as_mut().filter(|it| it.value == sample.value) else {
            let (value, since) = (sample.value, sample.window_end);
            let loads = loads(&self.checkpoint, seen, 1.0);
            self.plateau = Some(Plateau { value, since, loads, is_repeated: false });
            return false;
        };
        plateau.is_repeated = true;
        let [least, most] = loads(&self.checkpoint, seen, -1.0);
        // A value cannot fall by more than there is of it.
        let expected = (least - plateau.loads[0]).max((plateau.loads[1] - most).min(sample.value));
        // One that has held most requests back from the start leaves us nothing to move it with.
        let has_waited = sample.window_end - plateau.since > TUNING.patience_lags * sample.lag;
        expected > (0.05 * sample.value).max(TUNING.least_level * sample.hard)
            || (!self.has_responded
                && seen.is_mostly_shed
                && has_waited
                && sample.value < sample.hard)
    }

    /// Load that is not ours may go at any time, so only ours is looked for.
    fn is_too_low(&self, seen: &Observation) -> bool {
        let most = seen.sample.value + significant(seen) + TUNING.least_level * seen.sample.hard;
        self.checkpoint.plausible().all(|it| {
            // Viewers who came together may leave together, unless we have kept their number up.
            let kept_up = (seen.admission_rate / it.turnover(seen)).min(1.0);
            let kept_up = if self.suspicion.is_some() { 1.0 } else { kept_up };
            TUNING.too_low * kept_up * (it.load(seen).least() - it.timing_error(seen)) > most
        })
    }
}

/// The least move of a reading that is no chance.
fn significant(seen: &Observation) -> f64 {
    TUNING.response_deviations[0] * seen.noise
}

/// The least and the most that a bank puts down to our admissions, under its most likely delay. With
/// a `margin` of 1 each is as near the other as the time of the window allows; with -1, as far.
fn loads(bank: &Bank, seen: &Observation, margin: f64) -> [f64; 2] {
    let delay = bank.best().assumes().delay;
    let filters = bank.plausible().filter(|it| it.assumes().delay == delay);
    filters.fold([f64::INFINITY, 0.0], |[least, most], it| {
        let (load, error) = (it.load(seen).mean, margin * it.timing_error(seen));
        [least.min(load + error), most.max(load - error)]
    })
}
