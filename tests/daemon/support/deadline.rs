//! The limit on a wait. It only keeps a failure from hanging, so no busy machine should reach it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

/// It passes [`PATIENCE`] after the test's processes last had work at low priority. The daemon
/// parses and compiles that way, so on a busy machine a second of such work can take a minute.
pub(super) struct Deadline {
    started: Instant,
    checked: Instant,
    end: Instant,
}

thread_local! {
    static PROCESSES: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
}

impl Deadline {
    pub(super) fn start() -> Self {
        let now = Instant::now();
        Self { started: now, checked: now, end: now + PATIENCE }
    }

    pub(super) fn has_passed(&mut self) -> bool {
        let now = Instant::now();
        if now > self.checked + Duration::from_secs(1) {
            self.checked = now;
            if PROCESSES.with_borrow(|ids| ids.iter().any(|&id| has_low_priority_thread(id))) {
                self.end = now + PATIENCE;
            }
        }
        now > self.end.min(self.started + LONGEST)
    }
}

/// Notes a process that this test has started.
pub(super) fn watch(id: u32) {
    PROCESSES.with_borrow_mut(|ids| ids.push(id));
}

fn has_low_priority_thread(id: u32) -> bool {
    let mut threads = std::fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten();
    let own = niceness("/proc/thread-self".as_ref());
    threads.any(|thread| niceness(&thread.path()) > own)
}

/// The 19th field of `stat`. The second is a name in parentheses, which may hold spaces.
fn niceness(thread: &std::path::Path) -> Option<i32> {
    let stat = std::fs::read_to_string(thread.join("stat")).ok()?;
    stat.rsplit_once(") ")?.1.split(' ').nth(16)?.parse().ok()
}

const LONGEST: Duration = Duration::from_secs(1800);
