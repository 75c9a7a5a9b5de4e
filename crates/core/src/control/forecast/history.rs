//! Our own admissions, kept just long enough to set them against a late reading.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::guess::DELAYS;
use super::kernel::{KERNEL_COUNT, Occupancy, Passage, StoredOccupancy, roughness};
use super::onset::Lateness;
use super::trail::Trail;
use super::{ByAccount, MAX_ACCOUNTS, Sample};

/// Two moments, now and as far back as readings reach, and the counts in between. Counts are
/// binned in proportion to the lag, so memory is the same at any time scale.
#[derive(Clone, Debug)]
pub(super) struct History {
    /// Usage from before this time is not of our counting.
    pub(super) started: f64,
    pub(super) live: Moment,
    pub(super) past: Moment,
    bins: VecDeque<Bin>,
    open_bin: ByAccount,
    trail: Trail,
}

/// The same with fewer bins, and without the live moment, which follows from them. Times count
/// from that moment.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct StoredHistory {
    started: f64,
    past_at: f32,
    past: Vec<StoredOccupancy>,
    bins: Vec<(f32, Vec<f32>)>,
    open_bin: Vec<f32>,
}

/// The admissions present, for each account.
#[derive(Clone, Debug)]
pub(super) struct Moment {
    pub(super) at: f64,
    pub(super) accounts: Vec<Occupancy>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Bin {
    pub(super) end: f64,
    pub(super) admitted: ByAccount,
}

/// What we were doing during the window of a reading.
#[derive(Clone, Debug)]
pub(super) struct Window {
    /// By account, delay and kernel.
    present: Vec<[[Present; KERNEL_COUNT]; DELAYS.len()]>,
    /// For each account, about how many were admitted, and in how many seconds.
    pub(super) admitted: ByAccount,
    pub(super) seconds: f64,
}

/// The admissions present during a window, summed up as the metric is.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Present {
    pub(super) count: f32,
    /// By how much that differs between the earliest and the latest that the window may have been.
    pub(super) swing: f32,
}

impl History {
    pub(super) fn new(started: f64, now: f64) -> Self {
        let moment = Moment { at: now, accounts: Vec::new() };
        Self::of(started, moment.clone(), moment, VecDeque::new())
    }

    pub(super) fn of(started: f64, past: Moment, live: Moment, bins: VecDeque<Bin>) -> Self {
        Self { started, live, past, bins, open_bin: ByAccount::default(), trail: Trail::default() }
    }

    pub(super) fn add_account(&mut self) {
        self.live.accounts.push(Occupancy::empty());
        self.past.accounts.push(Occupancy::empty());
        self.trail.add_account();
    }

    /// Moves all that one account has admitted to another.
    pub(super) fn merge(&mut self, from: usize, into: usize) {
        for moment in [&mut self.live, &mut self.past] {
            let moved = std::mem::replace(&mut moment.accounts[from], Occupancy::empty());
            moment.accounts[into].absorb(&moved);
        }
        for admitted in
            self.bins.iter_mut().map(|bin| &mut bin.admitted).chain([&mut self.open_bin])
        {
            admitted[into] += std::mem::take(&mut admitted[from]);
        }
        self.trail.merge(from, into);
    }

    pub(super) fn stored(&self) -> StoredHistory {
        let (now, bins) = (self.live.at, Vec::from(self.bins.clone()));
        let mut merged: Vec<Bin> = Vec::new();
        for some in bins.chunks(bins.len().div_ceil(STORED_BINS).max(1)) {
            let admitted = std::array::from_fn(|at| some.iter().map(|bin| bin.admitted[at]).sum());
            merged.push(Bin { end: some[some.len() - 1].end, admitted });
        }
        let counts =
            |all: ByAccount| all[..self.live.accounts.len()].iter().map(|&it| it as f32).collect();
        StoredHistory {
            started: self.started - now,
            past_at: (self.past.at - now) as f32,
            past: self.past.accounts.iter().map(Occupancy::stored).collect(),
            bins: merged.iter().map(|bin| ((bin.end - now) as f32, counts(bin.admitted))).collect(),
            open_bin: counts(self.open_bin),
        }
    }

