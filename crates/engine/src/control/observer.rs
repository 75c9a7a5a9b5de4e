//! The thread that turns views into metrics, log lines, events and history.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_fci::Finding;

use super::change_log::{ProbeDoubt, SuspectLimits};
use super::handle::ControlHandle;
use super::orders::durability::Durability;
use super::record::limit_watch::LimitWatch;
use super::status::Status;
use super::status_metrics;
use crate::base::clock;
use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::Thread;
use crate::base::watchdog::Component;
use crate::config::Time;

pub(crate) fn start(
    control: ControlHandle,
    registry: SourceRegistry,
    durability: Arc<Durability>,
) -> io::Result<Thread> {
    Thread::spawn("ucdn-metrics", move |stop| {
        status_metrics::describe();
        let (mut doubt, mut limits) = (ProbeDoubt::default(), LimitWatch::default());
        let heartbeat = registry.watchdog.heartbeat(Component::Metrics);
        let (mut suspects, mut ticks, mut pause, mut wall_clock) =
            (SuspectLimits::default(), 0, SHORTEST_PAUSE, None);
        while !stop.comes_within(pause) {
            let (started, view) = (Instant::now(), control.last_view());
            let status = Status::of(&view, &registry, &durability, true);
            status_metrics::record(
                &status,
                view.facts.ticks - std::mem::replace(&mut ticks, view.facts.ticks),
            );
            suspects.log_changes(&status.dcdns);
            doubt.log_changes(status.probes_in_doubt);
            limits.follow(&status.dcdns, status.quality.as_ref(), status.time, control.events());
            control.events().settle();
            control.history().add(Time::now().0 / 1000, &status.dcdns, &status.fallbacks);
            watch_wall_clock(&mut wall_clock, &registry);
            heartbeat.beat();
            pause = (started.elapsed() * 200).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        }
        limits.finish(control.events());
    })
}

/// A step is a source in status for as long as it stands.
fn watch_wall_clock(health: &mut Option<Arc<SourceHealth>>, registry: &SourceRegistry) {
    let step = clock::wall_step();
    if step.abs() < NOTABLE_STEP {
        return *health = None;
    }
    let way = if step > 0.0 { "forward" } else { "back" };
    let message = format!(
        "it has been set {way} by {} s since the start, and telemetry whose timestamps have not moved with it shows that skew",
        step.abs()
    );
    let warning = Finding::warning("the wall clock", message).with_cure("set every clock right");
    health
        .get_or_insert_with(|| registry.add(None, "clock", "this machine"))
        .warn([warning].into_iter().collect());
}

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// The daemon drops a series that has not been set for some seconds.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
const NOTABLE_STEP: f64 = 5.0;
