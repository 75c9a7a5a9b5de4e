//! Logs go to standard error through a bounded queue, so that a pipe that nobody reads costs lines
//! and nothing else.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use tracing_subscriber::EnvFilter;

enum LogMessage {
    Line(Vec<u8>),
    Flush(mpsc::Sender<()>),
}

/// The subscriber writes each line in one call.
struct Queue;

static QUEUE: OnceLock<SyncSender<LogMessage>> = OnceLock::new();

/// Logs at `level`, unless `RUST_LOG` says otherwise.
pub(crate) fn start(level: &str, as_json: bool) {
    let (queue, entries) = mpsc::sync_channel(MOST_LINES);
    let write = |entry| match entry {
        LogMessage::Line(line) => {
            ucdn::internal::count_dropped_lines(io::stderr().write_all(&line).is_err().into())
        }
        LogMessage::Flush(done) => drop(done),
    };
    _ = std::thread::Builder::new()
        .name("ucdn-stderr".into())
        .spawn(move || entries.iter().for_each(write));
    _ = QUEUE.set(queue);
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| level.into());
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(|| Queue)
        .log_internal_errors(false);
    match as_json {
        true => logger.json().init(),
        false => logger.with_target(false).with_ansi(io::stderr().is_terminal()).init(),
    }
}

/// Gives the lines that are waiting a moment to be written.
pub(crate) fn flush() {
    let (done, is_done) = mpsc::channel();
    if QUEUE.get().is_some_and(|queue| queue.try_send(LogMessage::Flush(done)).is_ok()) {
        _ = is_done.recv_timeout(Duration::from_millis(500));
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if QUEUE.get().is_some_and(|queue| queue.try_send(LogMessage::Line(line.to_vec())).is_err())
        {
            ucdn::internal::count_dropped_lines(1);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

const MOST_LINES: usize = 1024;
