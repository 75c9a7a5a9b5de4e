//! The meter against the true volume.

use ucdn_billing::*;

use crate::world::*;

fn true_volume(from: f64, until: f64) -> f64 {
    (0..((until - from) / 10.0) as u32)
        .map(|it| 10.0 * demand(from + 10.0 * f64::from(it) + 5.0))
        .sum()
}

/// Three routers poll at their own times. Each is down by itself now and then, all are for half a day and
/// for some shorter times, and they exchange pages once an hour.
#[test]
fn a_fleet_counts_each_length_of_month_once_across_restarts_and_gaps() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (section, start, end) in [
        ("price = 1", "2027-02-01T00:00:00Z", "2027-03-01T00:00:00Z"),
        (
            "price = 1, time-zone = 'Asia/Kathmandu'",
            "2028-02-01T00:00:00+05:45",
            "2028-03-01T00:00:00+05:45",
        ),
        ("price = 1, period-start = 31", "2027-03-31T00:00:00Z", "2027-04-30T00:00:00Z"),
        (
            "price = 1, period-start = 15, time-zone = 'America/New_York'",
            "2027-10-15T00:00:00-04:00",
            "2027-11-15T00:00:00-05:00",
        ),
    ] {
        let (terms, start, end) = (terms(&[section]), time(start), time(end));
        let mut routers = [(); 3].map(|()| Router::new(&terms));
        let mut gaps = Vec::from_iter([12.0, 3.0, 1.0, 0.3].map(|hours| {
            let from = start + DAY + rng.f64() * 25.0 * DAY;
            from..from + hours * HOUR
        }));
        gaps.push(end - 600.0..end + 900.0);
        for hour in -24..((end - start) / HOUR) as i32 + 24 {
            for (router, phase) in routers.iter_mut().zip([0.0, 77.0, 190.0]) {
                let is_down = rng.f64() < 0.1;
                if is_down {
                    router.restart();
                }
                for step in (1..=12).filter(|_| !is_down) {
                    let now = start + f64::from(hour) * HOUR + f64::from(step) * 300.0 - phase;
                    if !gaps.iter().any(|it| it.contains(&now)) {
                        router.read(now, 300.0, &[demand(now - 150.0) * (0.97 + 0.06 * rng.f64())]);
                    }
                }
            }
            let [one, other] =
                routers.get_disjoint_mut([0, 1].map(|it| (hour + 24 + it) as usize % 3)).unwrap();
            one.merge(&other.state);
        }
        for at in [[0, 1], [0, 2], [1, 0], [2, 0]] {
            let [one, other] = routers.get_disjoint_mut(at).unwrap();
            one.merge(&other.state);
        }
        assert!(routers.iter().all(|it| it.state.digests() == routers[0].state.digests()));
        let bill = |period| routers[1].status(end + DAY, period).dcdns.remove(0);
        let (previous, current) = (bill(BillingPeriod::Previous), bill(BillingPeriod::Current));
        assert_within(previous.bytes, true_volume(start, end), 0.002);
        assert_within(current.bytes, true_volume(end, end + DAY), 0.005);
        assert_eq!((time(&previous.period_start), time(&previous.period_end)), (start, end));
        assert_eq!(previous.meter, MeterState::Estimated);
        assert!((12.0 * HOUR..24.0 * HOUR).contains(&previous.estimated_seconds), "{previous:?}");
    }
}

