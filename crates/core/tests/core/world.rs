//! Builds advertisements and puts them in service, so that a test is a few lines.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Advertisement, MetricRef};
use serde_json::{Value, json};
use ucdn_core::*;

pub(crate) const HOST: &str = "video.example.com";
pub(crate) const START: Duration = Duration::from_secs(1_000_000);

pub(crate) struct World {
    pub(crate) services: Vec<ServicePolicy>,
    /// For the first services, the tiers of each route.
    pub(crate) tiers: Vec<Vec<Tiers>>,
    pub(crate) overrides: Vec<Override>,
    pub(crate) preferred: Vec<DcdnPreference>,
    pub(crate) geo: Vec<GeoSource>,
    pub(crate) dcdns: Vec<(DcdnPolicy, Documents)>,
}

pub(crate) struct Running {
    pub(crate) controller: Controller,
    pub(crate) snapshot: Snapshot,
    pub(crate) now: Duration,
}

impl World {
    pub(crate) fn new() -> Self {
        Self {
            services: vec![service(HOST)],
            tiers: vec![Vec::new()],
            overrides: Vec::new(),
            preferred: Vec::new(),
            geo: Vec::new(),
            dcdns: Vec::new(),
        }
    }

    pub(crate) fn geo(mut self, data: impl AsRef<[u8]>) -> Self {
        let name = format!("geo {}", self.geo.len());
        self.geo.push(GeoTable::parse(&name, data.as_ref()).unwrap().value.into());
        self
    }

    /// Its target is `cdn.NAME.example`.
    pub(crate) fn dcdn(
        mut self,
        name: &str,
        capabilities: impl IntoIterator<Item = Value>,
    ) -> Self {
        let document = json!({ "capabilities": Value::from_iter(capabilities) }).to_string();
        let advertisement = Advertisement::parse(document.as_bytes()).unwrap().value;
        let policy = DcdnPolicy {
            target: format!("cdn.{name}.example").parse().ok(),
            ..DcdnPolicy::new(name)
        };
        self.preferred.push(DcdnPreference::new(name));
        self.dcdns.push((policy, advertisement.into()));
        self
    }

    /// Changes the dCDN that was added last.
    pub(crate) fn with(mut self, change: impl FnOnce(&mut DcdnPolicy, &mut Documents)) -> Self {
        let (policy, documents) = self.dcdns.last_mut().unwrap();
        change(policy, documents);
        self
    }

    /// Sets the priority and the weight of the dCDN that was added last.
    pub(crate) fn ranked(mut self, priority: u32, weight: f64) -> Self {
        let last = self.preferred.last_mut().unwrap();
        (last.priority, last.weight) = (priority, weight);
        self
    }

    pub(crate) fn weights(&self) -> Weights {
        let mut routes = self.tiers.clone();
        routes.resize(self.services.len(), Vec::new());
        Weights::new(
            self.services.clone().into(),
            Preferences { dcdns: self.preferred.clone(), routes },
        )
    }

    pub(crate) fn compile(&self, at: usize) -> Result<CompiledDcdn, TooComplex> {
        let (policy, documents) = self.dcdns[at].clone();
        CompiledDcdn::new(Arc::new(policy), &self.services, documents, &self.geo)
    }

    pub(crate) fn tables(&self) -> Arc<Tables> {
        let dcdns = (0..self.dcdns.len()).map(|at| Arc::new(self.compile(at).unwrap()));
        let scopes = OverrideScopes::of(&self.overrides)
            .with_price_regions(self.dcdns.iter().map(|it| &it.0));
        let routes = Arc::new(RouteMap::new(&self.services, &scopes, &self.geo).unwrap());
        Arc::new(
            Tables::link_with(routes, self.services.clone().into(), dcdns.collect(), 4).unwrap(),
        )
    }

    pub(crate) fn start(&self) -> Running {
        self.start_at(START)
    }

    pub(crate) fn start_at(&self, now: Duration) -> Running {
        let mut controller = Controller::new(self.tables(), self.weights(), now);
        controller.set_overrides(self.overrides.clone().into());
        Running { snapshot: controller.tick(now), controller, now }
    }
}

impl Running {
    pub(crate) fn install(&mut self, world: &World) {
        self.controller.install(world.tables(), world.weights());
    }

