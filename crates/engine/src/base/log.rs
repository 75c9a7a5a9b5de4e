//! The engine's log lines pass through a bounded queue. So a subscriber that blocks, such as one
//! that writes to a pipe that nobody reads, costs lines and nothing else.

use std::sync::LazyLock;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

enum LogEntry {
    Info(Option<String>, String),
    Warning(Option<String>, String),
    Flush(mpsc::Sender<()>),
}

static QUEUE: LazyLock<SyncSender<LogEntry>> = LazyLock::new(|| {
    let (queue, entries) = mpsc::sync_channel(MOST_LINES);
    let write = |entry| match entry {
        LogEntry::Info(dcdn, text) => tracing::info!(target: "ucdn", dcdn, "{text}"),
        LogEntry::Warning(dcdn, text) => tracing::warn!(target: "ucdn", dcdn, "{text}"),
        LogEntry::Flush(done) => drop(done),
    };
    _ = std::thread::Builder::new()
        .name("ucdn-log".into())
        .spawn(move || entries.iter().for_each(write));
    queue
});

pub(crate) fn info(dcdn: Option<&str>, text: impl Into<String>) {
    add(LogEntry::Info(dcdn.map(str::to_owned), text.into()));
}

pub(crate) fn warn(dcdn: Option<&str>, text: impl Into<String>) {
    add(LogEntry::Warning(dcdn.map(str::to_owned), text.into()));
}

/// Gives the lines that are waiting a moment to be written.
pub(crate) fn flush() {
    let (done, is_done) = mpsc::channel();
    if QUEUE.try_send(LogEntry::Flush(done)).is_ok() {
        _ = is_done.recv_timeout(Duration::from_millis(500));
    }
}

/// Counts lines that were lost, here or further on.
pub fn count_dropped_lines(lines: u64) {
    metrics::counter!("ucdn_log_lines_dropped_total").increment(lines);
}

fn add(entry: LogEntry) {
    if QUEUE.try_send(entry).is_err() {
        count_dropped_lines(1);
    }
}

const MOST_LINES: usize = 4096;
