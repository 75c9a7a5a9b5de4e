//! What a scenario says that can be run, but is unlikely to be meant.

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Finding, LIMIT_TYPES};
use ucdn_core::Mode;

use super::values::Period;
use super::{DcdnSpec, Scenario, ScenarioLimit, ServiceSpec};

impl Scenario {
    /// How its files were read, and what is unlikely to be meant.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for service in &self.services {
            findings.extend(service.demand.findings(self.duration.0));
            let place = format!("service {}", quote(&service.name));
            findings.extend(self.of_service(service).map(|it| Finding::warning(&place, it)));
        }
        for dcdn in &self.dcdns {
            let place = format!("dcdn {}", quote(&dcdn.name));
            findings.extend(dcdn.limits.iter().filter_map(|it| misspelt_type(&place, it)));
            findings.extend(self.of_dcdn(dcdn).into_iter().map(|it| Finding::warning(&place, it)));
        }
        for it in self.overrides.iter() {
            let fault = self.never_at("it", Some(it.from.as_secs_f64()));
            findings.extend(
                fault.map(|fault| Finding::warning(format!("override {}", quote(&it.name)), fault)),
            );
        }
        let routers = &self.routers;
        let faults = [
            self.never_in("fleet-outage", routers.fleet_outage),
            self.never_at("replace-at", routers.replace_at.map(|it| it.0)),
            (routers.fleet_outage.is_some() && !routers.fleet)
                .then(|| "fleet-outage has no effect without fleet = true".into()),
        ];
        findings.extend(faults.into_iter().flatten().map(|it| Finding::warning("routers", it)));
        findings
    }

    fn of_service(&self, service: &ServiceSpec) -> impl Iterator<Item = &'static str> {
        let mut hinted =
            self.services.iter().filter(|it| it.name == service.name && !it.hint.is_empty());
        let is_overruled = !service.hint.is_empty()
            && hinted.next().is_some_and(|first| first.hint != service.hint);
        let faults = [
            (is_overruled, "it has unlike hints, and only the first counts"),
            (
                service.audience.mode != Mode::Dns && service.audience.describes_resolvers(),
                "resolvers, resolver-skew and dns-ttl have no effect without mode = \"dns\"",
            ),
        ];
        faults.into_iter().filter_map(|(holds, fault)| holds.then_some(fault))
    }

    fn of_dcdn(&self, dcdn: &DcdnSpec) -> Vec<String> {
        let of_limits = dcdn.limits.iter().flat_map(|limit| {
            [
                self.never_in("outage", limit.outage),
                self.never_at("limit-change", limit.limit_change.map(|it| it.at.0)),
                self.never_at("cost-change", limit.cost_change.map(|it| it.at.0)),
                self.never_at("stuck", limit.stuck.map(|it| it.from.0)),
                self.never_at("wild", limit.wild.map(|it| it.at.0)),
                (limit.cost > limit.hard)
                    .then(|| "one viewer costs more than hard; is a unit missing?".into()),
            ]
        });
        of_limits.chain([self.never_in("down", dcdn.down)]).flatten().collect()
    }

    fn never_in(&self, key: &str, period: Option<Period>) -> Option<String> {
        let Period { from, until } = period?;
        let is_empty = until <= from;
        let empty = is_empty.then(|| format!("{key} never happens, since until is not after from"));
        empty.or_else(|| self.never_at(key, Some(from.0)))
    }

    fn never_at(&self, key: &str, time: Option<f64>) -> Option<String> {
        (time? >= self.duration.0).then(|| format!("{key} never happens, since the run ends first"))
    }
}

fn misspelt_type(place: &str, limit: &ScenarioLimit) -> Option<Finding> {
    let kind = Some(&*limit.limit_type).filter(|it| !LIMIT_TYPES.contains(it))?;
    let meant = nearest(kind, LIMIT_TYPES.iter().copied());
    let cure = meant.map(|it| format!("did you mean \"{it}\"?")).unwrap_or_default();
    let message = format!("{} is no registered limit type", quote(kind));
    Some(Finding::warning(place, message).with_cure(cure))
}
