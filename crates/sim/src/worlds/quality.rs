//! Random worlds in which steered players stall and report.

use std::fmt::Write;

use super::draw::{HOUR, LAGS, Random, SOFT_LIMITS};

/// What befalls the first dCDN.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trouble {
    None,
    SlowIsp,
    SlowCountry,
    Overloaded,
    Liars,
    Flood,
    Halved,
    Crowded,
}

struct Network {
    country: &'static str,
    part: f64,
}

/// All but the title.
pub(super) fn world(trouble: Trouble, random: &mut Random) -> String {
    let (viewers, stay) =
        (random.within(2000.0..6000.0).round(), random.within(300.0..1500.0).round());
    let mut networks = networks(random);
    if trouble == Trouble::Halved {
        let (own, others) = (500.0 / viewers, 1.0 - networks[0].part);
        networks.iter_mut().for_each(|it| it.part *= (1.0 - own) / others);
        networks[0].part = own;
    }
    // Capacity control has no hint where it is to be tried, and so needs time to learn.
    let quiet = if trouble == Trouble::Crowded { 2.0 * HOUR } else { 0.0 };
    let (rate, burst) = (viewers / stay, if quiet > 0.0 { 0.0 } else { viewers / FILLING });
    let parts = Vec::from_iter(networks.iter().map(|it| format!("{:.4}", it.part)));
    let mut text = format!(
        "duration = {}\n\n[demand]\npoints = [[{FILLING}, {:.3}], [{FILLING}, {rate:.3}]]\n\
         \n[audience]\nsession = {stay}\nsteering = 10\nregions = [{}]\n",
        quiet + HOUR,
        rate + burst,
        parts.join(", "),
    );
    text += &quality_section(trouble, &networks, random);

    let count = random.one_of(&[2, 2, 3]);
    let has_backup = random.one_of(&[false, false, true]);
    let weights = Vec::from_iter((0..count).map(|_| random.within(1.0..3.0).round()));
    let first_tier: f64 = weights[..count - usize::from(has_backup)].iter().sum();
    for (at, weight) in weights.iter().enumerate() {
        let is_backup = has_backup && at == count - 1;
        let own = if is_backup { 0.0 } else { viewers * weight / first_tier };
        let (name, priority) = (NAMES[at], 1 + u32::from(is_backup));
        _ = write!(
            text,
            "\n[[dcdn]]\nname = \"{name}\"\npriority = {priority}\nweight = {weight}\n"
        );
        match (trouble, at) {
            (Trouble::Overloaded, 0) => text += &congestion(own * random.within(0.4..0.8), random),
            (Trouble::Overloaded, _) => {
                text += &congestion(own + viewers * random.within(0.2..0.6), random)
            }
            (_, 0) => text += &slowdown(trouble, &networks, quiet, random),
            _ => {}
        }
        text += &match trouble {
            Trouble::Crowded => limit(own * 1.3 + viewers * random.within(0.05..0.3), None, random),
            _ => limit(viewers * 3.0, Some(stay), random),
        };
    }
    text
}

/// From 2 to 4 countries of 2 to 5 networks each, of very different sizes.
fn networks(random: &mut Random) -> Vec<Network> {
    let mut networks = Vec::new();
    for country in &["de", "fr", "br", "jp"][..random.one_of(&[2, 3, 4])] {
        for rank in 1..=random.one_of(&[2, 3, 4, 5]) {
            networks.push(Network {
                country,
                part: random.within(0.5..1.5) / f64::from(rank).powf(1.5),
            });
        }
    }
    let sum: f64 = networks.iter().map(|it| it.part).sum();
    networks.iter_mut().for_each(|it| it.part /= sum);
    networks
}

fn quality_section(trouble: Trouble, networks: &[Network], random: &mut Random) -> String {
    let throughput = random.within(4e6..8e6).round();
    let stalls = random.one_of(&[0.0, 0.5, 1.0]);
    let mut text = format!(
        "\n[quality]\nthroughput = {throughput}\nlowest-bitrate = 1e6\nreports-stalls = {stalls:?}\nnetworks = [\n"
    );
    for (Network { country, .. }, asn) in networks.iter().zip(64_500..) {
        let speed = random.within(-0.4..0.4).exp();
        _ = writeln!(text, "  {{ country = \"{country}\", asn = {asn}, speed = {speed:.2} }},");
    }
    text += "]\n";
    let against = NAMES[0];
    text + &match trouble {
        Trouble::Liars => {
            let factor = random.one_of(&["", ", factor = 2", ", factor = 5"]);
            format!("liars = {{ part = 0.1, against = \"{against}\"{factor} }}\n")
        }
        Trouble::Flood => {
            let region = random.one_of(&Vec::from_iter(0..networks.len()));
            format!("flood = {{ rate = 1000, against = \"{against}\", region = {region} }}\n")
        }
        _ => String::new(),
    }
}

fn slowdown(trouble: Trouble, networks: &[Network], quiet: f64, random: &mut Random) -> String {
    let from = (quiet + random.within(300.0..900.0)).round();
    let until = (from + random.within(1500.0..2700.0)).round();
    let (factor, over) = (random.within(0.15..0.6), random.one_of(&[0, 60, 300]));
    let in_country = (0..networks.len()).filter(|&at| networks[at].country == networks[0].country);
    let (regions, factor, over) = match trouble {
        Trouble::SlowIsp => (vec![0], factor, over),
        Trouble::SlowCountry => (in_country.collect(), factor, over),
        Trouble::Halved => (vec![0], 0.5, 0),
        Trouble::Crowded => ((0..networks.len()).collect(), factor, over),
        _ => return String::new(),
    };
    format!(
        "slow = [{{ regions = {regions:?}, from = {from}, until = {until}, over = {over}, factor = {factor:.2} }}]\n"
    )
}

fn congestion(viewers: f64, random: &mut Random) -> String {
    format!(
        "congestion = {{ viewers = {viewers:.0}, exponent = {:.1} }}\n",
        random.within(1.0..3.0)
    )
}

/// One for so many viewers, with a true hint if their stay is given.
fn limit(viewers: f64, stay: Option<f64>, random: &mut Random) -> String {
    let (hard, lag) = ((viewers * COST).round(), random.one_of(&LAGS[..4]));
    let soft = random.one_of(SOFT_LIMITS) * hard;
    let hint =
        stay.map_or(String::new(), |it| format!("hint = {{ cost = {COST}, duration = {it} }}\n"));
    format!(
        "\n[[dcdn.limit]]\ntype = \"egress\"\nhard = {hard}\nsoft = {soft:.0}\ncost = {COST}\n{hint}{}",
        random.source(lag)
    )
}

const NAMES: [&str; 3] = ["east", "west", "north"];
const COST: f64 = 4e6;
/// The seconds in which the audience first comes.
const FILLING: f64 = 120.0;
