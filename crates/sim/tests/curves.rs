//! Demand curves as Grafana and spreadsheets export them.

use ucdn_sim::Scenario;

/// How many viewers come in a run of three hours, to the nearest thousand, with what is said of it.
fn viewers(csv: &str, more: &str) -> Result<(u64, String), String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("d.csv"), csv).unwrap();
    let limit = "[[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'sessions'\nhard = 1e9\ncost = 1";
    let text =
        format!("duration = '3h'\naudience.session = 1\ndemand.csv = 'd.csv'\n{more}\n{limit}");
    let scenario = Scenario::parse(&text, folder.path()).map_err(|error| error.to_string())?;
    let run = ucdn_sim::run(&scenario, ucdn_sim::Control::Threshold, 1, drop).unwrap();
    Ok((
        (run.audiences[0].viewers + 500) / 1000,
        String::from_iter(scenario.findings().iter().map(ToString::to_string)),
    ))
}

#[test]
fn an_evening_reads_alike_however_its_times_and_numbers_are_written() {
    for csv in [
        "0,0\n5400,2\n10800,0\n",
        "Time,Viewers\n19:00:00,0\n20:30:00,2\n22:00:00,0\n",
        "23:00,0\n0:30,2\n2:00,0\n",
        "11:00 AM,0\n12:30 PM,2\n2:00 PM,0\n",
        "sep=,\n\"Time\",\"sum(rate(x[1m]))\"\n2026-06-11 19:00:00,0 req/s\n2026-06-11 20:00:00,\n2026-06-11 20:30:00,0.002 K req/s\n2026-06-11 22:00:00,0 req/s\n",
        "2026-06-11T22:00:00Z,0\n2026-06-11T22:30:00+02:00,2\n2026-06-11T19:00:00Z,0\n",
        ",time,pop,errors,requests\n0,1781204400000,fra,9,0\n1,1781209800000,fra,9,2\n2,1781215200000,fra,9,0\n",
        "Datum;Uhrzeit;Last\n01.02.2026;23:00;0,0\n02.02.2026;00:30;2,0\n02.02.2026;02:00;0\n",
        "1/2/2026 11:00:00 PM,0,start\n1/3/2026 12:30:00 AM,2,goal\n1/3/2026 2:00:00 AM,0\n",
        "46184.7916667,0\n46184.8541667,2\n46184.9166667,0\n",
    ] {
        let (thousands, said) = viewers(csv, "").unwrap_or_else(|fault| panic!("{csv}: {fault}"));
        assert!(thousands == 11 && !said.contains("past the end"), "{csv}: {thousands}, {said}");
    }
}

#[test]
fn what_is_unclear_is_refused_and_what_the_run_misses_is_said() {
    let two = "time,east,west\n0,1,2\n";
    for (csv, cause) in [
        (two, "2 \"east\", 3 \"west\"; name it with demand.column"),
        ("0;1,234\n60;2,345\n", "line 1: \"1,234\" may have a decimal comma"),
        ("0,1\n60,2\n30,3\n", "line 3: the time goes back"),
        ("20000,1\n30000,2\n", "no row lies within the run"),
        ("Time,pop,Value\n19:00,a,15\n19:00,b,1\n", "comes twice"),
        ("time;rate\n0;900\n60;1.200\n", "may have a decimal comma or thousands"),
        ("minutes,rate\n0,5\n1,20\n", "names minutes"),
        ("time,viewers per minute\n0,300\n", "names minutes"),
        ("202403011900,1\n202403011901,2\n", "may be a date"),
        ("0.79167,1\n0.79236,2\n", "a part of a day"),
        ("Time,rate\n19:00,about 5\n19:01,20\n", "line 2: "),
        ("19:00:0O,50\n19:01:00,20\n", "line 1: "),
        ("time,rate\n0,5,5\n60,20,5\n", "a decimal comma needs quotes"),
        ("0,1\n60,lots\n", "line 2: \"lots\" is not a number"),
    ] {
        let fault = viewers(csv, "").unwrap_err();
        assert!(fault.contains(cause), "{fault}");
    }
    assert_eq!(viewers(two, "demand.column = 'West'").unwrap().0, 22);
    assert!(
        viewers("17:00,1\n20:00,1\n22:00,9\n", "").unwrap().1.contains("ITS PEAK IS NOT SIMULATED")
    );
}
