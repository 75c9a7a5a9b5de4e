//! The library as an embedder uses it.

use std::time::Duration;

use ucdn::{AdvertiseError, Config, Dcdn, Engine, Reading, Reason, ReportError, Request, Service};

const LIMITED: &str = r#"{"capabilities": [{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
    {"limit-type": "egress", "maximum-hard": 100, "telemetry-source": {"id": "s", "metric": "m"}}
]}}]}"#;

fn config(east: Dcdn) -> Config {
    let service = Service::new(["video.example.com"], "edge.example.net");
    Config::builder().service(service).dcdn(east.target("cdn.east.example")).build().unwrap()
}

fn reason(engine: &Engine) -> Reason {
    engine
        .snapshot()
        .decide(&Request::http([192, 0, 2, 7].into(), "video.example.com"))
        .unwrap()
        .reason()
}

fn feed_by_hand(engine: &Engine) {
    assert_eq!(reason(engine), Reason::NoCoverage);
    assert_eq!(engine.advertise("east", LIMITED).unwrap().len(), 1, "the source is not advertised");
    assert_eq!(reason(engine), Reason::UsageUnknown);
    for (usage, expected) in [(10.0, Reason::Delegated), (100.0, Reason::HardLimit)] {
        engine.report(Reading::new("east", "s", "m", usage)).unwrap();
        assert_eq!(reason(engine), expected);
    }
}

#[test]
fn every_call_takes_effect_before_it_returns_outside_tokio() {
    feed_by_hand(&Engine::start(config(Dcdn::new("east"))).unwrap());
}

#[tokio::test]
async fn and_inside_it() {
    let engine = Engine::start(config(Dcdn::new("east"))).unwrap();
    engine.ready().await;
    feed_by_hand(&engine);
}

#[test]
fn what_is_refused_says_why_and_changes_nothing() {
    let engine = Engine::start(config(Dcdn::new("east").set("on-unknown-usage", "open"))).unwrap();
    engine.advertise("east", LIMITED).unwrap();
    assert!(matches!(engine.advertise("east", "{"), Err(AdvertiseError::Unreadable(_))));
    assert!(matches!(engine.advertise("west", LIMITED), Err(AdvertiseError::UnknownDcdn(_))));
    assert_eq!(engine.report(Reading::new("east", "s", "m", f64::NAN)), Err(ReportError::BadValue));
    assert_eq!(engine.report(Reading::new("east", "s", "n", 1.0)), Err(ReportError::UnknownMetric));
    assert_eq!(reason(&engine), Reason::Delegated);

    let polled = Engine::start(config(Dcdn::new("east").advertisement("no-such.json"))).unwrap();
    assert!(matches!(polled.advertise("east", LIMITED), Err(AdvertiseError::Polled)));
    let misspelt = Config::builder().dcdn(Dcdn::new("east").set("wieght", 2)).build();
    assert!(misspelt.unwrap_err().to_string().contains("did you mean \"weight\""));
}

#[test]
fn a_supplied_advertisement_outlasts_a_reload_but_not_its_lifetime() {
    let open = || Dcdn::new("east").set("on-unknown-usage", "open");
    let engine = Engine::start(config(open())).unwrap();
    engine.advertise("east", LIMITED).unwrap();
    engine.reload(config(open().set("timeout", "1s").priority(3))).unwrap();
    assert_eq!((reason(&engine), engine.status().dcdns[0].priority), (Reason::Delegated, 3));
    engine.advertise_for("east", LIMITED, Duration::ZERO).unwrap();
    assert_eq!(reason(&engine), Reason::Expired);
}
