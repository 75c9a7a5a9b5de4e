//! Random contracts, on a random or a given demand curve.

use std::fmt::Write;
use std::path::Path;

use fastrand::Rng;

use super::draw::Random;
use crate::ScenarioError;
use crate::scenario::{CsvCurve, DAY};

/// Draws months, as scenario files.
pub struct RandomContracts {
    /// The keys that name a demand file, and its length in days.
    curve: Option<(String, f64)>,
}

impl RandomContracts {
    /// With a CSV file and perhaps its column, each month is a random stretch of that curve.
    pub fn new(curve: Option<(&Path, Option<&str>)>) -> Result<Self, ScenarioError> {
        let read = |(path, column): (&Path, Option<&str>)| {
            let points = CsvCurve::read(path, column).map_err(ScenarioError)?.points;
            let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
            let mut keys = toml::Table::new();
            keys.insert("csv".into(), path.display().to_string().into());
            keys.extend(column.map(|it| ("column".into(), it.into())));
            Ok((keys.to_string(), (points[points.len() - 1].0 - points[0].0) / DAY))
        };
        Ok(Self { curve: curve.map(read).transpose()? })
    }

    /// The same seed gives the same month.
    pub fn month(&self, seed: u64) -> String {
        let mut random = Random(Rng::with_seed(seed ^ 0x6269_6c6c));
        let (month, history) = (random.0.u8(1..=12), random.one_of(&[0, 7, 7, 14, 21]));
        let mut text = format!(
            "title = \"Random contracts, seed {seed}\"\n\n[month]\nbegins = \"2027-{month:02}\"\nhistory = \"{history}d\"\nvolume = \"{VOLUME} TB\"\n\n[demand]\n"
        );
        match &self.curve {
            Some((keys, days)) => {
                let skipped = random.within(0.0..(days - 31.1 - f64::from(history)).max(0.0));
                _ = writeln!(text, "{keys}skip = \"{:.0}h\"", (24.0 * skipped).floor());
            }
            None => text += &demand(&mut random),
        }
        let (has_cache, regions) = (random.0.f64() < 0.4, random.0.usize(1..=3));
        for name in REGIONS[..regions].iter().chain(has_cache.then_some(&"isp")) {
            let (part, size) = (random.within(0.3..1.0), random.within(0.7..1.4));
            let delay = if ["europe", "isp"].contains(name) { 0 } else { random.0.u8(4..=8) };
            _ = writeln!(
                text,
                "\n[[region]]\nname = \"{name}\"\npart = {part:.2}\ndelay = \"{delay}h\"\nviewer-size = {size:.2}"
            );
        }
        let count = random.0.usize(2..=4);
        let commits = Vec::from_iter(
            (0..count).map(|_| f64::from(random.0.f64() < 0.7) * random.within(0.2..1.0)),
        );
        let scale = random.within(0.3..1.0) * VOLUME / commits.iter().sum::<f64>().max(1e-9);
        // An operator who adjusts weights by hand makes them follow the commits.
        let is_adjusted = random.0.f64() < 0.3;
        for (at, commit) in commits.into_iter().enumerate() {
            let weight = if is_adjusted { 4.0 * commit + 0.2 } else { random.within(1.0..4.0) };
            text += &cdn(&mut random, at, weight, commit * scale, &REGIONS[1..regions]);
        }
        if has_cache {
            let (priority, capacity) = (random.0.u8(0..=1), random.within(0.1..0.6) * MEAN_RATE);
            _ = writeln!(
                text,
                "\n[[dcdn]]\nname = \"cache\"\npriority = {priority}\nfootprints = [\"isp\"]\ncapacity = \"{capacity:.1} Gbit/s\"\nbilling = {{ price = 0 }}"
            );
        }
        text
    }
}

fn demand(random: &mut Random) -> String {
    let list =
        |levels: Vec<f64>| Vec::from_iter(levels.iter().map(|it| format!("{it:.2}"))).join(", ");
    let (evening, weekend) = (random.within(2.0..8.0), random.within(0.6..1.8));
    let daily = list(vec![1.3, 1.0, 1.2, 1.6, 2.0, (2.0 + evening) / 2.0, evening, 0.7 * evening]);
    let weekly = list(vec![1.0, 1.0, 1.0, 1.0, 1.1, weekend, weekend]);
    let trend = list((0..3).map(|_| random.within(0.7..1.3)).collect());
    let noise = random.within(0.03..0.2);
    let mut text =
        format!("daily = [{daily}]\nweekly = [{weekly}]\ntrend = [{trend}]\nnoise = {noise:.2}\n");
    for _ in 0..random.0.u8(0..=3) {
        let (from, egress, announced) =
            (random.0.u32(24..660), random.within(2.0..10.0) * MEAN_RATE, random.0.bool());
        _ = writeln!(
            text,
            "\n[[event]]\nfrom = \"{from}h\"\nuntil = \"{}h\"\negress = \"{egress:.0} Gbit/s\"\nannounced = {announced}",
            from + 3
        );
    }
    text
}

/// The first has no limit and never fails, so that the fallback gets nobody. `commit` is in TB.
fn cdn(random: &mut Random, at: usize, weight: f64, commit: f64, far_regions: &[&str]) -> String {
    let mut text = format!("\n[[dcdn]]\nname = \"cdn-{}\"\nweight = {weight:.2}\n", at + 1);
    if at > 0 && random.0.bool() {
        _ = writeln!(text, "capacity = \"{:.1} Gbit/s\"", random.within(0.5..2.5) * MEAN_RATE);
    }
    if random.0.f64() < 0.2 {
        _ = writeln!(text, "base = \"{:.1} Gbit/s\"", random.within(0.02..0.1) * MEAN_RATE);
    }
    for key in ["down", "silent"] {
        let (from, hours) = (random.0.u32(24..640), random.0.u32(1..=8));
        if random.0.f64() < 0.25 && (at > 0 || key == "silent") {
            _ = writeln!(text, "{key} = [{{ from = \"{from}h\", until = \"{}h\" }}]", from + hours);
        }
    }
    let price = 0.003 * 4f64.powf(random.0.f64());
    let mut prices = Vec::new();
    for region in far_regions {
        let own = price * random.within(0.8..3.0);
        prices.extend(
            (random.0.f64() < 0.4)
                .then(|| format!("{{ footprints = [\"{region}\"], price = {own:.5} }}")),
        );
    }
    let (mut up_to, mut last) = (0.0, price);
    for _ in 0..if random.0.f64() < 0.3 { random.0.u8(1..=3) } else { 0 } {
        up_to += random.within(0.05..0.3) * VOLUME;
        prices.push(format!("{{ up-to = \"{up_to:.0} TB\", price = {last:.5} }}"));
        last *= random.within(0.6..0.9);
    }
    prices.push(format!("{{ price = {last:.5} }}"));
    _ = writeln!(text, "billing.prices = [{}]", prices.join(", "));
    if commit >= 1.0 {
        _ = writeln!(text, "billing.commit = \"{commit:.0} TB\"");
        if random.0.f64() < 0.6 {
            _ = writeln!(text, "billing.overage = {:.5}", price * random.within(1.0..1.6));
        }
    }
    text
}

const REGIONS: [&str; 3] = ["europe", "america", "asia"];
/// In TB, and in Gbit/s over 30 days.
const VOLUME: f64 = 10_000.0;
const MEAN_RATE: f64 = VOLUME / 324.0;
