//! A change of 1,000 overrides that set splits, up to the snapshot that has it, beside the link that it spares.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Advertisement, Area};
use ucdn_core::{
    Action, CompiledDcdn, Controller, DcdnPolicy, DcdnPreference, GeoTable, Override,
    OverrideScopes, Preferences, RouteMap, ServicePolicy, Tables, Weights,
};

use crate::Case;
use crate::workload::{FALLBACK, HOST, Table, advertisement};

const OVERRIDES: usize = 1000;

pub(crate) fn cases(table: &Table) -> [Case<'static>; 2] {
    let services: Arc<[_]> =
        [ServicePolicy::new(vec![HOST.into()], FALLBACK.parse().unwrap())].into();
    let geo = [GeoTable::parse("geo", table.geofeed().as_bytes()).unwrap().value.into()];
    let dcdns = Vec::from_iter(table.coverage(8, 6).iter().enumerate().map(|(at, countries)| {
        let policy =
            DcdnPolicy { target: "cdn.example".parse().ok(), ..DcdnPolicy::new(format!("d{at}")) };
        let document = advertisement(countries, 3, 10, |it| table.by_country(it));
        let documents = Advertisement::parse(document.as_bytes()).unwrap().value.into();
        Arc::new(CompiledDcdn::new(policy.into(), &services, documents, &geo).unwrap())
    }));
    let blocks = table.prefixes.iter().map(|it| it.0).filter(|it| it.addr().is_ipv4());
    let tier =
        |first| (first..8).step_by(2).map(|at| (format!("d{at}"), 1.0 + fastrand::f64())).collect();
    let overrides: Arc<[_]> = Arc::from_iter(blocks.take(OVERRIDES).map(|block| {
        let split = Action::Prefer {
            tiers: vec![tier(0), tier(1)],
            ramp: Duration::ZERO,
            moves_viewers: false,
        };
        let footprints = vec![Area::Ipv4(vec![block]).into()];
        Override { footprints, ..Override::new(&block.to_string(), Duration::ZERO, split) }
    }));
    let routes =
        Arc::new(RouteMap::new(&services, &OverrideScopes::of(&*overrides), &geo).unwrap());
    let preferred = (0..8).map(|at| DcdnPreference::new(format!("d{at}"))).collect();
    let configured =
        Weights::new(services.clone(), Preferences { dcdns: preferred, routes: vec![vec![]] });

    let link =
        move || Tables::link_with(routes.clone(), services.clone(), dcdns.clone(), 4).unwrap();
    let controller = RefCell::new(Controller::new(link().into(), configured, Duration::ZERO));
    let change = move || {
        let mut controller = controller.borrow_mut();
        controller.set_overrides(overrides.clone());
        black_box(controller.refresh(Duration::ZERO).unwrap());
    };
    [
        Case::new("weights/change 1,000 overrides", 1, change),
        Case::new("weights/link", 1, move || _ = black_box(link())),
    ]
}
