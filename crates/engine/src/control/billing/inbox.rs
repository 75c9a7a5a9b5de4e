//! The readings of billed dCDNs, on their way from the control loop, which takes no lock.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};

use cdni_fci::MetricRef;
use ucdn_core::Latest;

use crate::base::task::lock;

pub(crate) struct BillingInbox {
    sender: mpsc::Sender<BilledReading>,
    receiver: Mutex<mpsc::Receiver<BilledReading>>,
    waiting: AtomicUsize,
}

pub(crate) struct BilledReading {
    pub(crate) dcdn: String,
    pub(crate) metric: MetricRef,
    pub(crate) reading: Latest,
}

impl Default for BillingInbox {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self { sender, receiver: receiver.into(), waiting: 0.into() }
    }
}

impl BillingInbox {
    /// One that finds the queue full is dropped, and leaves a gap in the meter.
    pub(crate) fn add(&self, reading: BilledReading) {
        if self.waiting.load(Ordering::Relaxed) < MOST_WAITING {
            self.waiting.fetch_add(1, Ordering::Relaxed);
            _ = self.sender.send(reading);
        }
    }

    pub(super) fn take(&self) -> Vec<BilledReading> {
        let all = Vec::from_iter(lock(&self.receiver).try_iter().take(MOST_WAITING));
        self.waiting.fetch_sub(all.len(), Ordering::Relaxed);
        all
    }
}

const MOST_WAITING: usize = 200_000;
