//! The estimate of quality, from reports to states.

use std::net::Ipv4Addr;
use std::time::Duration;

use ucdn_core::*;

use crate::world::*;

/// Network `n` is `n.0.0.0/8`, with the ASN `n`. Those from 20 are French, and the others German.
struct Audience {
    estimator: QualityEstimator,
    now: Duration,
}

/// A network, a dCDN, so many viewers, and their median throughput in Mbit/s.
type Group = (u8, &'static str, u32, f64);

fn cohort(network: u8) -> Cohort {
    Cohort {
        country: if network < 20 { "de" } else { "fr" }.parse().ok(),
        asn: Some(network.into()),
    }
}

fn report(client: u32, dcdn: &str, bits: f64) -> ViewerReport {
    let playback = Playback { throughput: Some(bits), ..Playback::default() };
    let report =
        ViewerReport::new(Ipv4Addr::from(client).into(), ViewerReport::session_id(dcdn), 10.0);
    report.says(playback, Some(DcdnId::of(dcdn))).sent_to(dcdn).steered_by(client.to_le_bytes())
}

impl Audience {
    fn new() -> Self {
        let rows = (1..40).map(|at| format!("{at}.0.0.0/8,{},{at}\n", cohort(at).country.unwrap()));
        let geo = World::new().geo(format!("network,country,asn\n{}", String::from_iter(rows))).geo;
        let mut estimator = QualityEstimator::default();
        estimator.set_dcdns(["a", "b"]);
        estimator.set_cohorts(CohortMap::new(&geo).into());
        Self { estimator, now: START }
    }

    /// All report every ten seconds. Each viewer has a /24 of its own, and up to 2.7 times more or less than the median.
    fn play(&mut self, seconds: u32, groups: &[Group]) -> &mut Self {
        for _ in 0..seconds / 10 {
            for &(network, dcdn, viewers, median) in groups {
                for at in 0..viewers {
                    let own = (2.0 * (f64::from(at) + 0.5) / f64::from(viewers) - 1.0).exp();
                    let client = u32::from(network) << 24 | at << 8 | u32::from(dcdn == "a");
                    self.estimator.report(report(client, dcdn, 1e6 * median * own), self.now);
                }
            }
            self.estimator.assess(self.now);
            self.now += Duration::from_secs(10);
        }
        self
    }

    /// Those of `a`.
    fn states<const N: usize>(&self, networks: [u8; N]) -> [&'static str; N] {
        networks.map(|it| self.estimator.view().of(cohort(it), "a").state.as_str())
    }
}

#[test]
fn a_network_without_viewers_follows_its_country_and_one_with_many_does_not() {
    let slow = |network| [(network, "a", 100, 2.0), (network, "b", 100, 6.0)];
    let even = |network| [(network, "a", 100, 6.0), (network, "b", 100, 6.0)];
    let groups = [slow(1), slow(2), even(3), even(20), even(21)].concat();
    assert_eq!(
        Audience::new().play(10, &groups).states([1, 3, 4, 20, 22]),
        ["degraded", "good", "degraded", "good", "good"]
    );
}

#[test]
fn one_network_does_not_speak_for_the_others_however_large_it_is() {
    let groups = [(1, "a", 5000, 0.02), (1, "b", 5000, 6.0), (2, "a", 15, 6.0), (2, "b", 15, 6.0)];
    assert_eq!(
        Audience::new().play(10, &groups).states([1, 2, 3, 20]),
        ["degraded", "good", "good", "unknown"]
    );
}

#[test]
fn nor_does_one_country_speak_for_the_world() {
    for viewers in [9, 500] {
        let groups = [(1, "a", viewers, 0.2), (1, "b", viewers, 6.0)];
        assert_eq!(Audience::new().play(10, &groups).states([20]), ["unknown"]);
    }
}

#[test]
fn those_whom_we_never_placed_cannot_outvote_the_few_who_test_a_dcdn() {
    let mut audience = Audience::new();
    for at in 0..250 {
        let lie = Playback { throughput: Some(1e5), has_stalled: true, ..Playback::default() };
        let report = ViewerReport::new(Ipv4Addr::new(1, 200, at, 1).into(), 0, 30.0);
        audience.estimator.report(report.says(lie, Some(DcdnId::of("a"))), START);
    }
    assert_eq!(audience.play(10, &[(1, "a", 10, 6.0), (1, "b", 190, 6.0)]).states([1]), ["good"]);
}

#[test]
fn the_first_to_speak_do_not_stand_for_a_crowd_that_has_just_come() {
    let mut audience = Audience::new();
    for at in 0..90 {
        let newcomer = ViewerReport::new(Ipv4Addr::new(1, 200, at, 1).into(), 0, 10.0);
        audience.estimator.report(newcomer.sent_to("a").steered_by([at]), START);
    }
    assert_eq!(audience.play(10, &[(1, "a", 20, 0.1), (1, "b", 20, 6.0)]).states([1]), ["unknown"]);
    assert_eq!(audience.play(10, &[]).states([1]), ["degraded"]);
}

#[test]
fn small_networks_are_measured_together() {
    let groups = Vec::from_iter((1..20).flat_map(|at| [(at, "a", 4, 2.0), (at, "b", 4, 6.0)]));
    assert_eq!(Audience::new().play(10, &groups).states([1]), ["degraded"]);
}

#[test]
fn a_dcdn_is_not_blamed_for_serving_the_slower_network() {
    let groups = [(1, "a", 900, 2.0), (1, "b", 100, 2.0), (2, "a", 100, 20.0), (2, "b", 900, 20.0)];
    assert_eq!(Audience::new().play(10, &groups).states([1, 2, 3]), ["good"; 3]);
}

#[test]
fn a_dcdn_that_has_every_viewer_is_compared_with_its_past_until_another_is_as_slow() {
    let mut audience = Audience::new();
    assert_eq!(audience.play(60, &[(1, "a", 500, 6.0)]).states([1]), ["good"]);
    assert_eq!(audience.play(10, &[(1, "a", 500, 3.0)]).states([1]), ["degraded"]);
    assert_eq!(audience.play(100, &[(1, "a", 500, 3.0), (1, "b", 200, 3.0)]).states([1]), ["good"]);
}

#[test]
fn throughput_beyond_what_is_sufficient_is_no_better() {
    let mut audience = Audience::new();
    audience.estimator.set_sufficient_throughput(16e6);
    assert_eq!(
        audience.play(10, &[(1, "a", 500, 30.0), (1, "b", 500, 90.0)]).states([1]),
        ["good"]
    );
}

#[test]
fn when_all_have_left_they_are_forgotten_and_the_demotion_ends() {
    let mut audience = Audience::new();
    audience.play(60, &[(1, "a", 100, 1.0), (1, "b", 100, 6.0)]).play(170, &[]);
    assert_eq!((audience.estimator.view().viewers(), audience.states([1])), (0, ["degraded"]));
    assert!(audience.play(500, &[]).estimator.assess(START + Duration::from_secs(750)).is_empty());
}

#[test]
fn few_of_those_who_claim_to_be_starved_are_moved() {
    let groups = [(1, "a", 1800, 6.0), (1, "b", 2000, 6.0), (2, "a", 200, 0.02)];
    assert_eq!(Audience::new().play(20, &groups).estimator.view().starved(), 20);
}

#[test]
fn a_vast_cohort_is_sampled_and_leaves_room_for_a_small_one() {
    let mut audience = Audience::new();
    for at in 0..400_000 {
        audience.estimator.report(report((1 << 24) + 40 * at, "b", 5e6), START);
    }
    audience.play(10, &[(2, "a", 100, 2.0), (2, "b", 100, 6.0)]);
    assert!((50_000..60_000).contains(&audience.estimator.view().viewers()));
    assert_eq!(audience.states([2]), ["degraded"]);
}

#[test]
fn a_viewer_who_reports_to_two_routers_counts_once_at_each() {
    let [mut one, mut other] = [(); 2].map(|()| Audience::new());
    assert_eq!(one.estimator.take_unshared(0), []);
    let groups = [(1, "a", 30, 2.0), (1, "b", 30, 6.0)];
    one.play(10, &groups)
        .estimator
        .take_unshared(100)
        .iter()
        .for_each(|it| other.estimator.merge(it, START));
    assert_eq!(other.play(10, &groups[..1]).states([1]), ["degraded"]);
    assert_eq!(other.estimator.view().of(cohort(1), "a").viewers, 30.0);
}
