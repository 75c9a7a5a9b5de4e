//! An engine with no file, no polling and no tokio: the program supplies the advertisement and
//! the readings.
//!
//! `cargo run -p ucdn --example by_hand`

use std::net::Ipv4Addr;

use ucdn::{Config, Dcdn, Engine, Reading, Request, Service};

const ADVERTISEMENT: &str = r#"{"capabilities": [{
    "capability-type": "FCI.CapacityLimits",
    "capability-value": {"limits": [{
        "limit-type": "egress", "maximum-soft": 40000000000, "maximum-hard": 50000000000,
        "telemetry-source": {"id": "metrics", "metric": "egress"}
    }]},
    "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]}]
}]}"#;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = Config::builder()
        .service(Service::new(["video.example.com"], "edge.example.net"))
        .dcdn(Dcdn::new("east").target("cdn.east.example").set("control", "ramp"))
        .build()?;
    let engine = Engine::start(config)?;
    engine.advertise("east", ADVERTISEMENT)?;

    for gigabits in [20.0, 45.0, 50.0] {
        engine.report(Reading::new("east", "metrics", "egress", gigabits * 1e9))?;
        let snapshot = engine.snapshot();
        let mut delegated = 0;
        for last in 0..=255 {
            let request = Request::http(Ipv4Addr::new(192, 0, 2, last).into(), "video.example.com");
            delegated += u32::from(snapshot.decide(&request)?.dcdn().is_some());
        }
        println!("at {gigabits} Gbit/s, east takes {delegated} of 256 clients");
    }
    Ok(())
}
