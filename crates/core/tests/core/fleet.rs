//! Routers that share budgets, on simulated time.

use std::collections::HashMap;

use serde_json::json;
use ucdn_core::{FleetLink, FleetUpdate, Request};

use crate::world::*;

struct Fleet {
    routers: [(Running, FleetLink); 2],
    /// `None` while the store is lost.
    totals: Option<HashMap<String, i64>>,
    /// How many totals were exchanged in the last round.
    exchanged: usize,
    rng: fastrand::Rng,
}

impl Fleet {
    /// Of so many limits of 800 requests a second, the first covers the clients.
    fn new(count: usize) -> Self {
        let budget = json!({"limit-type": "requests", "maximum-soft": 800, "maximum-hard": 1000});
        let all = (0..count).map(|at| limits([budget.clone()], [cidr(&format!("10.{at}.0.0/16"))]));
        let world = World::new().dcdn("a", all);
        let routers = [(); 2].map(|()| {
            let mut running = world.start();
            running.controller.update_fleet(FleetUpdate::joining(2));
            (running, FleetLink::new(2))
        });
        Self {
            routers,
            totals: Some(HashMap::new()),
            exchanged: 0,
            rng: fastrand::Rng::with_seed(1),
        }
    }

    /// Returns what each admits per second at the end.
    fn play(&mut self, rates: [u32; 2], seconds: u32) -> [f64; 2] {
        let mut admitted = [0.0; 2];
        for tick in 0..seconds * 10 {
            for (at, (running, link)) in self.routers.iter_mut().enumerate() {
                for _ in 0..rates[at] / 10 {
                    let request =
                        Request::http([10, 0, self.rng.u8(..), self.rng.u8(..)].into(), HOST);
                    let is_admitted = running.snapshot.decide(&request).unwrap().dcdn().is_some();
                    admitted[at] += f64::from(is_admitted && tick >= (seconds - 2) * 10) / 2.0;
                }
                running.advance(0.1);
                let news = match &mut self.totals {
                    _ if tick % 3 > 0 => None,
                    None => Some(link.lost()),
                    Some(totals) => {
                        let amounts =
                            link.outgoing(&running.controller.view(running.now), running.now);
                        self.exchanged = amounts.len();
                        let add = |(name, amount)| {
                            *totals.entry(name).and_modify(|it| *it += amount).or_insert(amount)
                        };
                        link.incoming(Vec::from_iter(amounts.into_iter().map(add)))
                    }
                };
                news.into_iter().for_each(|news| running.controller.update_fleet(news));
            }
        }
        admitted
    }
}

#[test]
fn a_standby_takes_an_even_part_when_traffic_fails_over_with_the_store_lost() {
    let mut fleet = Fleet::new(1);
    assert!(fleet.play([3000, 0], 12)[0] > 750.0);
    fleet.totals = None;
    fleet.play([3000, 0], 3);
    let [_, standby] = fleet.play([0, 3000], 8);
    assert!((370.0..430.0).contains(&standby), "{standby}");
}

#[test]
fn a_crowd_with_the_store_lost_does_not_make_the_parts_add_up_to_more() {
    let mut fleet = Fleet::new(1);
    fleet.play([900, 100], 12);
    fleet.totals = None;
    let all: f64 = fleet.play([4500, 500], 10).iter().sum();
    assert!((740.0..860.0).contains(&all), "{all}");
}

#[test]
fn of_many_limits_the_one_that_fills_is_one_budget_and_the_rest_take_turns() {
    let mut fleet = Fleet::new(200);
    fleet.play([0, 0], 10);
    assert_eq!(fleet.exchanged, 3 + 2 * 4);
    let [large, small] = fleet.play([3000, 1000], 7);
    assert!((560.0..640.0).contains(&large) && (170.0..230.0).contains(&small), "{large} {small}");
    assert_eq!(fleet.exchanged, 3 + 2 * 5);
}

#[test]
fn a_router_of_release_0_1_is_known_by_the_one_clock_that_it_keeps() {
    let mut fleet = Fleet::new(1);
    fleet.play([0, 0], 5);
    assert!(!fleet.routers[0].1.has_older_routers());
    for _ in 0..2 {
        *fleet.totals.as_mut().unwrap().get_mut("milliseconds").unwrap() += 2000;
        fleet.play([0, 0], 2);
    }
    assert!(fleet.routers[0].1.has_older_routers());
    fleet.play([0, 0], 15);
    assert!(!fleet.routers[0].1.has_older_routers());
}
