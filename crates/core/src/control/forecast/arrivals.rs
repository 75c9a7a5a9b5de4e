//! How many were admitted in the last so many seconds, for stays of a fixed length.

/// Times, and the admissions until each, joined by straight lines. They thin out with age.
#[derive(Clone, Debug)]
pub(super) struct Arrivals(Vec<(f64, f64)>);

impl Default for Arrivals {
    fn default() -> Self {
        Self(vec![(0.0, 0.0)])
    }
}

impl Arrivals {
    /// Each time and total as its distance from the latest, which single precision can hold.
    pub(super) fn stored(&self) -> Vec<(f32, f32)> {
        let (mut thinned, (now, all)) = (self.clone(), self.latest());
        thinned.thin();
        thinned.0.iter().map(|(time, total)| ((time - now) as f32, (total - all) as f32)).collect()
    }

    pub(super) fn restored(stored: &[(f32, f32)]) -> Self {
        Self(stored.iter().map(|&(time, total)| (time.into(), total.into())).collect())
    }

    pub(super) fn advance(&mut self, seconds: f64, admitted: f64) {
        let (then, total) = self.latest();
        self.0.push((then + seconds, total + admitted));
        if self.0.len().is_multiple_of(THINNED_EVERY) {
            self.thin();
        }
    }

    pub(super) fn within(&self, seconds: f64) -> f64 {
        let (now, total) = self.latest();
        let next = self.0.partition_point(|(time, _)| *time <= now - seconds);
        let before = self.0[next.saturating_sub(1)];
        let after = self.0.get(next).copied().unwrap_or(before);
        let part = ((now - seconds - before.0) / (after.0 - before.0).max(1e-9)).clamp(0.0, 1.0);
        (total - before.1 - part * (after.1 - before.1)).max(0.0)
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.0.iter_mut().for_each(|(_, total)| *total *= factor);
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        let now = self.latest().0;
        let mut before = f64::MIN;
        for (time, total) in &mut self.0 {
            before = before.max(*total - other.within(now - *time));
            *total = before;
        }
    }

    fn latest(&self) -> (f64, f64) {
        self.0.last().copied().unwrap_or_default()
    }

    fn thin(&mut self) {
        let now = self.latest().0;
        let forgotten = self.0.partition_point(|(time, _)| *time < now - LONGEST).saturating_sub(1);
        let mut kept = vec![self.0[forgotten]];
        for pair in self.0[forgotten + 1..].windows(2) {
            let (last_kept, next) = (kept[kept.len() - 1].0, pair[1].0);
            kept.extend(
                (next - last_kept > (RESOLUTION * (now - next)).max(1.0)).then_some(pair[0]),
            );
        }
        kept.push(self.latest());
        self.0 = kept;
    }
}

/// The widest gap between two times, as a part of their age.
const RESOLUTION: f64 = 0.05;
/// Seconds; beyond the longest fixed stay.
const LONGEST: f64 = 14_000.0;
const THINNED_EVERY: usize = 32;
