//! Which of a dCDN's limits a tick goes through at all.
//!
//! Merely reading a thousand limits from memory costs more than the rest of a tick. So where there
//! are many, one that is wide open and that nobody asks for is *idle*, and has a turn once a second.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::control::view::LimitSummary;

#[derive(Debug, Default)]
pub(crate) struct ActiveSet {
    entries: Vec<LimitActivity>,
    ticks: usize,
}

#[derive(Debug, Default)]
struct LimitActivity {
    is_idle: bool,
    is_awake: bool,
    /// They stand until the limit is next evaluated.
    summary: OnceCell<Arc<LimitSummary>>,
}

impl ActiveSet {
    /// Starts over with no limit idle.
    pub(crate) fn reset(&mut self, limits: usize) {
        self.entries.resize_with(limits, LimitActivity::default);
        (0..limits).for_each(|limit| self.activate(limit));
    }

    pub(crate) fn advance(&mut self) {
        self.ticks = (self.ticks + 1) % TURN;
    }

    /// In order.
    pub(crate) fn due(&self) -> Vec<usize> {
        let is_due = |&at: &usize| !self.entries[at].is_idle || at % TURN == self.ticks;
        (0..self.entries.len()).filter(is_due).collect()
    }

    /// Something has happened to a limit that may move its share.
    pub(crate) fn activate(&mut self, limit: usize) {
        self.entries[limit].is_idle = false;
        self.forget_summary(limit);
    }

    /// A limit has been evaluated.
    pub(crate) fn note(&mut self, limit: usize, is_idle: bool, is_awake: bool) {
        self.entries[limit] = LimitActivity {
            is_idle: is_idle && self.is_large(),
            is_awake,
            summary: OnceCell::new(),
        };
    }

    pub(crate) fn is_large(&self) -> bool {
        self.entries.len() > FEW
    }

    /// How many limits have their models in full.
    pub(crate) fn awake(&self) -> usize {
        self.entries.iter().filter(|entry| entry.is_awake).count()
    }

    pub(crate) fn forget_summary(&mut self, limit: usize) {
        self.entries[limit].summary.take();
    }

    pub(crate) fn summary(
        &self,
        limit: usize,
        find: impl FnOnce() -> LimitSummary,
    ) -> Arc<LimitSummary> {
        self.entries[limit].summary.get_or_init(|| Arc::new(find())).clone()
    }
}

/// In ticks.
const TURN: usize = 10;
const FEW: usize = 64;
