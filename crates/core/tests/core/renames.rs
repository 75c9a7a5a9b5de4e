//! What has been learned follows a service or a dCDN to its new name.

use ucdn_core::ServicePolicy;

use crate::load::*;
use crate::world::*;

const SECOND: &str = "second.example.com";
const NEW: &str = "new.example.com";

fn with(name: Option<&str>, hosts: &[&str]) -> World {
    let mut world = one_limit();
    let hosts = hosts.iter().map(|it| it.to_string()).collect();
    world.services[0] =
        ServicePolicy { given_name: name.map(String::from), hosts, ..service(HOST) };
    world
}

/// The service and the basis of each account, after a second of traffic to one host.
fn accounts(running: &mut Running, host: &'static str) -> Vec<(String, &'static str)> {
    running.report("a", "m", 30.0);
    play(running, &[Clients { host, ..Clients::new(300, 0.1) }], 1, |_| None);
    running.limit(0).accounts.into_iter().map(|it| (it.service, it.basis)).collect()
}

#[test]
fn a_reload_keeps_the_model_of_a_service_by_its_name_or_its_hosts() {
    for (name_before, name, hosts, shown) in [
        (None, None, &[NEW, HOST, SECOND][..], NEW),
        (None, None, &[SECOND], SECOND),
        (None, Some("live"), &[HOST], "live"),
        (Some("live"), Some("live"), &[NEW], "live"),
        (Some("live"), Some("sport"), &[NEW, SECOND], "sport"),
        (Some("live"), None, &[SECOND, HOST], SECOND),
    ] {
        let mut running = learned(&with(name_before, &[HOST, SECOND]));
        running.controller.store_all_models();
        running.install(&with(name, hosts));
        assert_eq!(accounts(&mut running, hosts[0]), [(shown.into(), "learned")]);
    }
}

#[test]
fn a_restart_keeps_it_while_the_host_that_named_it_is_listed() {
    for (name, shown) in [(None, NEW), (Some("live"), "live")] {
        let mut before = learned(&one_limit());
        let mut running = with(name, &[NEW, HOST]).start_at(before.now);
        running.controller.restore(&mut before.stored(), before.now);
        assert_eq!(accounts(&mut running, NEW), [(shown.into(), "learned")]);
    }
}

#[test]
fn a_service_with_nothing_in_common_learns_for_itself() {
    let mut running = learned(&one_limit());
    running.install(&with(None, &[NEW]));
    assert!(accounts(&mut running, NEW).contains(&(NEW.into(), "default")));
}

#[test]
fn a_service_that_is_split_leaves_its_model_with_the_part_that_keeps_its_name() {
    let mut running = learned(&with(None, &[HOST, SECOND]));
    let mut split = with(None, &[SECOND]);
    split.services.push(service(HOST));
    running.install(&split);
    assert_eq!(
        accounts(&mut running, SECOND),
        [(HOST.into(), "learned"), (SECOND.into(), "default")]
    );
}
