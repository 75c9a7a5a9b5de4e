//! Counters that request threads bump without contention, and that the control tick sums.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

/// One row of counters for each thread, and a last row for the threads that found none free.
#[derive(Debug)]
pub(crate) struct Counters {
    cells: Box<[AtomicU64]>,
    /// The length of a row, padded so that two rows share no cache line.
    stride: usize,
    own_rows: usize,
}

/// The calling thread's row.
pub(crate) struct Row<'a> {
    cells: &'a [AtomicU64],
    shared: bool,
}

impl Counters {
    pub(crate) fn new(counters: usize, threads: usize) -> Self {
        let (stride, own_rows) = (counters + 16, threads.min(SEATS));
        let cells = (0..stride * (own_rows + 1)).map(|_| AtomicU64::new(0)).collect();
        Self { cells, stride, own_rows }
    }

    #[inline]
    pub(crate) fn row(&self) -> Row<'_> {
        let row = SEAT.try_with(|seat| seat.0).unwrap_or(SEATS).min(self.own_rows);
        Row { cells: &self.cells[row * self.stride..], shared: row == self.own_rows }
    }

    /// Writes each counter's total into `totals`.
    pub(crate) fn sum(&self, totals: &mut [u64]) {
        totals.fill(0);
        let used = SEATS_EVER_USED.load(Ordering::Relaxed).min(self.own_rows);
        for row in (0..used).chain([self.own_rows]) {
            for (total, cell) in totals.iter_mut().zip(&self.cells[row * self.stride..]) {
                *total += cell.load(Ordering::Relaxed);
            }
        }
    }
}

impl Row<'_> {
    #[inline]
    pub(crate) fn add(&self, counter: usize, amount: u64) {
        let cell = &self.cells[counter];
        if self.shared {
            cell.fetch_add(amount, Ordering::Relaxed);
        } else {
            // The only writer needs no locked instruction.
            cell.store(cell.load(Ordering::Relaxed) + amount, Ordering::Relaxed);
        }
    }
}

/// A row number that one thread holds until it ends; `SEATS` when all were taken.
struct Seat(usize);

impl Seat {
    fn take() -> Self {
        let seat = TAKEN.iter().position(|taken| !taken.swap(true, Ordering::Acquire));
        let seat = seat.unwrap_or(SEATS);
        SEATS_EVER_USED.fetch_max(seat + 1, Ordering::Relaxed);
        Self(seat)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some(taken) = TAKEN.get(self.0) {
            taken.store(false, Ordering::Release);
        }
    }
}

const SEATS: usize = 512;
static TAKEN: [AtomicBool; SEATS] = [const { AtomicBool::new(false) }; SEATS];
static SEATS_EVER_USED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SEAT: Seat = Seat::take();
}
