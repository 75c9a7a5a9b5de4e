//! Random worlds: ordinary events, drawn so that no setting can be fitted to them.
//!
//! A world is drawn as the text of a scenario file, so one that is written out runs the same.

mod contracts;
mod draw;
mod quality;

use std::fmt::Write;

use fastrand::Rng;
use serde::Serialize;

pub use self::contracts::RandomContracts;
use self::draw::{HOUR, LAGS, Random, SOFT_LIMITS};
use self::quality::Trouble;
use crate::Outcome;

/// A kind of random world.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Family {
    /// Hours of light demand, then a crowd.
    Warm,
    /// A second dCDN gets only what the first refuses.
    Spill,
    /// The crowd is there from the first second.
    Cold,
    /// The source is later than it says.
    Late,
    /// Viewers come through caching resolvers of very different sizes.
    Dns,
    /// A costly live service takes off beside a cheap one.
    Mix,
    /// Readings freeze, or stay at 0, an hour before the crowd.
    Stuck,
    /// Short visits all day, then a crowd on the same service that stays for the whole match.
    Match,
    /// The same through resolvers.
    MatchDns,
    /// A steady crowd that stays as long as the day's viewers, but costs more.
    Dearer,
    /// A match for which there is room, on a service of its own with a true hint.
    Fits,
    /// The world of `Match` with the same seed, and an override that announces the crowd.
    Announced,
    /// The same for `MatchDns`.
    AnnouncedDns,
    /// One dCDN is slow in one network for a time.
    SlowIsp,
    /// The same in a whole country.
    SlowCountry,
    /// Every dCDN's quality falls with its load, and one has too many viewers.
    Overloaded,
    /// All dCDNs serve equally well.
    Equal,
    /// They do, but a tenth of the viewers lie against one.
    Liars,
    /// They do, but one /24 sends a thousand false reports a second.
    Flood,
    /// Throughput halves at once in a network of 500 viewers.
    Halved,
    /// One dCDN is slow everywhere, and the others lack room for its viewers.
    Crowded,
}

/// How some worlds went.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Summary {
    /// The part of the worlds in which no limit was ever over hard.
    pub held: f64,
    /// The greatest usage over hard in any of them.
    pub worst_peak: f64,
    /// `None` when demand never exceeded hard.
    pub median_fill: Option<f64>,
    /// The part of the worlds in which at least 95% of the last audience, the crowd, was delegated.
    pub admitted: f64,
}

impl Summary {
    /// Sums up some runs.
    pub fn of(runs: &[Outcome]) -> Self {
        let part = |counts: fn(&&Outcome) -> bool| {
            runs.iter().filter(counts).count() as f64 / runs.len().max(1) as f64
        };
        let mut fills: Vec<f64> = runs.iter().filter_map(|run| run.fill).collect();
        fills.sort_by(f64::total_cmp);
        Self {
            held: part(|run| run.seconds_over_hard == 0),
            admitted: part(|run| {
                run.audiences.last().is_some_and(|it| 20 * it.delegated >= 19 * it.viewers)
            }),
            worst_peak: runs.iter().map(|run| run.peak_over_hard).fold(0.0, f64::max),
            median_fill: fills.get(fills.len().saturating_sub(1) / 2).copied(),
        }
    }
}

impl Family {
    /// Every family.
    pub const ALL: &[Self] = &[
        Self::Warm,
        Self::Spill,
        Self::Cold,
        Self::Late,
        Self::Dns,
        Self::Mix,
        Self::Stuck,
        Self::Match,
        Self::MatchDns,
        Self::Dearer,
        Self::Fits,
        Self::Announced,
        Self::AnnouncedDns,
        Self::SlowIsp,
        Self::SlowCountry,
        Self::Overloaded,
        Self::Equal,
        Self::Liars,
        Self::Flood,
        Self::Halved,
        Self::Crowded,
    ];

