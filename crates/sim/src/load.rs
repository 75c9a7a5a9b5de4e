//! The two parts of a simulated dCDN: sessions that come and go, and telemetry that is late.

use std::collections::VecDeque;

/// Viewers who are being served. Time moves in whole seconds.
#[derive(Clone, Debug, Default)]
pub struct Sessions {
    present: u64,
    /// How many will have ended by each of the coming seconds.
    endings: VecDeque<u32>,
}

impl Sessions {
    /// Adds one that ends this many seconds after the last whole second.
    pub fn start(&mut self, ends_in: f64) {
        let slot = (ends_in as usize).min(LONGEST);
        if self.endings.len() <= slot {
            self.endings.resize(slot + 1, 0);
        }
        self.endings[slot] += 1;
        self.present += 1;
    }

    /// Moves on to the next second.
    pub fn advance(&mut self) {
        self.present -= u64::from(self.endings.pop_front().unwrap_or(0));
    }

    /// How many there are.
    pub fn present(&self) -> f64 {
        self.present as f64
    }
}

/// Reports usage as RFC 9808 describes a metric: summed up over a window, and late.
#[derive(Clone, Debug)]
pub struct Meter {
    granularity: usize,
    latency: usize,
    percentile: Option<u8>,
    /// Usage at each of the last seconds.
    usage: VecDeque<f64>,
}

impl Meter {
    /// Times are in seconds. Before the start, usage was `initial`.
    pub fn new(granularity: usize, latency: usize, percentile: Option<u8>, initial: f64) -> Self {
        let granularity = granularity.clamp(1, LONGEST);
        let latency = latency.min(LONGEST);
        Self {
            granularity,
            latency,
            percentile,
            usage: vec![initial; granularity + latency].into(),
        }
    }

    /// Takes the usage of the next second.
    pub fn record(&mut self, usage: f64) {
        self.usage.pop_front();
        self.usage.push_back(usage);
    }

    /// The value for the window that ended `latency` ago.
    pub fn read(&self) -> f64 {
        let mut window: Vec<f64> = self.usage.iter().take(self.granularity).copied().collect();
        match self.percentile {
            None => window.iter().sum::<f64>() / window.len() as f64,
            Some(percentile) => {
                let rank = (window.len() - 1) * usize::from(percentile.min(100)) / 100;
                *window.select_nth_unstable_by(rank, f64::total_cmp).1
            }
        }
    }

    /// Whether a source that publishes once for each window does so at this second.
    pub(crate) fn is_due(&self, second: u64) -> bool {
        second as usize % self.granularity == self.latency % self.granularity
    }
}

/// Seconds; a week.
const LONGEST: usize = 7 * 86_400;
