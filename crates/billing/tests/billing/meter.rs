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

/// A steady 1 GB a second, from some days into January until the 11th.
fn steady(terms: &Terms, days: f64) -> (Router<'_>, f64) {
    let (mut router, start) = (Router::new(terms), time("2027-01-01T00:00:00Z"));
    let ends = (1..=2880).map(|it| start + 300.0 * f64::from(it));
    ends.filter(|&it| it > start + days * DAY).for_each(|it| router.read(it, 300.0, &[1e9]));
    (router, start)
}

fn set(router: &mut Router<'_>, at: f64, bytes: f64, regions: &[(&str, f64)]) {
    let regions = regions.iter().map(|it| (it.0.into(), it.1)).collect();
    let figure = VendorFigure { dcdn: "a".into(), at, given_at: at, bytes: Some(bytes), regions };
    router.state.set_figure(&router.terms.contracts[0], figure);
}

#[test]
fn the_time_before_the_first_reading_is_estimated_where_there_is_enough_to_go_on() {
    let terms = terms(&["price = 1"]);
    for (first_reading, figure_at, meter, days) in [
        (1.0 / 48.0, None, MeterState::Estimated, 10.0),
        (6.0, Some(4.0), MeterState::Estimated, 10.0),
        (6.0, Some(2.0), MeterState::Partial, 6.0),
    ] {
        let (mut router, start) = steady(&terms, first_reading);
        figure_at
            .into_iter()
            .for_each(|it| set(&mut router, start + it * DAY, it * DAY * 1e9, &[]));
        let bill = router.status(start + 10.0 * DAY, BillingPeriod::Current).dcdns.remove(0);
        assert_eq!((bill.meter, bill.bytes, bill.warning), (meter, days * DAY * 1e9, None));
    }
}

#[test]
fn a_figure_or_a_region_that_no_longer_fits_is_not_used_in_silence() {
    let before = terms(&["price = 1, prices = [{ footprints = ['br'], price = 2 }]"]);
    let (mut router, start) = steady(&before, 0.0);
    let now = start + 10.0 * DAY;
    let under = |router: &Router<'_>, section| {
        let status = BillingStatus::of(
            &router.state,
            &terms(&[section]),
            &router.conditions(now),
            BillingPeriod::Current,
        );
        let bill = &status.dcdns[0];
        (bill.bytes, bill.warning.clone().unwrap_or_default())
    };
    set(&mut router, now, 864e15, &[]);
    assert!(under(&router, "price = 1").1.contains("is 864 PB, and the meter has 864 TB"));
    assert_eq!(under(&router, "price = 1, period-start = 2"), (9.0 * DAY * 1e9, String::new()));

    let renamed = "price = 1, prices = [{ footprints = ['br', 'ar'], price = 2 }]";
    set(&mut router, now, 9e14, &[("br", 1e14)]);
    assert!(under(&router, renamed).1.contains("\"br\" is no longer configured"));
    set(&mut router, now - HOUR, 9e14, &[]);
    assert_eq!(under(&router, renamed).1, "");
    let attribution = Attribution::new(&router.state, &before, &router.conditions(now));
    attribution.record(&mut router.state, 0, now..now + 1.0, 2.0, &[None, Some(1.0)]);
    let status = BillingStatus::of(
        &router.state,
        &terms(&[renamed]),
        &router.conditions(now + 1.0),
        BillingPeriod::Current,
    );
    assert!(status.dcdns[0].warning.as_ref().unwrap().contains("no longer configured"));
}
