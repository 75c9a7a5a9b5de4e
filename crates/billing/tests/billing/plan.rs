//! The planner in a closed loop with one tier of equal weights.

use ucdn_billing::*;

use crate::world::*;

/// Each hour's shares of the dCDNs. In an hour that is not read, only the first has a reading.
fn play(
    router: &mut Router<'_>,
    names: &str,
    start: f64,
    hours: u32,
    is_read: impl Fn(u32) -> bool,
) -> Vec<Vec<f64>> {
    let group = group(7, &Vec::from_iter(names.chars().map(|it| (it, 1.0 / names.len() as f64))));
    let hour = |hour: u32| {
        let now = start + f64::from(hour) * HOUR;
        let conditions = router.conditions(now);
        let plan = Assessment::new(&router.state, router.terms, &conditions).next_plan();
        plan.into_iter().for_each(|it| router.state.adopt(it));
        let moved =
            router.state.plan().weights(now + HOUR / 2.0).pop().map_or(Vec::new(), |it| it.members);
        let shares = Vec::from_iter(
            group
                .members
                .iter()
                .map(|own| moved.iter().find(|it| it.dcdn == own.dcdn).unwrap_or(own).weight),
        );
        router.state.count_decisions(0, now, vec![(group.clone(), 1000.0)]);
        let mut rates = Vec::from_iter(shares.iter().map(|it| it * demand(now + HOUR / 2.0)));
        rates.truncate(if is_read(hour) { rates.len() } else { 1 });
        router.read(now + HOUR, HOUR, &rates);
        if hour % 100 == 50 {
            router.restart();
        }
        shares
    };
    (0..hours).map(hour).collect()
}

#[test]
fn shares_wait_for_readings_move_slowly_keep_the_floor_and_leave_an_unpriced_dcdn_alone() {
    let terms = terms(&["price = 1", "price = 2"]);
    let (mut router, start) = (Router::new(&terms), time("2027-01-10T00:00:00Z"));
    let shares = play(&mut router, "abc", start, 240, |hour| hour < 48);
    let third = 1.0 / 3.0;
    assert!(shares[..3].iter().all(|it| *it == [third; 3]), "{shares:?}");
    assert_within(shares[20][1], 0.1 * third, 1e-6);
    for [before, after] in shares.array_windows() {
        assert!(
            (after[0] - before[0]).abs() <= 1.01 / 12.0 && after[1] >= 0.0999 * third,
            "{shares:?}"
        );
        assert_eq!(after[2], third);
    }
    assert_within(shares[200][1], 0.1 * third, 1e-6);
    assert_eq!(shares[239], [third; 3], "b has had no reading for a week");
}

#[test]
fn the_saving_is_the_difference_from_the_configured_bill() {
    let terms = terms(&["price = 1", "price = 2"]);
    let (mut router, start) = (Router::new(&terms), time("2027-01-01T00:00:00Z"));
    play(&mut router, "ab", start, 240, |_| true);
    let status = router.status(start + 240.0 * HOUR, BillingPeriod::Current);
    let gigabytes: f64 = status.dcdns.iter().map(|it| it.bytes / 1e9).sum();
    assert_within(status.saved, 1.5 * gigabytes - status.cost, 0.02);
    assert!(
        status.steering == CostSteering::Steering && status.forecast_saved > 2.0 * status.saved
    );
}

/// A month has about 2.6 PB.
#[test]
fn commits_whose_periods_begin_on_different_days_are_each_met_with_little_overage() {
    let terms = terms(&[
        "price = 2, commit = '1.4 PB', overage = 3",
        "price = 2, commit = '500 TB', overage = 3, period-start = 12, time-zone = 'Asia/Tokyo'",
        "price = 1",
    ]);
    let (mut router, start) = (Router::new(&terms), time("2026-12-28T00:00:00Z"));
    play(&mut router, "abc", start, 47 * 24, |_| true);
    let status = router.status(start + 47.0 * DAY, BillingPeriod::Previous);
    for bill in &status.dcdns[..2] {
        let used = bill.bytes / bill.commit_bytes.unwrap();
        assert!((0.99..1.03).contains(&used), "{used}: {bill:?}");
    }
}

#[test]
fn an_announced_audience_is_in_the_forecast_and_takes_a_commit_out_of_risk() {
    let terms = terms(&["price = 1, commit = '3 PB'"]);
    let (mut router, start) = (Router::new(&terms), time("2027-01-01T00:00:00Z"));
    play(&mut router, "a", start, 8 * 24, |_| true);
    let mut conditions = router.conditions(start + 8.0 * DAY);
    let bill = |conditions: &Conditions| {
        Assessment::new(&router.state, &terms, conditions).status().dcdns.remove(0)
    };
    let before = bill(&conditions);
    assert_within(before.forecast_bytes, 31.0 * DAY * 1e9, 0.12);
    let from = start + 20.0 * DAY;
    conditions.audiences.push(Audience { from, until: from + 10_000.0, rate: 1e11 });
    let after = bill(&conditions);
    assert_within(after.forecast_bytes - before.forecast_bytes, 1e15, 1e-6);
    assert!(before.commit_at_risk && !after.commit_at_risk);
}

/// `b` is metered for the last four hours only. It had its traffic before that too, or has taken it from `a`.
#[test]
fn a_meter_that_begins_late_is_forecast_at_its_rate() {
    let terms = terms(&["price = 1", "price = 1"]);
    let (start, now) = (time("2027-01-01T00:00:00Z"), time("2027-01-11T00:00:00Z"));
    for rate_before in [1e9, 4e9] {
        let mut router = Router::new(&terms);
        for end in (1..=240).map(|it| start + HOUR * f64::from(it)) {
            router.read(
                end,
                HOUR,
                if end > now - 4.0 * HOUR {
                    &[1e9, 3e9]
                } else {
                    std::slice::from_ref(&rate_before)
                },
            );
        }
        for (bill, rate) in router.status(now, BillingPeriod::Current).dcdns.iter().zip([1e9, 3e9])
        {
            assert_within(bill.forecast_bytes - bill.bytes, 21.0 * DAY * rate, 1e-6);
        }
    }
}

#[test]
fn backdated_readings_do_not_hide_a_price_region_from_the_forecast() {
    let terms = terms(&["price = 1, prices = [{ footprints = ['br'], price = 4 }]"]);
    let (mut router, now) = (Router::new(&terms), time("2027-01-11T00:00:00Z"));
    router.read(now, 10.0 * DAY, &[1e9]);
    let mut far = group(1, &[('a', 1.0)]);
    far.members[0].region = Some("br".into());
    router.state.count_decisions(0, now, vec![(group(0, &[('a', 1.0)]), 300.0), (far, 100.0)]);
    let bill = router.status(now, BillingPeriod::Current).dcdns.remove(0);
    assert_within(bill.regions[1].forecast_bytes, 0.25 * 21.0 * DAY * 1e9, 1e-6);
}
