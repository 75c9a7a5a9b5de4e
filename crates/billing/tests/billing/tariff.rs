//! Prices as they are written, and the bills that follow.

use crate::world::*;

fn bill(section: &str, terabytes: &[f64]) -> f64 {
    let volumes = Vec::from_iter(terabytes.iter().map(|it| it * 1e12));
    (terms(&[section]).contracts[0].tariff.bill(&volumes) * 100.0).round() / 100.0
}

#[test]
fn a_commit_is_paid_in_full_and_overage_applies_beyond_it() {
    let bills = |section| [0.0, 60.0, 100.0, 150.0].map(|it| bill(section, &[it]));
    assert_eq!(bills("price = 0.01"), [0.0, 600.0, 1000.0, 1500.0]);
    assert_eq!(bills("price = 0.01, commit = '100 TB'"), [1000.0, 1000.0, 1000.0, 1500.0]);
    assert_eq!(
        bills("price = 0.01, commit = '100 TB', overage = 0.03"),
        [1000.0, 1000.0, 1000.0, 2500.0]
    );
    let graduated = "prices = [{ up-to = '10 TB', price = 0.08 }, { up-to = '120 TB', price = 0.05 }, { price = 0.02 }]";
    assert_eq!(bills(graduated), [0.0, 3300.0, 5300.0, 6900.0]);
    let with_commit = format!("{graduated}, commit = '100 TB'");
    assert_eq!(bills(&with_commit), [5300.0, 5300.0, 5300.0, 6900.0]);
    assert_eq!(bill(&format!("{with_commit}, overage = 0.1"), &[150.0]), 10_300.0);
}

#[test]
fn regions_have_bands_of_their_own_and_share_the_commit() {
    let regional = "price = 0.01, prices = [{ footprints = ['br'], up-to = '10 TB', price = 0.1 }, { footprints = ['br'], price = 0.04 }]";
    assert_eq!(bill(regional, &[50.0, 20.0]), 500.0 + 1400.0);
    let committed = format!("{regional}, commit = '100 TB', overage = 0.015");
    assert_eq!(bill(&committed, &[50.0, 20.0]), 800.0 + 1400.0);
    assert_eq!(bill(&committed, &[100.0, 20.0]), 1000.0 + 1400.0 + 100.0);
    assert_eq!(bill(&committed, &[0.0, 120.0]), 5400.0 + 100.0);
}

#[test]
fn decimal_and_binary_units_are_kept_apart() {
    assert_eq!(bill("price = 1", &[1.0]), 1000.0);
    assert_eq!(bill("price = 1, per = 'GiB'", &[1.0]), 931.32);
    assert_eq!(bill("price = 1, commit = '1 TiB'", &[0.0]), 1099.51);
    assert_eq!(
        bill("price = 1, per = 'GiB', commit = '1 TiB', overage = 2", &[2.199023255552]),
        3072.0
    );
}

#[test]
fn what_could_be_misread_is_refused() {
    for (sections, cause) in [
        (&["price = 1, commit = 2000"][..], "write it with its unit"),
        (&["price = 1, commit = '2000'"], "write it with its unit"),
        (&["price = 1, commit = '2 Pb'"], "is no volume"),
        (&["price = 1, commit = '2 gb'"], "is no volume"),
        (&["price = 1, commit = '2,5 PB'"], "is no volume"),
        (&["price = 1, commit = '10 Gbit/s'"], "is no volume"),
        (&["price = 1, per = 'Gb'"], "unknown variant"),
        (&["price = -1"], "from 0"),
        (&["price = nan"], "from 0"),
        (&["commit = '1 PB'"], "there is no price"),
        (&["price = 1, overage = 2"], "set commit"),
        (
            &[
                "price = 20, commit = '1 TB', overage = 10, prices = [{ footprints = ['br'], price = 8 }]",
            ],
            "negative price",
        ),
        (&["price = 1, percentile = 95"], "unknown field"),
        (&["price = 1, period-start = 0"], "day of the month"),
        (&["price = 1, time-zone = 'Europe/Lodnon'"], "time zone database"),
        (&["price = 1, currency = '$'"], "is no code"),
        (&["price = 1, prices = [{ price = 2 }]"], "needs an up-to"),
        (
            &[
                "prices = [{ up-to = '9 TB', price = 2 }, { up-to = '5 TB', price = 1 }, { price = 1 }]",
            ],
            "above the one before",
        ),
        (&["prices = [{ up-to = '9 TB', price = 2 }]"], "beyond the last up-to"),
        (&["prices = [{ footprints = ['br'], price = 2 }]"], "outside the footprints"),
        (
            &["price = 1, prices = [{ footprints = ['br'], name = '=1+1', price = 2 }]"],
            "needs a name",
        ),
        (
            &["price = 1, currency = 'usd'", "price = 1, currency = 'EUR'"],
            "a is priced in USD and b in EUR",
        ),
        (&["price = 1, currency = 'USD'", "price = 1"], "no stated currency"),
    ] {
        let fault = try_terms(sections).unwrap_err();
        assert!(fault.contains(cause), "{sections:?}: {fault}");
    }
    assert_eq!(terms(&["price = 0", "price = 1, currency = 'eur'"]).currency.unwrap(), "EUR");
}
