//! The handle that one thread holds.

use arc_swap::Guard;

use crate::engine::{Engine, Snapshot};

/// Gives one thread the current snapshot without the locked instruction of [`Engine::snapshot`].
///
/// It keeps the engine running, and keeps the last snapshot's tables in memory until it is next
/// asked. So a thread that may idle for long should ask now and then.
#[derive(Debug)]
pub struct Reader {
    snapshot: Snapshot,
    generation: u64,
    engine: Engine,
}

impl Engine {
    /// A handle for one thread that decides often.
    pub fn reader(&self) -> Reader {
        let generation = self.0.control.generation();
        let snapshot = Snapshot(Guard::from_inner(self.0.control.lasting_snapshot()));
        Reader { snapshot, generation, engine: self.clone() }
    }
}

impl Reader {
    /// The current snapshot.
    #[inline]
    pub fn snapshot(&mut self) -> &Snapshot {
        if self.engine.0.control.generation() != self.generation {
            self.renew();
        }
        &self.snapshot
    }

    #[cold]
    fn renew(&mut self) {
        *self = self.engine.reader();
    }
}
