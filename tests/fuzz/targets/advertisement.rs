//! Whatever parses must compile, decide, and read the same after being written back.
#![no_main]

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Advertisement, NamedFootprints, alto};
use ucdn_core::{
    CompiledDcdn, Controller, DcdnPolicy, DcdnPreference, Documents, Preferences, Request,
    ServicePolicy, Tables, Weights,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = (alto::Entry::parse(bytes), alto::NetworkMap::parse(bytes), NamedFootprints::parse(bytes));
    let Ok(parsed) = Advertisement::parse(bytes) else { return };
    let written = serde_json::to_vec(&parsed.value).unwrap();
    let again = Advertisement::parse(&written).unwrap().value;
    assert_eq!(decide(parsed.value), decide(again));
});

fn decide(advertisement: Advertisement) -> Option<String> {
    let services: Arc<[_]> = [ServicePolicy::new(vec!["a".into()], "f".parse().unwrap())].into();
    let policy = Arc::new(DcdnPolicy { target: "t".parse().ok(), ..DcdnPolicy::new("d") });
    let compiled =
        CompiledDcdn::new(policy, &services, Documents::from(advertisement), &[]).ok()?;
    let preferences = Preferences { dcdns: vec![DcdnPreference::new("d")], routes: vec![vec![]] };
    let weights = Weights::new(services.clone(), preferences);
    let tables = Tables::link(services, vec![Arc::new(compiled)], 0).ok()?;
    let mut controller = Controller::new(Arc::new(tables), weights, Duration::ZERO);
    let snapshot = controller.tick(Duration::from_secs(1));
    let request = Request::http([192, 0, 2, 7].into(), "a");
    snapshot.explain(&request, &controller.view(Duration::ZERO)).unwrap().location
}
