//! The process's metrics, as Prometheus scrapes them.

use std::sync::LazyLock;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use metrics_util::MetricKindMask;

/// Gauges that the control loop stops setting, such as those of a removed limit, go away.
pub(crate) static METRICS: LazyLock<PrometheusHandle> = LazyLock::new(|| {
    let builder =
        PrometheusBuilder::new().idle_timeout(MetricKindMask::GAUGE, Some(Duration::from_secs(2)));
    let recorder = builder.build_recorder();
    let handle = recorder.handle();
    _ = metrics::set_global_recorder(recorder);
    handle
});
