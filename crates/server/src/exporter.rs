//! The process's metrics, as Prometheus scrapes them.

use std::sync::LazyLock;
use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use metrics_util::MetricKindMask;

pub(crate) static METRICS: LazyLock<&Exporter> = LazyLock::new(|| {
    let expiring =
        PrometheusBuilder::new().idle_timeout(MetricKindMask::ALL, Some(Duration::from_secs(2)));
    let exporter = Exporter {
        expiring: expiring.build_recorder(),
        lasting: PrometheusBuilder::new().build_recorder(),
    };
    let exporter = &*Box::leak(Box::new(exporter));
    _ = metrics::set_global_recorder(exporter);
    exporter
});

pub(crate) struct Exporter {
    /// The gauges, and the counters of each dCDN. The engine sets them several times a second, so
    /// those of a dCDN, service or limit that has been removed go away.
    expiring: PrometheusRecorder,
    /// The counters of the process, which may stand still for long.
    lasting: PrometheusRecorder,
}

impl Exporter {
    pub(crate) fn render(&self) -> String {
        self.lasting.handle().render() + &self.expiring.handle().render()
    }
}

impl Recorder for Exporter {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.expiring.describe_counter(name.clone(), unit, text.clone());
        self.lasting.describe_counter(name, unit, text);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.expiring.describe_gauge(name, unit, text);
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.lasting.describe_histogram(name, unit, text);
    }

    fn register_counter(&self, key: &Key, metadata: &Metadata<'_>) -> Counter {
        let is_of_dcdn = key.labels().any(|label| label.key() == "dcdn");
        if is_of_dcdn { &self.expiring } else { &self.lasting }.register_counter(key, metadata)
    }

    fn register_gauge(&self, key: &Key, metadata: &Metadata<'_>) -> Gauge {
        self.expiring.register_gauge(key, metadata)
    }

    fn register_histogram(&self, key: &Key, metadata: &Metadata<'_>) -> Histogram {
        self.lasting.register_histogram(key, metadata)
    }
}