    /// Of those who were admitted until some time, only a part is still there.
    pub(super) fn keep_only(&mut self, part: f64, until: f64) {
        self.past.accounts.iter_mut().for_each(|account| account.scale(part));
        self.live = self.past.clone();
        for bin in &mut self.bins {
            if bin.end <= until {
                bin.admitted = bin.admitted.map(|count| count * part);
            }
            self.live.advance(*bin);
        }
        self.trail = Trail::default();
    }

    pub(super) fn count(&mut self, admitted: ByAccount) {
        self.open_bin.iter_mut().zip(admitted).for_each(|(sum, count)| *sum += count);
    }

    /// Returns whether the live moment moved.
    pub(super) fn advance(&mut self, now: f64, lag: f64) -> bool {
        if now - self.live.at < (lag / BINS_PER_LAG as f64).max(0.05) {
            return false;
        }
        if self.trail.is_empty() {
            self.retrace(lag);
        }
        let bin = Bin { end: now, admitted: std::mem::take(&mut self.open_bin) };
        self.live.advance(bin);
        self.trail.record(&self.live, lag);
        self.bins.push_back(bin);
        if self.bins.len() > 2 * BINS_PER_LAG {
            self.forget_until(self.bins[0].end);
        }
        true
    }

    /// Fills the time until `now` at the rate of the last bins.
    pub(super) fn carry_on_until(&mut self, now: f64) {
        let first = self.bins.len().saturating_sub(RECENT_BINS);
        let since = first.checked_sub(1).map_or(self.past.at, |before| self.bins[before].end);
        let (from, step) = (self.live.at, (now - self.live.at) / RECENT_BINS as f64);
        if from <= since || step <= 0.0 {
            return;
        }
        let recent = |at: usize| self.bins.range(first..).map(|bin| bin.admitted[at]).sum::<f64>();
        let admitted = std::array::from_fn(|at| recent(at) * step / (from - since));
        for steps in 1..=RECENT_BINS {
            let bin = Bin { end: from + step * steps as f64, admitted };
            self.live.advance(bin);
            self.bins.push_back(bin);
        }
    }

    /// Admissions per second, over the last seconds.
    pub(super) fn rates_over(&self, seconds: f64) -> ByAccount {
        std::array::from_fn(|at| {
            self.live.accounts.get(at).map_or(0.0, |it| it.admitted_within(seconds) / seconds)
        })
    }

    pub(super) fn during(
        &mut self,
        sample: Sample,
        lag: f64,
        lateness: Option<Lateness>,
    ) -> Window {
        if self.trail.is_empty() {
            self.retrace(lag);
        }
        let (start, end) = (sample.window_start(), sample.window_end);
        let doubt = sample.slack.max(LEAST_DOUBT);
        self.forget_until(start - doubt);
        let mut moment = self.past.clone();
        let (mut times, mut admitted) = (Vec::new(), [0.0; MAX_ACCOUNTS]);
        let mut tracks = vec![Vec::new(); moment.accounts.len()];
        let mut bins = self.bins.iter();
        loop {
            times.push(moment.at);
            for (track, account) in tracks.iter_mut().zip(&moment.accounts) {
                track.push(account.present_by_kernel());
            }
            let Some(&bin) = bins.next().filter(|_| moment.at < end) else { break };
            moment.advance(bin);
            admitted.iter_mut().zip(bin.admitted).for_each(|(sum, count)| *sum += count);
        }
        let moments = |from: f64, to: f64| {
            let last = times.partition_point(|&time| time < to).min(times.len() - 1);
            times.partition_point(|&time| time <= from).min(last)..=last
        };
        let windows = [moments(start, end), moments(start - doubt, end - doubt)];
        let mut values = Vec::new();
        let present = tracks.iter().enumerate().map(|(account, track)| {
            let mut present = self.trail.delayed(account, sample, lag, lateness);
            present[0] = std::array::from_fn(|kernel| {
                let [latest, earlier] = windows.clone().map(|window| {
                    values.clear();
                    values.extend(track[window].iter().map(|present| present[kernel]));
                    summary(&mut values, sample.percentile)
                });
                let count = latest + (earlier - latest) * sample.slack / doubt / 2.0;
                Present { count: count as f32, ..Present::between([latest, earlier]) }
            });
            for present in &mut present {
                let counts = present.map(|present| f64::from(present.count));
                for (kernel, present) in present.iter_mut().enumerate() {
                    present.swing += roughness(kernel, |at| counts[at]) as f32;
                }
            }
            present
        });
        Window {
            present: present.collect(),
            admitted,
            seconds: (moment.at - self.past.at).max(0.05),
        }
    }

