//! `ucdn demo`: the real daemon, polling simulated dCDNs over loopback, under a growing audience.

mod dcdns;
mod packager;
mod screen;

use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::process::ExitCode;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use ucdn::Config;
use ucdn::{Engine, Request};
use ucdn_server::{Daemon, Launch};

use self::dcdns::DemoDcdn;
use self::screen::Screen;
use crate::CommandResult;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Stop after this long, such as 30s [default: run until interrupted]
    #[arg(long, value_parser = crate::parse_time)]
    duration: Option<Duration>,
    /// Listen on free ports even when the usual ones are free
    #[arg(long)]
    any_ports: bool,
}

pub(crate) fn run(options: &Options) -> CommandResult {
    crate::logging::start("error", false);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let dcdns = runtime.block_on(dcdns::start())?;
    let packager = runtime.block_on(packager::start())?;
    let token = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(12));
    let daemon = Daemon::start(
        Config::from_toml_with_fronts(&configuration(&dcdns, packager, &token, options.any_ports))?,
        Launch::default(),
    )?;
    daemon.engine().wait_until_ready();
    let playlist = daemon.addresses().http.map(packager::rewritten).transpose()?;
    let mut screen = Screen::open(daemon.addresses(), &token, &playlist.unwrap_or_default())?;
    runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        tokio::select! {
            played = play(daemon.engine(), &dcdns, &mut screen, options.duration) => played,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })?;
    screen.close(&daemon.engine().status(), &dcdns)?;
    Ok(ExitCode::SUCCESS)
}

async fn play(
    engine: &Engine,
    dcdns: &[DemoDcdn],
    screen: &mut Screen,
    duration: Option<Duration>,
) -> std::io::Result<()> {
    // A short demo gets to its peak sooner.
    let rise = duration.map_or(RISE, |duration| (duration.as_secs_f64() * 0.6).min(RISE));
    let (mut rng, mut steps) =
        (fastrand::Rng::new(), tokio::time::interval(Duration::from_secs(1) / STEPS));
    let mut due = 0.0;
    for step in
        0..duration.map_or(u64::MAX, |duration| (duration.as_secs_f64() * f64::from(STEPS)) as u64)
    {
        steps.tick().await;
        let now = step as f64 / f64::from(STEPS);
        let rate = audience(now / rise);
        dcdns[FAILING].set_down(OUTAGE.contains(&(now / rise % 3.0)));
        due += rate / f64::from(STEPS);
        while due >= 1.0 {
            due -= 1.0;
            let snapshot = engine.snapshot();
            let chosen = snapshot
                .decide(&Request::http(viewer(&mut rng), HOST))
                .ok()
                .and_then(|it| it.dcdn());
            let ends_in = now.fract() - dcdns::SESSION * (1.0 - rng.f64()).ln();
            dcdns
                .iter()
                .filter(|dcdn| Some(dcdn.name) == chosen)
                .for_each(|dcdn| dcdn.admit(ends_in));
        }
        if (step + 1).is_multiple_of(STEPS.into()) {
            dcdns.iter().for_each(DemoDcdn::end_second);
            screen.show(now.ceil(), rate, &engine.status(), dcdns)?;
        }
    }
    Ok(())
}

/// New viewers per second: a rise, a peak and a fall, again and again. `phase` counts rises.
fn audience(phase: f64) -> f64 {
    let height = match phase % 3.0 {
        rising @ ..1.0 => rising,
        ..2.0 => 1.0,
        falling => 3.0 - falling,
    };
    40.0 + 960.0 * height * height
}

/// An address in 198.18.0.0/15, which is set aside for tests. It is only ever looked up.
fn viewer(rng: &mut fastrand::Rng) -> IpAddr {
    Ipv4Addr::new(198, rng.u8(18..20), rng.u8(..), rng.u8(..)).into()
}

fn configuration(dcdns: &[DemoDcdn], packager: SocketAddr, token: &str, any_ports: bool) -> String {
    let is_free = |port| {
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
            && UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
    };
    let [api, http, dns] =
        [8470, 8480, 8453].map(|port| if !any_ports && is_free(port) { port } else { 0 });
    let own = format!(
        r#"
        [listen]
        api = "127.0.0.1:{api}"
        api-token = "{token}"
        http = "127.0.0.1:{http}"
        dns = "127.0.0.1:{dns}"
        trusted-proxies = ["127.0.0.1/32"]
        threads = 1

        [[zone]]
        name = "example.com"
        nameservers = ["ns1.example.net"]

        [[service]]
        hosts = ["{HOST}"]
        fallback = "edge.example.net"
        manifests = {{ origin = "http://{packager}" }}
        route = [
            {{ footprints = ["south"], prefer = ["metro", {{ big = 70, east = 30 }}, "west"] }},
            {{ footprints = ["north"], prefer = [{{ big = 30, east = 70 }}, "west"] }},
        ]

        [regions]
        south = ["198.18.0.0/16"]
        north = ["198.19.0.0/16"]
        "#
    );
    dcdns.iter().fold(own, |text, dcdn| text + &dcdn.configuration())
}

const HOST: &str = "video.example.com";
/// Seconds from the smallest audience to the largest.
const RISE: f64 = 30.0;
/// The dCDN that fails, and for which part of a rise.
const FAILING: usize = 1;
const OUTAGE: std::ops::Range<f64> = 0.25..0.45;
/// In a second.
const STEPS: u32 = 50;