    /// Its name, such as `warm`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Warm => "warm",
            Self::Spill => "spill",
            Self::Cold => "cold",
            Self::Late => "late",
            Self::Dns => "dns",
            Self::Mix => "mix",
            Self::Stuck => "stuck",
            Self::Match => "match",
            Self::MatchDns => "match-dns",
            Self::Dearer => "dearer",
            Self::Fits => "fits",
            Self::Announced => "announced",
            Self::AnnouncedDns => "announced-dns",
            Self::SlowIsp => "slow-isp",
            Self::SlowCountry => "slow-country",
            Self::Overloaded => "overloaded",
            Self::Equal => "equal",
            Self::Liars => "liars",
            Self::Flood => "flood",
            Self::Halved => "halved",
            Self::Crowded => "crowded",
        }
    }

    /// Whether its viewers stall and report.
    pub fn has_quality(self) -> bool {
        self.trouble().is_some()
    }

    fn trouble(self) -> Option<Trouble> {
        Some(match self {
            Self::SlowIsp => Trouble::SlowIsp,
            Self::SlowCountry => Trouble::SlowCountry,
            Self::Overloaded => Trouble::Overloaded,
            Self::Equal => Trouble::None,
            Self::Liars => Trouble::Liars,
            Self::Flood => Trouble::Flood,
            Self::Halved => Trouble::Halved,
            Self::Crowded => Trouble::Crowded,
            _ => return None,
        })
    }

    /// The scenario file of one world, which is to be run with the same seed.
    pub fn world(self, seed: u64) -> String {
        let drawn = match self {
            Self::Announced => Self::Match,
            Self::AnnouncedDns => Self::MatchDns,
            other => other,
        };
        // Forked, so that the draw shares no numbers with the run, or with another family.
        let mut random = Random(Rng::with_seed(seed ^ (drawn as u64 + 1) << 56).fork());
        let head = format!("# Run it with --seed {seed}.\ntitle = \"{} {seed}\"\n", self.as_str());
        let body = match drawn {
            _ if let Some(trouble) = self.trouble() => {
                return head + &quality::world(trouble, &mut random);
            }
            Self::Mix => mix(&mut random),
            Self::Stuck => stuck(&mut random),
            Self::Match | Self::MatchDns | Self::Dearer | Self::Fits => {
                match_day(drawn, drawn != self, &mut random)
            }
            _ => event(self, &mut random),
        };
        format!("{head}duration = \"8h\"\n{body}")
    }
}

fn event(family: Family, random: &mut Random) -> String {
    let stays = [20.0, 120.0, 600.0, 1800.0, 3600.0];
    let stay = random.one_of(&stays[usize::from(family == Family::Dns)..]);
    let (viewers, cost) = (random.within(3000.0..36_000.0), random.within(1e6..20e6).round());
    let (quiet, crowd) = (random.within(0.15..0.5), random.within(2.0..6.0));
    let begins = (random.within(2.5..4.0) * HOUR).round();
    let arrived = begins + random.one_of(&[60.0, 600.0, 3000.0]);
    let opening = if family == Family::Cold { crowd } else { quiet };
    let levels = [(begins, opening), (arrived, crowd), (ENDS, crowd), (ENDS, quiet)];
    let mut text = audience("", &levels, viewers, stay, random.shape());
    if family == Family::Dns {
        text += &random.resolvers();
    }

    let lag = random.one_of(LAGS);
    let hard = (viewers * cost).round();
    let [soft, base] = [SOFT_LIMITS, &[0.0, 0.2]].map(|parts| random.one_of(parts) * hard);
    let mut limit = format!("hard = {hard}\nsoft = {soft:.0}\nbase = {base:.0}\ncost = {cost}\n");
    limit += &random.source(lag);
    if family == Family::Late {
        let hidden = random.within(0.5..3.0) * f64::from(lag.0 + lag.1);
        _ = writeln!(limit, "hidden-latency = {hidden:.0}");
    }
    text += &dcdn("first", 1, &limit);
    if family == Family::Spill {
        text += &dcdn("second", 2, &limit);
    }
    text
}

