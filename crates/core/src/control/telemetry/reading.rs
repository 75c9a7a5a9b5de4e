//! Telemetry values: what counts as a reading, and for how long.

use std::time::Duration;

use cdni_fci::Metric;

/// One value of one metric, as a source gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// In the unit of the limit.
    pub value: f64,
    /// When the source says that it was taken, on the controller's clock.
    pub sampled_at: Option<Duration>,
    /// How its source behaves.
    pub cadence: Cadence,
}

/// How often a source reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cadence {
    /// The time between polls, or between pushes.
    pub interval: Duration,
    /// The age at which a reading stops counting. By default three times the interval or the
    /// metric's granularity, whichever is longer, and at least five seconds.
    pub max_age: Option<Duration>,
    /// Present for a time series, whose readings are dated by the exact end of their buckets. It
    /// takes the place of the granularity and latency that are stated for the metric.
    pub buckets: Option<BucketTiming>,
}

/// The timing of a time series, as its reader has found it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BucketTiming {
    /// The time over which a reading is the mean.
    pub granularity: Duration,
    /// The time from the end of a bucket until it is used.
    pub latency: Duration,
}

impl Cadence {
    /// A source that is no time series, with the default `max_age`.
    pub const fn every(interval: Duration) -> Self {
        Self { interval, max_age: None, buckets: None }
    }
}

/// Why a value is not a reading. It neither counts nor refreshes the age of the last one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadingError {
    /// No dCDN has this name.
    #[error("no dCDN has this name")]
    UnknownDcdn,
    /// It is NaN, infinite, negative or absurdly large.
    #[error("the value is not a finite number from zero up")]
    NotAQuantity,
    /// Its timestamp is not after that of the last reading.
    #[error("its timestamp has not moved on")]
    Frozen,
    /// Its timestamp is more than a minute ahead of our clock.
    #[error("its timestamp is in the future")]
    FromTheFuture,
    /// The dCDN has too many metrics to which no limit refers.
    #[error("no limit refers to this metric, and there are too many such")]
    TooManyMetrics,
}

/// The latest reading of a metric.
#[derive(Clone, Copy, Debug)]
pub struct Latest {
    pub(crate) value: f64,
    pub(crate) received: f64,
    pub(crate) sampled_at: Option<f64>,
    pub(crate) cadence: Cadence,
}

impl Latest {
    /// Checks a value against the last reading. `now` is in seconds.
    pub fn accept(reading: Reading, last: Option<&Self>, now: f64) -> Result<Self, ReadingError> {
        let sampled_at = reading.sampled_at.map(|time| time.as_secs_f64());
        if !(0.0..=LARGEST).contains(&reading.value) {
            return Err(ReadingError::NotAQuantity);
        }
        if sampled_at.is_some_and(|time| time > now + CLOCK_SKEW) {
            return Err(ReadingError::FromTheFuture);
        }
        let new =
            Self { value: reading.value, received: now, sampled_at, cadence: reading.cadence };
        let is_repeated = |last: &Self| {
            sampled_at.is_some_and(|time| last.supersedes(time, now)) && !new.corrects(last)
        };
        // One that another process took may come after a later one of our own.
        if last.is_some_and(|last| last.received > now || is_repeated(last)) {
            return Err(ReadingError::Frozen);
        }
        Ok(new)
    }

    /// A bucket may be revised, and a reader that has learned to wait longer goes back to an
    /// earlier one.
    fn corrects(&self, last: &Self) -> bool {
        let Some(own) = self.buckets() else { return false };
        last.buckets().is_none_or(|before| own.latency > before.latency)
            || (self.sampled_at == last.sampled_at && self.value != last.value)
    }

    pub(crate) fn buckets(&self) -> Option<BucketTiming> {
        self.cadence.buckets.filter(|_| self.sampled_at.is_some())
    }

    /// Seconds.
    pub(crate) fn granularity(&self, metric: &Metric) -> f64 {
        self.buckets().map_or(seconds(metric.time_granularity), |it| it.granularity.as_secs_f64())
    }

    /// Seconds.
    pub(crate) fn latency(&self, metric: &Metric) -> f64 {
        self.buckets().map_or(seconds(metric.latency), |it| it.latency.as_secs_f64())
    }

    /// Without a timestamp of its own it counts as taken about when it came, though only while it
    /// is recent: a late source that begins to send timestamps must not be locked out.
    fn supersedes(&self, sampled_at: f64, now: f64) -> bool {
        let is_recent = self.is_fresh(&Metric::default(), now);
        self.sampled_at
            .map_or(is_recent && sampled_at < self.received - 1.0, |own| sampled_at <= own)
    }

    /// The end of the time that it describes. Sources differ in whether a timestamp marks that
    /// moment or the moment of publishing; the earlier of the two readings is right for both.
    pub fn window_end(&self, metric: &Metric) -> f64 {
        let by_latency = self.received - self.latency(metric);
        self.sampled_at.map_or(by_latency, |time| time.min(by_latency))
    }

    /// How long it may have waited for our poll.
    pub(crate) fn slack(&self) -> f64 {
        if self.buckets().is_some() {
            return 0.0;
        }
        self.cadence
            .interval
            .as_secs_f64()
            .min(self.sampled_at.map_or(f64::MAX, |time| self.received - time))
            .max(0.0)
    }

    /// The time since it could first have been known.
    pub(crate) fn age(&self, metric: &Metric, now: f64) -> f64 {
        (now - self.window_end(metric) - self.latency(metric)).max(0.0)
    }

    /// The longest that a healthy source goes without a new value.
    pub fn period(&self, metric: &Metric) -> f64 {
        self.cadence.interval.as_secs_f64().max(self.granularity(metric))
    }

    pub(crate) fn is_overdue(&self, metric: &Metric, now: f64) -> bool {
        self.age(metric, now) > self.period(metric) + self.cadence.interval.as_secs_f64() + 1.0
    }

    /// As it was given, and when it was received.
    pub fn as_given(&self) -> (Reading, Duration) {
        let sampled_at = self.sampled_at.map(Duration::from_secs_f64);
        (
            Reading { value: self.value, sampled_at, cadence: self.cadence },
            Duration::from_secs_f64(self.received),
        )
    }

    /// In the unit of the limit.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// Whether it still counts. `now` is in seconds.
    pub fn is_fresh(&self, metric: &Metric, now: f64) -> bool {
        self.age(metric, now) <= self.max_age(metric)
    }

    /// The seconds from the end of its window until it stops counting.
    pub fn lifetime(&self, metric: &Metric) -> f64 {
        self.latency(metric) + self.max_age(metric)
    }

    fn max_age(&self, metric: &Metric) -> f64 {
        let by_default = (3.0 * self.period(metric)).max(5.0);
        self.cadence.max_age.map_or(by_default, |age| age.as_secs_f64())
    }
}

/// Capped at a week, so that a wild number cannot stall the arithmetic.
pub(crate) fn seconds(value: Option<u64>) -> f64 {
    value.unwrap_or(0).min(7 * 86_400) as f64
}

const CLOCK_SKEW: f64 = 60.0;
/// Far above any limit, which is a 64-bit integer, and safe to square.
const LARGEST: f64 = 1e30;
