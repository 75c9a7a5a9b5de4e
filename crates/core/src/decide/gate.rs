//! What capacity control hands to the request path: which keys each flow admits, and which viewers
//! may stay.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Reason;
use crate::base::hash::Draw;

/// The threshold that every key is under.
pub(crate) const ALL_KEYS: u64 = 1 << 32;

/// Admits the new viewers of one flow.
#[derive(Debug)]
pub(crate) struct Gate {
    /// The share, out of [`ALL_KEYS`]. It falls to 0 when an allowance is spent.
    pub(crate) threshold: AtomicU64,
    /// The size of the largest heavy key that fits.
    pub(crate) room: f32,
    /// The index of the dCDN's limit that sets the share; out of range if none does.
    pub(crate) limit: u16,
    /// Why a key is not admitted.
    pub(crate) refusal: Reason,
    /// A thread pays the allowances once in two to the power of this many admissions, so that
    /// threads seldom write to the same memory.
    pub(crate) payment_shift: u8,
}

/// Keeps the viewers who are already on one destination.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StickyGate {
    /// The share that may stay, out of [`ALL_KEYS`].
    pub(crate) threshold: u64,
    /// Picks them. It is unrelated to what admitted them, or they would all be among the first.
    pub(crate) salt: u64,
    /// Why the others must go.
    pub(crate) refusal: Reason,
}

impl Gate {
    pub(crate) fn of_fallback() -> Self {
        Self {
            threshold: ALL_KEYS.into(),
            room: f32::INFINITY,
            limit: u16::MAX,
            refusal: Reason::Routed,
            payment_shift: 63,
        }
    }

    pub(crate) fn closed(refusal: Reason) -> Self {
        Self { threshold: 0.into(), refusal, ..Self::of_fallback() }
    }

    #[inline(always)]
    pub(crate) fn threshold(&self) -> u64 {
        self.threshold.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(super) fn admits(&self, draw: Draw, size: f32) -> bool {
        draw.is_under(self.threshold()) & (size <= self.room)
    }

    pub(crate) fn share(&self) -> f64 {
        self.threshold() as f64 / ALL_KEYS as f64
    }

    pub(super) fn close(&self) {
        self.threshold.store(0, Ordering::Relaxed);
    }
}

impl Clone for Gate {
    fn clone(&self) -> Self {
        Self { threshold: self.threshold().into(), ..*self }
    }
}

impl StickyGate {
    pub(crate) const OPEN: Self = Self { threshold: ALL_KEYS, salt: 0, refusal: Reason::HardLimit };

    pub(crate) fn closed(refusal: Reason) -> Self {
        Self { threshold: 0, salt: 0, refusal }
    }

    /// Whether only a limit, and no drain or fault, could make a viewer go.
    pub(super) fn is_in_service(self) -> bool {
        self.refusal == Reason::HardLimit
    }

    pub(super) fn keeps(self, key: u64) -> bool {
        Draw::new(key, self.salt).is_under(self.threshold)
    }

    pub(crate) fn share(self) -> f64 {
        self.threshold as f64 / ALL_KEYS as f64
    }
}