    fn forget_until(&mut self, time: f64) {
        while let Some(bin) = self.bins.pop_front_if(|bin| bin.end <= time) {
            self.past.advance(bin);
        }
    }

    /// The trail is not stored. Before the bins, the load is taken to have been steady.
    fn retrace(&mut self, lag: f64) {
        let mut moment = self.past.clone();
        self.trail.record(&moment, lag);
        for &bin in &self.bins {
            moment.advance(bin);
            self.trail.record(&moment, lag);
        }
    }
}

impl StoredHistory {
    pub(super) fn is_sound(&self, accounts: usize) -> bool {
        let are_counts =
            |all: &Vec<f32>| all.len() == accounts && all.iter().all(|it| (0.0..1e30).contains(it));
        let ends = self.bins.iter().map(|(end, _)| *end);
        self.started.is_finite()
            && self.past.len() == accounts
            && self.past.iter().all(StoredOccupancy::is_sound)
            && self.bins.iter().map(|(_, counts)| counts).chain([&self.open_bin]).all(are_counts)
            && [-1e12, self.past_at].into_iter().chain(ends).chain([0.0]).is_sorted()
    }

    pub(super) fn restored(&self, now: f64) -> History {
        let counts =
            |all: &[f32]| std::array::from_fn(|at| all.get(at).map_or(0.0, |&it| it.into()));
        let accounts = self.past.iter().map(StoredOccupancy::restored).collect();
        let past = Moment { at: now + f64::from(self.past_at), accounts };
        let bins = self
            .bins
            .iter()
            .map(|(end, all)| Bin { end: now + f64::from(*end), admitted: counts(all) });
        let (bins, mut live): (VecDeque<_>, _) = (bins.collect(), past.clone());
        bins.iter().for_each(|&bin| live.advance(bin));
        History {
            open_bin: counts(&self.open_bin),
            ..History::of(now + self.started, past, live, bins)
        }
    }
}

impl Moment {
    fn advance(&mut self, bin: Bin) {
        let passage = Passage::of(bin.end - self.at);
        self.accounts
            .iter_mut()
            .zip(bin.admitted)
            .for_each(|(it, count)| it.advance(&passage, count));
        self.at = bin.end;
    }
}

impl Window {
    /// Admissions per second, of all accounts.
    pub(super) fn rate(&self) -> f64 {
        self.admitted.iter().sum::<f64>() / self.seconds
    }

    /// Nothing for an account that has been opened since.
    pub(super) fn present(&self, account: usize, delay: usize, kernel: usize) -> Present {
        self.present.get(account).map_or(Present::default(), |present| present[delay][kernel])
    }
}

impl Present {
    pub(super) fn between([one, other]: [f64; 2]) -> Self {
        Self { count: one.midpoint(other) as f32, swing: (one - other).abs() as f32 }
    }
}

/// The percentile, or else the mean.
pub(super) fn summary(values: &mut [f64], percentile: Option<f64>) -> f64 {
    let Some(percentile) = percentile else {
        return values.iter().sum::<f64>() / values.len() as f64;
    };
    let rank = ((values.len() - 1) as f64 * percentile.min(100.0) / 100.0).round() as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// Seconds. Ticks and the shortest stay blur the time of any window by about this much.
const LEAST_DOUBT: f64 = 0.4;
const BINS_PER_LAG: usize = 96;
const RECENT_BINS: usize = 8;
const STORED_BINS: usize = 32;
