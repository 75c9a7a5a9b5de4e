//! One viewer's throughput, adaptive bitrate and buffer.
//!
//! The scatter is that of Conviva's Oboe traces: the logarithm of throughput has a standard deviation of
//! 0.63 between viewers and 0.31 within one, and successive chunks correlate at about 0.7.

use fastrand::Rng;

use crate::audience::normal;

pub(crate) struct SimulatedPlayback {
    /// Its own, so that it draws the same under every rule.
    rng: Rng,
    /// Bits per second from a dCDN that is well.
    usual: f64,
    /// Two Ornstein-Uhlenbeck processes, in logarithms.
    noise: [f64; 2],
    /// As hls.js has them: a fast and a slow moving average, which survive a move.
    averages: Option<[f64; 2]>,
    /// Seconds.
    buffer: f64,
    played_until: f64,
    pub(super) is_liar: bool,
    pub(super) reports_stalls: bool,
}

/// What happened since the player last asked.
pub(super) struct Stretch {
    pub(super) seconds: f64,
    pub(super) stalled: f64,
    /// Its estimate, in bits per second.
    pub(super) throughput: f64,
}

impl SimulatedPlayback {
    pub(super) fn new(mut rng: Rng, median: f64, liars: f64, reporters: f64, now: f64) -> Self {
        Self {
            usual: median * (BETWEEN_VIEWERS * normal(&mut rng)).exp(),
            noise: NOISES.map(|(deviation, _)| deviation * normal(&mut rng)),
            averages: None,
            buffer: FIRST_BUFFER,
            played_until: now,
            is_liar: rng.f64() < liars,
            reports_stalls: rng.f64() < reporters,
            rng,
        }
    }

    /// Its time on the fallback is not simulated.
    pub(crate) fn skip_to(&mut self, now: f64) {
        self.played_until = now;
    }

    /// Plays up to `now` from a dCDN that gives `factor` times the usual throughput.
    pub(super) fn play(&mut self, factor: f64, lowest_bitrate: f64, now: f64) -> Stretch {
        let seconds = now - std::mem::replace(&mut self.played_until, now);
        for (noise, (deviation, memory)) in self.noise.iter_mut().zip(NOISES) {
            let kept = (-seconds / memory).exp();
            *noise = kept * *noise + deviation * (1.0 - kept * kept).sqrt() * normal(&mut self.rng);
        }
        let throughput = self.usual * factor * (self.noise[0] + self.noise[1]).exp();
        let mut averages = self.averages.unwrap_or([throughput; 2]);
        let rendition = (SAFETY * averages[0].min(averages[1]) / lowest_bitrate).log2().floor();
        let bitrate = lowest_bitrate * rendition.clamp(0.0, RENDITIONS - 1.0).exp2();
        let buffer = self.buffer + seconds * (throughput / bitrate - 1.0);
        self.buffer = buffer.clamp(0.0, FULL_BUFFER);
        for (average, half_life) in averages.iter_mut().zip(HALF_LIVES) {
            *average += (throughput - *average) * (1.0 - (-seconds / half_life).exp2());
        }
        self.averages = Some(averages);
        Stretch { seconds, stalled: (-buffer).max(0.0), throughput: averages[0].min(averages[1]) }
    }
}

const BETWEEN_VIEWERS: f64 = 0.63;
/// Standard deviations, and seconds of memory.
const NOISES: [(f64, f64); 2] = [(0.2, 300.0), (0.24, 6.0)];
const HALF_LIVES: [f64; 2] = [3.0, 9.0];
/// The part of its estimate that a player dares to use.
const SAFETY: f64 = 0.8;
const RENDITIONS: f64 = 4.0;
/// Seconds, as at a live event.
const FIRST_BUFFER: f64 = 6.0;
const FULL_BUFFER: f64 = 18.0;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn throughput_has_the_scatter_of_the_traces() {
        let (mut rng, mut sums) = (Rng::with_seed(1), [0.0; 3]);
        for _ in 0..4000 {
            let mut viewer = SimulatedPlayback::new(rng.fork(), 1.0, 0.0, 0.0, 0.0);
            let before = viewer.noise[0] + viewer.noise[1];
            viewer.play(1.0, 1.0, 4.0);
            let after = viewer.noise[0] + viewer.noise[1];
            let terms = [viewer.usual.ln().powi(2), after * after, before * after];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term / 4000.0);
        }
        let found = [sums[0].sqrt(), sums[1].sqrt(), sums[2] / sums[1]];
        assert!(
            found.iter().zip([0.63, 0.31, 0.69]).all(|(a, b)| (a - b).abs() < 0.03),
            "{found:?}"
        );
    }
}