    /// From now on, in place of any other overrides.
    pub(crate) fn order(&mut self, actions: impl IntoIterator<Item = Action>) {
        let orders = actions.into_iter().map(|action| Override::new("order", self.now, action));
        self.controller.set_overrides(orders.collect());
    }

    pub(crate) fn advance(&mut self, seconds: f64) {
        self.now += Duration::from_secs_f64(seconds);
        self.snapshot = self.controller.tick(self.now);
    }

    /// Reports a metric of the source `s`, which is polled every second.
    pub(crate) fn try_report(
        &mut self,
        dcdn: &str,
        metric: &str,
        value: f64,
        sampled_at: Option<Duration>,
    ) -> Result<(), ReadingError> {
        let cadence = Cadence::every(Duration::from_secs(1));
        let outcome = self.controller.report(
            dcdn,
            &MetricRef::new("s", metric),
            Reading { value, sampled_at, cadence },
            self.now,
        );
        self.advance(0.0);
        outcome
    }

    pub(crate) fn report(&mut self, dcdn: &str, metric: &str, value: f64) {
        self.try_report(dcdn, metric, value, None).unwrap();
    }

    /// The dCDN that takes an HTTPS request, or else the reason.
    pub(crate) fn route(&self, client: &str) -> String {
        self.answer(&Request::http(ip(client), HOST))
    }

    pub(crate) fn answer(&self, request: &Request<'_>) -> String {
        let decision = self.snapshot.preview(request).unwrap();
        decision.dcdn().unwrap_or(decision.reason().as_str()).to_owned()
    }

    /// The part of many clients that a dCDN takes.
    pub(crate) fn share_of(&self, dcdn: &str) -> f64 {
        clients(20_000).filter(|&client| self.answer(&Request::http(client, HOST)) == dcdn).count()
            as f64
            / 20_000.0
    }

    /// All that it has learned, by way of the stored form.
    pub(crate) fn stored(&mut self) -> LearnedState {
        let mut learned = self.controller.learned();
        for model in learned.models.values_mut() {
            *model =
                Arc::new(Model::from_bytes(model.recorded_until(), &model.to_bytes()).unwrap());
        }
        learned.notes =
            serde_json::from_str(&serde_json::to_string(&learned.notes).unwrap()).unwrap();
        learned
    }

    pub(crate) fn limit(&self, at: usize) -> LimitView {
        self.controller.view(self.now).describe().remove(0).limits.remove(at)
    }
}

pub(crate) fn service(host: &str) -> ServicePolicy {
    ServicePolicy::new(vec![host.into()], "edge.example.net".parse().unwrap())
}

pub(crate) fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Consecutive addresses, the hardest case for a hash.
pub(crate) fn clients(count: u32) -> impl Iterator<Item = IpAddr> + Clone {
    (0..count).map(|offset| Ipv4Addr::from(0xc612_0000 + offset).into())
}

pub(crate) fn footprint(kind: &str, values: impl serde::Serialize) -> Value {
    json!({"footprint-type": kind, "footprint-value": values})
}

pub(crate) fn cidr(block: &str) -> Value {
    footprint(if block.contains(':') { "ipv6cidr" } else { "ipv4cidr" }, [block])
}

pub(crate) fn capability(
    kind: &str,
    value: Value,
    footprints: impl IntoIterator<Item = Value>,
) -> Value {
    json!({"capability-type": kind, "capability-value": value, "footprints": Value::from_iter(footprints)})
}

pub(crate) fn delivery(footprints: impl IntoIterator<Item = Value>) -> Value {
    capability(
        "FCI.DeliveryProtocol",
        json!({"delivery-protocols": ["http/1.1", "https/1.1"]}),
        footprints,
    )
}

pub(crate) fn limits(
    limits: impl IntoIterator<Item = Value>,
    footprints: impl IntoIterator<Item = Value>,
) -> Value {
    capability("FCI.CapacityLimits", json!({ "limits": Value::from_iter(limits) }), footprints)
}

/// An egress limit from 80 to 100 with its usage inline.
pub(crate) fn at_usage(current: u64) -> Value {
    json!({"limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": current})
}

/// A limit from 80 to 100, measured by a metric of the source `s`.
pub(crate) fn measured(kind: &str, metric: &str) -> Value {
    json!({"limit-type": kind, "maximum-soft": 80, "maximum-hard": 100, "telemetry-source": {"id": "s", "metric": metric}})
}
