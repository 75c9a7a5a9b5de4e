//! Which of a dCDN's limits a tick goes through at all.
//!
//! Merely reading a thousand limits from memory costs more than the rest of a tick. So where there
//! are many, one that is wide open and that nobody asks for is *calm*, and has a turn once a second.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::control::view::LimitFacts;

#[derive(Debug, Default)]
pub(crate) struct Roster {
    entries: Vec<Entry>,
    ticks: usize,
}

#[derive(Debug, Default)]
struct Entry {
    is_calm: bool,
    is_awake: bool,
    /// They stand until the limit is next gone through.
    facts: OnceCell<Arc<LimitFacts>>,
}

impl Roster {
    /// Starts over with no limit calm.
    pub(crate) fn reset(&mut self, limits: usize) {
        self.entries.resize_with(limits, Entry::default);
        (0..limits).for_each(|limit| self.stir(limit));
    }

    pub(crate) fn advance(&mut self) {
        self.ticks = (self.ticks + 1) % TURN;
    }

    /// In order.
    pub(crate) fn due(&self) -> Vec<usize> {
        let is_due = |&at: &usize| !self.entries[at].is_calm || at % TURN == self.ticks;
        (0..self.entries.len()).filter(is_due).collect()
    }

    /// Something has happened to a limit that may move its share.
    pub(crate) fn stir(&mut self, limit: usize) {
        self.entries[limit].is_calm = false;
        self.forget_facts(limit);
    }

    /// A limit has been gone through.
    pub(crate) fn note(&mut self, limit: usize, is_calm: bool, is_awake: bool) {
        self.entries[limit] =
            Entry { is_calm: is_calm && self.is_long(), is_awake, facts: OnceCell::new() };
    }

    pub(crate) fn is_long(&self) -> bool {
        self.entries.len() > FEW
    }

    /// How many limits have their models in full.
    pub(crate) fn awake(&self) -> usize {
        self.entries.iter().filter(|entry| entry.is_awake).count()
    }

    pub(crate) fn forget_facts(&mut self, limit: usize) {
        self.entries[limit].facts.take();
    }

    pub(crate) fn facts(&self, limit: usize, find: impl FnOnce() -> LimitFacts) -> Arc<LimitFacts> {
        self.entries[limit].facts.get_or_init(|| Arc::new(find())).clone()
    }
}

/// In ticks.
const TURN: usize = 10;
const FEW: usize = 64;