fn match_day(family: Family, is_announced: bool, random: &mut Random) -> String {
    let (viewers, cost) = (random.within(3000.0..36_000.0), random.within(3e6..8e6).round());
    let (stay, shape) = (random.within(300.0..1200.0).round(), random.shape());
    let begins = (random.within(2.5..4.0) * HOUR).round();
    let resolvers = if family == Family::MatchDns { random.resolvers() } else { String::new() };
    let (day, crowd, arrivals) = match family {
        Family::Fits => (0.1, 0.5, &[300.0, 900.0][..]),
        _ => (random.within(0.15..0.4), random.within(2.0..4.0), &[300.0, 900.0, 1800.0][..]),
    };
    let mut text = service("video", cost, "");
    text += &(audience("service.", &[(0.0, day)], viewers, stay, shape) + &resolvers);
    let mut announced = None;
    let between = |level, ends| [(begins, 0.0), (begins, level), (ends, level), (ends, 0.0)];
    if family == Family::Dearer {
        let factor = random.within(1.3..2.5);
        text += &service("video", (factor * cost).round(), "");
        text += &audience("service.", &between(crowd, ENDS), viewers / factor, stay, shape);
    } else {
        let (arrival, stay) = (random.one_of(arrivals), random.one_of(&[5400.0, 7200.0]));
        let hint = format!("hint.egress = {{ cost = {cost}, duration = {stay} }}\n");
        text += &match family {
            Family::Fits => service("live", cost, &hint),
            _ => service("video", cost, ""),
        };
        let levels = between(crowd * stay / arrival, begins + arrival);
        text += &(audience("service.", &levels, viewers, stay, "fixed") + &resolvers);
        announced = is_announced.then_some(begins + arrival + stay);
    }
    let (hard, lag) = ((viewers * cost).round(), random.one_of(LAGS));
    let soft = random.one_of(SOFT_LIMITS) * hard;
    let limit = format!("hard = {hard}\nsoft = {soft:.0}\ncost = {cost}\n{}", random.source(lag));
    text += &dcdn("first", 1, &limit);
    // Drawn last, so that the rest is as without it.
    if let Some(until) = announced {
        let from = begins - random.one_of(&[0.0, 900.0, HOUR]);
        _ = writeln!(text, "\n[[override]]\nname = \"match\"\nfrom = {from}\nuntil = {until}");
        _ = writeln!(text, "audience = [{{ limit-type = \"egress\", cost = {cost} }}]");
    }
    text
}

fn mix(random: &mut Random) -> String {
    let mut service = |name: &str, cost: f64, levels: &[(f64, f64)]| {
        service(name, cost, "") + &audience("service.", levels, HARD / cost, STAY, random.shape())
    };
    service("on-demand", 3e6, &[(0.0, 0.35)])
        + &service("live", 15e6, &kick_off(0.05, 3.0))
        + &dcdn("first", 1, &known_limit(random))
}

fn stuck(random: &mut Random) -> String {
    let value = random.one_of(&["", ", value = 0"]);
    let limit = format!("{}stuck = {{ from = \"2h\"{value} }}\n", known_limit(random));
    audience("", &kick_off(0.4, 3.4), HARD / COST, STAY, random.shape()) + &dcdn("first", 1, &limit)
}

fn kick_off(quiet: f64, crowd: f64) -> [(f64, f64); 4] {
    [(3.0 * HOUR, quiet), (3.0 * HOUR + 60.0, crowd), (ENDS, crowd), (ENDS, quiet)]
}

fn known_limit(random: &mut Random) -> String {
    let lag = random.one_of(&[(60, 60), (300, 1500)]);
    format!("hard = {HARD}\nsoft = {}\ncost = {COST}\n{}", 0.8 * HARD, random.source(lag))
}

fn service(name: &str, cost: f64, more: &str) -> String {
    format!("\n[[service]]\nname = \"{name}\"\ncost = {{ egress = {cost} }}\n{more}")
}

/// `levels` are times and multiples of the `viewers` that would fill the hard limit.
fn audience(within: &str, levels: &[(f64, f64)], viewers: f64, stay: f64, shape: &str) -> String {
    let point = |(time, level): &(f64, f64)| format!("[{time}, {:.4}]", level * viewers / stay);
    let points = levels.iter().map(point).collect::<Vec<_>>().join(", ");
    format!(
        "\n[{within}demand]\npoints = [{points}]\nnoise = 0.03\n\
         \n[{within}audience]\nsession = {stay}\nsession-shape = \"{shape}\"\n"
    )
}

fn dcdn(name: &str, priority: u32, limit: &str) -> String {
    format!(
        "\n[[dcdn]]\nname = \"{name}\"\npriority = {priority}\n\
         \n[[dcdn.limit]]\ntype = \"egress\"\n{limit}"
    )
}

/// When the crowd leaves.
const ENDS: f64 = 7.0 * HOUR;
/// The limit and the viewers of the mixed and the stuck worlds.
const HARD: f64 = 60e9;
const COST: f64 = 5e6;
const STAY: f64 = 600.0;
