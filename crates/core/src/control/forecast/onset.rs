//! Times a source by its first move, where it has stood exactly still until then, as that of an
//! empty dCDN does.

use super::Sample;
use super::guess::delay_holding;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Onset {
    /// Nobody has been admitted yet.
    #[default]
    Idle,
    /// When the first were, and the end of the last window in which they did not show.
    Awaited {
        first: f64,
        still_until: f64,
    },
    Timed(Lateness),
    /// The first move said nothing, or came before we were there to see it.
    Missed,
}

/// How much later than it says a source seems to be, in lags.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lateness {
    pub(super) least: f64,
    pub(super) most: f64,
}

impl Onset {
    pub(super) fn note_admission(&mut self, now: f64) {
        if matches!(self, Self::Idle) {
            *self = Self::Awaited { first: now, still_until: f64::NEG_INFINITY };
        }
    }

    /// Takes a reading and the value before it. Returns the lateness if this is what shows it.
    pub(super) fn note(&mut self, sample: Sample, before: f64, lag: f64) -> Option<Lateness> {
        let Self::Awaited { first, still_until } = *self else { return None };
        if sample.value == before {
            *self = Self::Awaited { first, still_until: sample.window_end };
            return None;
        }
        // A percentile moves only once admissions fill enough of its window.
        let unseen = sample.percentile.map_or(0.0, |it| (1.0 - it / 100.0).max(0.0));
        let lags_until = |time: f64| (time - unseen * sample.window - first) / lag;
        // We are shown only every other repeat, but a longer gap was an outage.
        let last_still = (still_until + 2.0 * sample.window).min(sample.window_end - sample.window);
        let (least, most) = (lags_until(last_still - sample.slack), lags_until(sample.window_end));
        let lateness = Lateness { least, most };
        // Other load moves a value by itself, but not after it has stood still, nor from nothing.
        let is_ours = sample.value > before && (lateness.least > 0.0 || before == 0.0);
        *self = if is_ours && most > 0.0 { Self::Timed(lateness) } else { Self::Missed };
        self.lateness()
    }

    pub(super) fn lateness(self) -> Option<Lateness> {
        if let Self::Timed(lateness) = self { Some(lateness) } else { None }
    }
}

impl Lateness {
    /// The place of the delay that stands for it.
    pub(super) fn delay(self) -> usize {
        if self.least > 0.0 { delay_holding(self.least.midpoint(self.most)) } else { 0 }
    }
}
