//! What the tests share: a daemon, a partner, clients and documents.

mod certificates;
mod daemon;
pub(crate) mod dns;
pub(crate) mod documents;
mod http;
mod partner;
mod process;

use std::fmt::Debug;
use std::time::{Duration, Instant};

pub(crate) use serde_json::{Value, json};

pub(crate) use self::certificates::Authority;
pub(crate) use self::daemon::{Daemon, Site, TOKEN, ucdn};
pub(crate) use self::documents::*;
pub(crate) use self::http::{Response, exchange, get};
pub(crate) use self::partner::{Partner, Reply};
pub(crate) use self::process::{Process, free_port};

pub(crate) const HOST: &str = "video.example.com";
pub(crate) const CLIENT: &str = "192.0.2.7";

/// Waits until `observe` gives `expected`. The deadline only keeps a failure from hanging.
#[track_caller]
pub(crate) fn settles<T: PartialEq<U> + Debug, U: Debug>(
    expected: U,
    mut observe: impl FnMut() -> T,
) {
    let deadline = Instant::now() + Duration::from_secs(40);
    loop {
        let observed = observe();
        if observed == expected {
            return;
        }
        assert!(Instant::now() < deadline, "still {observed:?}, not {expected:?}");
        pause(0.02);
    }
}

#[track_caller]
pub(crate) fn eventually(condition: impl FnMut() -> bool) {
    settles(true, condition);
}

pub(crate) fn pause(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

#[track_caller]
pub(crate) fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "{part:?} is not in: {}", text.as_ref());
}

pub(crate) fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}
