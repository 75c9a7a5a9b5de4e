//! Counters that request threads bump without contention, and that the control tick sums. Beside
//! them each thread has a ring, into which it writes a sample of what it counted.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

/// One row for each thread, and a last row for the threads that found none free.
#[derive(Debug)]
pub(crate) struct Counters {
    /// A row is its ring, the number of samples ever written, and its counters.
    cells: Box<[AtomicU64]>,
    /// The length of a row, padded so that two rows share no cache line.
    stride: usize,
    own_rows: usize,
}

/// The calling thread's row.
pub(crate) struct CounterRow<'a> {
    cells: &'a [AtomicU64],
    shared: bool,
}

/// One counted request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeySample {
    pub(crate) address_key: u64,
    /// Enough of the key to tell whether two requests have the same; or of the name, for a
    /// DNS query.
    pub(crate) key: u32,
    pub(crate) counter: u32,
    /// The request has been counted in another flow already, which stands for it.
    pub(crate) is_repeat: bool,
}

/// The part of the requests that is sampled, out of 2⁶⁴.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sampling(u64);

impl Counters {
    pub(crate) fn new(counters: usize, threads: usize) -> Self {
        let (stride, own_rows) = (FIRST_COUNTER + counters + 16, threads.min(SLOTS));
        let cells = (0..stride * (own_rows + 1)).map(|_| AtomicU64::new(0)).collect();
        Self { cells, stride, own_rows }
    }

    #[inline]
    pub(crate) fn row(&self) -> CounterRow<'_> {
        let row = SLOT.try_with(|slot| slot.0).unwrap_or(SLOTS).min(self.own_rows);
        CounterRow { cells: &self.cells[row * self.stride..], shared: row == self.own_rows }
    }

    /// Writes each counter's total into `totals`.
    pub(crate) fn sum(&self, totals: &mut [u64]) {
        totals.fill(0);
        for (_, cells) in self.used_rows() {
            for (total, cell) in totals.iter_mut().zip(&cells[FIRST_COUNTER..]) {
                *total += cell.load(Ordering::Relaxed);
            }
        }
    }

    /// Hands over the samples written since the last call with this `read`. One that is being
    /// overwritten meanwhile may be a mix of two, which the sampler can bear.
    pub(crate) fn take_samples(&self, read: &mut Vec<u64>, mut take: impl FnMut(KeySample)) {
        read.resize(self.own_rows + 1, 0);
        for (row, cells) in self.used_rows() {
            let written = cells[WRITTEN].load(Ordering::Acquire);
            for number in read[row].max(written.saturating_sub(RING as u64))..written {
                let at = 2 * (number as usize % RING);
                let [address_key, rest] = [at, at + 1].map(|at| cells[at].load(Ordering::Relaxed));
                let (key, counter) = ((rest >> 32) as u32, rest as u32 >> 1);
                take(KeySample { address_key, key, counter, is_repeat: rest & 1 == 1 });
            }
            read[row] = written;
        }
    }

    fn used_rows(&self) -> impl Iterator<Item = (usize, &[AtomicU64])> {
        let used = SLOTS_EVER_USED.load(Ordering::Relaxed).min(self.own_rows);
        (0..used).chain([self.own_rows]).map(|row| (row, &self.cells[row * self.stride..]))
    }
}

impl CounterRow<'_> {
    /// Adds one, and returns the new count.
    #[inline]
    pub(crate) fn count(&self, counter: usize) -> u64 {
        self.increment(&self.cells[FIRST_COUNTER + counter], Ordering::Relaxed)
    }

    pub(crate) fn write(&self, sample: KeySample) {
        let at = 2 * (self.cells[WRITTEN].load(Ordering::Relaxed) as usize % RING);
        let rest = u64::from(sample.key) << 32
            | u64::from(sample.counter) << 1
            | u64::from(sample.is_repeat);
        self.cells[at].store(sample.address_key, Ordering::Relaxed);
        self.cells[at + 1].store(rest, Ordering::Relaxed);
        self.increment(&self.cells[WRITTEN], Ordering::Release);
    }

    #[inline]
    fn increment(&self, cell: &AtomicU64, ordering: Ordering) -> u64 {
        if self.shared {
            return cell.fetch_add(1, ordering) + 1;
        }
        // The only writer needs no locked instruction.
        let count = cell.load(Ordering::Relaxed) + 1;
        cell.store(count, ordering);
        count
    }
}

impl Sampling {
    pub(crate) fn of(part: f64) -> Self {
        Self((part * u64::MAX as f64) as u64)
    }

    /// Steps of the golden ratio never fall in with a client that asks at regular turns.
    #[inline]
    pub(crate) fn takes(self, count: u64) -> bool {
        count.wrapping_mul(crate::base::hash::GOLDEN) <= self.0
    }
}

/// A row number that one thread holds until it ends; `SLOTS` when all were taken.
struct ThreadSlot(usize);

impl ThreadSlot {
    fn take() -> Self {
        let slot = TAKEN.iter().position(|taken| !taken.swap(true, Ordering::Acquire));
        let slot = slot.unwrap_or(SLOTS);
        SLOTS_EVER_USED.fetch_max(slot + 1, Ordering::Relaxed);
        Self(slot)
    }
}

impl Drop for ThreadSlot {
    fn drop(&mut self) {
        if let Some(taken) = TAKEN.get(self.0) {
            taken.store(false, Ordering::Release);
        }
    }
}

const RING: usize = 2048;
const WRITTEN: usize = 2 * RING;
const FIRST_COUNTER: usize = WRITTEN + 1;

const SLOTS: usize = 512;
static TAKEN: [AtomicBool; SLOTS] = [const { AtomicBool::new(false) }; SLOTS];
static SLOTS_EVER_USED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SLOT: ThreadSlot = ThreadSlot::take();
}
