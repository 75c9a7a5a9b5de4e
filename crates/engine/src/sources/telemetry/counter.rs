//! Turns running totals into a rate.

use std::collections::BTreeMap;
use std::time::Duration;

use super::found::Found;

#[derive(Default)]
pub(super) struct Counter {
    /// Each series' last total, and its rate once there have been two.
    series: BTreeMap<u64, (f64, Option<f64>)>,
    at: Duration,
}

impl Counter {
    /// The rate per second; `None` until there are two totals to compare.
    pub(super) fn rate(&mut self, found: &Found, received: Duration) -> Option<f64> {
        let at = found.sampled_at.unwrap_or(received);
        let elapsed = at.saturating_sub(self.at).as_secs_f64();
        // The same sample again gives the same rate, which the controller knows by its timestamp.
        if elapsed > 0.0 {
            let rate =
                |total: f64, &(earlier, last_rate): &(f64, Option<f64>)| match total < earlier {
                    // A reset loses what was counted before it, so the new total is only a floor.
                    true => (total / elapsed).max(last_rate.unwrap_or(0.0)),
                    false => (total - earlier) / elapsed,
                };
            let series = found.series.iter().map(|(labels, total)| {
                (*labels, (*total, self.series.get(labels).map(|before| rate(*total, before))))
            });
            (self.series, self.at) = (series.collect(), at);
        }
        self.series.values().filter_map(|(_, rate)| *rate).reduce(|a, b| a + b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reset_gives_neither_a_dip_nor_a_spike() {
        let mut counter = Counter::default();
        let mut scrape = |second, totals: [f64; 2]| {
            let series = vec![(1, totals[0]), (2, totals[1])];
            counter.rate(&Found { series, ..Found::default() }, Duration::from_secs(second))
        };
        assert_eq!(scrape(10, [5000.0, 100.0]), None);
        assert_eq!(scrape(20, [6000.0, 200.0]), Some(110.0));
        assert_eq!(scrape(30, [50.0, 400.0]), Some(120.0));
        assert_eq!(scrape(40, [550.0, 400.0]), Some(50.0));
    }
}
