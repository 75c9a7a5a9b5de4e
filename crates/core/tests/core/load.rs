//! Traffic for a limit from 80 to 100, on simulated time.

use std::net::IpAddr;

use ucdn_core::Request;

use crate::world::*;

pub(crate) fn one_limit() -> World {
    World::new().dcdn("a", [limits([measured("egress", "m")], [])])
}

/// Offers `rate` requests a second for some seconds, to a dCDN at which each costs 0.1 for a
/// second. Returns the rate admitted in the last second.
pub(crate) fn drive(running: &mut Running, rate: u32, seconds: u32, reports: bool) -> f64 {
    let mut rng = fastrand::Rng::with_seed(running.now.as_secs());
    let mut admitted = 0.0;
    for _ in 0..seconds {
        admitted = 0.0;
        for _ in 0..10 {
            for _ in 0..rate / 10 {
                let request = Request::http(rng.u32(..).to_be_bytes().into(), HOST);
                admitted += f64::from(running.snapshot.decide(&request).unwrap().dcdn().is_some());
            }
            running.advance(0.1);
        }
        if reports {
            running.report("a", "m", admitted * 0.1 * (0.99 + 0.02 * rng.f64()));
        }
    }
    admitted
}

pub(crate) fn learned(world: &World) -> Running {
    let mut running = world.start();
    running.report("a", "m", 0.0);
    drive(&mut running, 300, 30, true);
    assert!(running.limit(0).forecast.is_some());
    running
}

/// Some clients of one kind.
#[derive(Clone, Copy)]
pub(crate) struct Clients {
    pub(crate) host: &'static str,
    pub(crate) per_second: u32,
    /// What each adds, for a second.
    pub(crate) cost: f64,
    /// When set, every request is from here.
    pub(crate) address: Option<IpAddr>,
    pub(crate) has_session_keys: bool,
}

impl Clients {
    pub(crate) fn new(per_second: u32, cost: f64) -> Self {
        Self { host: HOST, per_second, cost, address: None, has_session_keys: false }
    }
}

/// What the first dCDN was given in one second.
#[derive(Debug)]
pub(crate) struct Second {
    pub(crate) usage: f64,
    /// The part of each kind of client.
    pub(crate) parts: Vec<f64>,
}

/// Plays some seconds. `source` turns the usage of each into a reading, or into none.
pub(crate) fn play(
    running: &mut Running,
    kinds: &[Clients],
    seconds: u32,
    mut source: impl FnMut(f64) -> Option<f64>,
) -> Vec<Second> {
    let mut rng = fastrand::Rng::with_seed(running.now.as_secs());
    let mut play_one = || {
        let mut admitted = vec![0.0; kinds.len()];
        for _ in 0..10 {
            for (kind, admitted) in kinds.iter().zip(&mut admitted) {
                for _ in 0..kind.per_second / 10 {
                    let client = kind.address.unwrap_or_else(|| rng.u32(..).to_be_bytes().into());
                    let key =
                        if kind.has_session_keys { rng.u64(..).to_string() } else { String::new() };
                    let request = Request::http(client, kind.host).session_key(key);
                    *admitted +=
                        f64::from(running.snapshot.decide(&request).unwrap().dcdn() == Some("a"));
                }
            }
            running.advance(0.1);
        }
        let usage = kinds.iter().zip(&admitted).map(|(kind, count)| kind.cost * count).sum::<f64>();
        let reading = source(usage * (0.99 + 0.02 * rng.f64()));
        reading.into_iter().for_each(|value| running.report("a", "m", value));
        let parts =
            kinds.iter().zip(admitted).map(|(kind, count)| count / f64::from(kind.per_second));
        Second { usage, parts: parts.collect() }
    };
    (0..seconds).map(|_| play_one()).collect()
}

pub(crate) fn peak(seconds: &[Second]) -> f64 {
    seconds.iter().map(|second| second.usage).fold(0.0, f64::max)
}

/// The mean usage of the last five.
pub(crate) fn settled(seconds: &[Second]) -> f64 {
    seconds.iter().rev().take(5).map(|second| second.usage).sum::<f64>() / 5.0
}

/// The mean part of one kind of client.
pub(crate) fn part(seconds: &[Second], kind: usize) -> f64 {
    seconds.iter().map(|second| second.parts[kind]).sum::<f64>() / seconds.len() as f64
}
