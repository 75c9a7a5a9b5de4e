//! The demo's dCDNs: real HTTP servers that advertise, carry sessions and report them late.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use ucdn_sim::{Meter, Sessions};

/// The mean, in seconds.
pub(super) const SESSION: f64 = 4.0;
/// Bits per second for each viewer.
const BITRATE: f64 = 5e6;
const GRANULARITY: usize = 1;
const LATENCY: usize = 2;

pub(super) struct DemoDcdn {
    pub(super) name: &'static str,
    pub(super) about: &'static str,
    pub(super) hard: f64,
    advertises: bool,
    address: SocketAddr,
    load: Arc<Mutex<DemoLoad>>,
}

struct DemoLoad {
    sessions: Sessions,
    meter: Meter,
    egress: f64,
    peak: f64,
    is_down: bool,
}

/// Starts the four. One without footprints advertises nothing.
pub(super) async fn start() -> std::io::Result<Vec<DemoDcdn>> {
    let cidr = |blocks: &[&str]| json!([{"footprint-type": "ipv4cidr", "footprint-value": blocks}]);
    let named = json!([{"footprint-type": "named", "footprint-value": ["/footprints/us"]}]);
    let plans = [
        ("metro", "a named footprint", 1e9, named),
        ("east", "prefixes", 3e9, cidr(&["192.0.2.0/24", "198.18.0.0/15"])),
        ("big", "advertises nothing", 4e9, Value::Null),
        ("west", "takes what spills", 2e9, cidr(&["0.0.0.0/0"])),
    ];
    let mut dcdns = Vec::new();
    for (name, about, hard, footprints) in plans {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let meter = Meter::new(GRANULARITY, LATENCY, None, 0.0);
        let load = Arc::new(Mutex::new(DemoLoad {
            sessions: Sessions::default(),
            meter,
            egress: 0.0,
            peak: 0.0,
            is_down: false,
        }));
        let (advertised, measured) = (advertisement(name, hard, &footprints), load.clone());
        let probed = load.clone();
        let health = async move || {
            if lock(&probed).is_down { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
        };
        let routes = Router::new()
            .route("/health", get(health))
            .route("/advertisement", get(async move || Json(advertised)))
            .route(
                "/telemetry",
                get(async move || Json(json!({"egress": lock(&measured).meter.read()}))),
            )
            .route("/footprints/us", get(async || Json(hierarchy())))
            .route(
                "/footprints/us/new-york",
                get(async || Json(hierarchy()["subfootprints"][0].take())),
            )
            .route("/geofeed.csv", get(async || GEOFEED));
        dcdns.push(DemoDcdn {
            name,
            about,
            hard,
            advertises: !footprints.is_null(),
            address: listener.local_addr()?,
            load,
        });
        tokio::spawn(axum::serve(listener, routes).into_future());
    }
    Ok(dcdns)
}

impl DemoDcdn {
    pub(super) fn admit(&self, ends_in: f64) {
        lock(&self.load).sessions.start(ends_in);
    }

    pub(super) fn set_down(&self, is_down: bool) {
        lock(&self.load).is_down = is_down;
    }

    pub(super) fn end_second(&self) {
        let load = &mut *lock(&self.load);
        load.sessions.advance();
        load.egress = load.sessions.present() * BITRATE;
        load.peak = load.peak.max(load.egress);
        load.meter.record(load.egress);
    }

    /// True egress now, and at its highest.
    pub(super) fn egress(&self) -> (f64, f64) {
        let load = lock(&self.load);
        (load.egress, load.peak)
    }

    /// The hint is a rough guess, as an operator's would be.
    pub(super) fn configuration(&self) -> String {
        let Self { name, address, hard, .. } = self;
        let terms = match self.advertises {
            true => format!(
                r#"
                advertisement = "http://{address}/advertisement"
                telemetry = [{{ source = "all", interval = "500ms" }}]
                "#
            ),
            false => format!(
                r#"
                advertises = false
                target = "cdn.{name}.example"
                telemetry = [{{ source = "all", url = "http://{address}/telemetry", interval = "500ms" }}]
                limit = [{{ type = "egress", hard = {hard}, soft = {}, source = "all", granularity = {GRANULARITY}, latency = {LATENCY} }}]
                "#,
                0.8 * hard
            ),
        };
        format!(
            r#"
            [[dcdn]]
            name = "{name}"
            hint = [{{ limit-type = "egress", cost = 4.5e6, duration = "4s" }}]
            health = {{ url = "http://{address}/health", interval = "250ms", rise = 2 }}
            {terms}
            "#
        )
    }
}

fn advertisement(name: &str, hard: f64, footprints: &Value) -> Value {
    let host = format!("cdn.{name}.example");
    let capabilities = [
        ("FCI.DeliveryProtocol", json!({"delivery-protocols": ["http/1.1", "https/1.1"]})),
        (
            "FCI.RedirectTarget",
            json!({"http-target": {"host": host}, "dns-target": {"host": host}}),
        ),
        (
            "FCI.CapacityLimits",
            json!({"limits": [{
                "id": format!("{name}-egress"),
                "limit-type": "egress",
                "maximum-hard": hard as u64,
                "maximum-soft": (hard * 0.8) as u64,
                "telemetry-source": {"id": "all", "metric": "egress"},
            }]}),
        ),
        (
            "FCI.Telemetry",
            json!({"sources": [{
                "id": "all",
                "type": "generic",
                "metrics": [{"name": "egress", "time-granularity": GRANULARITY, "latency": LATENCY}],
                "configuration": {"url": "/telemetry"},
            }]}),
        ),
    ];
    let capabilities = capabilities.map(|(kind, value)| json!({"capability-type": kind, "capability-value": value, "footprints": footprints}));
    json!({ "capabilities": capabilities })
}

/// Half of the viewers, placed by the dCDN's own geofeed.
fn hierarchy() -> Value {
    let expires = humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(3600))
        .to_string();
    let footprint = |name: &str, expression: &str| {
        json!({
            "footprint-name": name,
            "footprint-uri": format!("/footprints/{name}"),
            "footprint-expires": expires,
            "footprint-def": {
                "footprint-type": "expr",
                "footprint-value": [expression],
                "footprint-source": [{
                    "footprint-source-type": "rfc8805",
                    "footprint-source-uri": "/geofeed.csv",
                    "footprint-source-footprint-type": ["country", "subdivisioncode"],
                }],
            },
        })
    };
    let mut parent =
        footprint("us", "$ep.country == 'us' and not $ep.ipv4addr ipmatch '198.18.255/24'");
    parent["subfootprints"] = json!([footprint("us/new-york", "$ep.subdivision == 'us-ny'")]);
    parent
}

fn lock(load: &Mutex<DemoLoad>) -> MutexGuard<'_, DemoLoad> {
    load.lock().unwrap_or_else(PoisonError::into_inner)
}

const GEOFEED: &str =
    "198.18.0.0/16,US,,,\n198.18.0.0/18,US,US-NY,New York,\n198.19.0.0/16,CA,,,\n";
