//! The constants of quality steering. `docs/quality-results.md` says on which seeds they were tuned.
//!
//! Quality is a natural logarithm throughout, so a *deficit* of 0.69 is half as good.

use std::f64::consts::LN_2;

/// Seconds in which a vote loses half its weight, once the viewer's next report is overdue.
pub(super) const HALF_LIFE: f64 = 30.0;
/// A viewer whose vote weighs less is forgotten.
pub(super) const LEAST_WEIGHT: f64 = 1.0 / 32.0;
/// Seconds after a move in which a player's estimate and buffer still describe the dCDN before.
pub(super) const SETTLING: f64 = 15.0;
/// A viewer's usual throughput is the mean of its first reports, and then follows over these seconds.
pub(super) const FIRST_REPORTS: u32 = 3;
pub(super) const VIEWER_MEMORY: f64 = 300.0;
/// Bits per second. Less counts as this.
pub(super) const LEAST_THROUGHPUT: f64 = 10e3;
/// A stall counts for so many seconds, and as this deficit.
pub(super) const STALL_MEMORY: f64 = 60.0;
pub(super) const STALL_DEFICIT: f64 = 4.0 * LN_2;

/// At one dCDN, an address counts as one viewer. A /24 or /48 counts as at most so many, and as no more
/// than this part of its cohort's.
pub(super) const PREFIX_WEIGHT: f64 = 8.0;
pub(super) const PREFIX_PART: f64 = 0.1;
/// Where we have placed enough of a cohort's viewers to measure, the others count as at most this part of those.
pub(super) const UNPLACED_PART: f64 = 0.1;
/// A dCDN with fewer viewers in a cohort is not measured there.
pub(super) const LEAST_VIEWERS: f64 = 5.0;
/// A cohort with fewer is measured together with its small siblings.
pub(super) const LEAST_COHORT: f64 = 20.0;
/// What a prior is worth, in viewers: a parent's estimate, a dCDN's own past, and the usual scatter.
pub(super) const PRIOR_VIEWERS: f64 = 10.0;
/// Seconds in which a cohort comes to take a lower throughput for usual.
pub(super) const COHORT_MEMORY: f64 = 1800.0;
/// The standard deviation of log throughput among viewers, from Conviva's Oboe traces.
pub(super) const USUAL_DEVIATION: f64 = 0.7;
/// The most of a parent's deficit that is mixed into a cohort's own.
pub(super) const LARGEST_PRIOR: f64 = 2.0 * LN_2;

/// The deficit that is ignored: 20%. A tenth of the viewers, all lying one way, can make about as much.
pub(super) const DEAD_BAND: f64 = 0.223;
/// The standard errors by which a deficit must pass that, before anything is done.
pub(super) const CONFIDENCE: f64 = 3.0;
/// From this deficit a dCDN is degraded: a third less.
pub(super) const DEGRADED: f64 = 0.405;
/// From this one it keeps only its probe share, and viewers who are watching leave: 40% less.
pub(super) const LARGE: f64 = 0.51;
pub(super) const PROBE_SHARE: f64 = 0.05;
/// Seconds for which it must have lasted before they do: one round of reloads.
pub(super) const CONFIRMATION: f64 = 10.0;
/// Seconds in which all viewers leave at a deficit of 1.
pub(super) const LEAVING: f64 = 60.0;
/// Seconds in which its share doubles again: once it is seen to be good, and otherwise.
pub(super) const FAST_RETURN: f64 = 20.0;
pub(super) const SLOW_RETURN: f64 = 120.0;

/// A viewer is starved after two reports of an eighth of its usual throughput, of half its stream's
/// lowest bitrate, or of 200 kbit/s.
pub(super) const STARVED_REPORTS: u32 = 2;
pub(super) const STARVED_DEFICIT: f64 = 3.0 * LN_2;
pub(super) const STARVED_BITRATE: f32 = 0.5;
pub(super) const STARVED_THROUGHPUT: f32 = 200e3;
/// So many may be moved on their own word alone, or this part of all if that is more. It is also the
/// most of one prefix.
pub(super) const STARVED_VIEWERS: usize = 4;
pub(super) const STARVED_PART: f64 = 0.005;
