//! The thread that turns views into metrics and log lines.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_fci::Finding;

use super::change_log::{SuspectLimits, UnhealthyTargets};
use super::drain_durability::DrainDurability;
use super::handle::ControlHandle;
use super::status::Status;
use super::status_metrics;
use crate::base::clock;
use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::Thread;
use crate::base::watchdog::Component;

pub(crate) fn start(
    control: ControlHandle,
    registry: SourceRegistry,
    durability: Arc<DrainDurability>,
) -> io::Result<Thread> {
    Thread::spawn("ucdn-metrics", move |stop| {
        status_metrics::describe();
        let mut unhealthy = UnhealthyTargets::default();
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
            unhealthy.log_changes(&status);
            watch_wall_clock(&mut wall_clock, &registry);
            heartbeat.beat();
            pause = (started.elapsed() * 200).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        }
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