#[test]
fn a_meter_that_starts_in_mid_month_says_so_until_it_has_the_vendors_figure() {
    let terms =
        terms(&["price = 1, commit = '1 PB', prices = [{ footprints = ['br'], price = 2 }]"]);
    let (mut router, start) = (Router::new(&terms), time("2027-01-15T00:00:00Z"));
    let now = start + 2.0 * DAY;
    assert_eq!(router.status(now, BillingPeriod::Current).dcdns[0].meter, MeterState::Empty);
    (1..=576).for_each(|it| router.read(start + 300.0 * f64::from(it), 300.0, &[1e6]));
    let bill = |router: &Router<'_>| router.status(now, BillingPeriod::Current).dcdns.remove(0);
    let partial = bill(&router);
    assert_eq!(
        (partial.meter, partial.bytes, partial.commit_at_risk),
        (MeterState::Partial, 2e6 * DAY, false)
    );
    assert!(partial.held.unwrap().contains("not known"));

    let figure = |given_at, bytes| VendorFigure {
        dcdn: "a".into(),
        at: start + DAY,
        given_at,
        bytes,
        regions: [("br".into(), 1e12)].into(),
    };
    let mut other = Router::new(&terms);
    router.state.set_figure(&terms.contracts[0], figure(now - 9.0, Some(7e12)));
    other.state.set_figure(&terms.contracts[0], figure(now - 5.0, Some(5e12)));
    router.merge(&other.state);
    let set = bill(&router);
    assert_eq!(
        (set.meter, set.bytes, set.commit_at_risk),
        (MeterState::Measured, 5e12 + 1e6 * DAY, true)
    );
    assert_eq!(set.regions[1].bytes, 1e12);

    router.state.set_figure(&terms.contracts[0], figure(now, None));
    router.merge(&other.state);
    assert_eq!(bill(&router).meter, MeterState::Partial);
}

#[test]
fn old_and_damaged_records_are_dropped() {
    let terms = terms(&["price = 1"]);
    let (mut router, now) = (Router::new(&terms), time("2027-01-01T01:00:00Z"));
    router.read(now, HOUR, &[1.0]);
    for span in [
        r#""from": 1798761600, "until": 1798762500, "seconds": 901, "parts": [{"bytes": -5, "shifted": 0}]"#,
        r#""from": 1798761600, "until": 1798769999, "seconds": 5000, "parts": []"#,
        r#""from": 1e300, "until": 1e301, "seconds": 1, "parts": []"#,
    ] {
        router
            .state
            .merge(serde_json::from_str(&format!(r#"{{"day": {{"a": [{{{span}}}]}}}}"#)).unwrap());
    }
    assert_eq!(router.status(now, BillingPeriod::Current).dcdns[0].bytes, HOUR);
    router.state.forget_old(now + 69.0 * DAY);
    assert_eq!(router.state.digests().len(), 1);
    router.state.forget_old(now + 71.0 * DAY);
    assert_eq!(router.state.digests().len(), 0);
}

/// `b` has a third of the viewers, and traffic that others route. In its gap come a match and a drain of `a`.
#[test]
fn a_long_gap_follows_our_own_decisions() {
    let terms = terms(&["price = 1", "price = 1"]);
    let (start, mut routers) =
        (time("2027-01-01T00:00:00Z"), [(); 2].map(|()| Router::new(&terms)));
    let gap = start + 7.0 * DAY..start + 9.0 * DAY;
    for now in (1..=10 * 288).map(|it| start + 300.0 * f64::from(it)) {
        let is_in = |hours: std::ops::Range<f64>| hours.contains(&((now - gap.start) / HOUR));
        let rate = demand(now) * if is_in(2.0..6.0) { 8.0 } else { 1.0 };
        let (clients, share) = match is_in(20.0..40.0) {
            true => (group(1, &[('b', 1.0)]), 1.0),
            false => (group(0, &[('a', 2.0 / 3.0), ('b', 1.0 / 3.0)]), 1.0 / 3.0),
        };
        let rates = [(1.0 - share) * rate, share * rate + 2e8];
        for (router, is_whole) in routers.iter_mut().zip([true, !gap.contains(&now)]) {
            router.state.count_decisions(0, now, vec![(clients.clone(), rate / 1e6)]);
            router.read(now, 300.0, &rates[..if is_whole { 2 } else { 1 }]);
        }
    }
    let [whole, estimated] =
        routers.map(|it| it.status(start + 10.0 * DAY, BillingPeriod::Current).dcdns.remove(1));
    assert_within(estimated.bytes, whole.bytes, 0.001);
    assert!(estimated.estimated_bytes > 0.1 * whole.bytes, "{estimated:?}");
}
