//! Makes each limit one budget for a fleet of routers.
//!
//! Every router adds its counts to shared running totals and reads the totals back. What they grew
//! by beyond its own part is the others' doing, so no router needs a list of the others or a
//! common clock. A router's part of a budget is its part of the offered load.

use std::time::Duration;

use foldhash::HashMap;

use super::Controller;
use super::flow::Unit;
use super::meter::SmoothRate;
use crate::flow::Class;

/// This router's place in the load on one limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FleetPart {
    /// The part of the limit's budget that is ours, above 0 and up to 1.
    pub(super) part: f64,
    /// Admissions per second by the others; `None` when out of touch.
    others_admitted: Option<f64>,
    /// Requests per second that are offered to us, and to the others.
    offered: Sides,
    /// The fleet has yet to be asked about this limit, and may have a model of it.
    pub(super) is_joining: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Sides {
    ours: f64,
    theirs: f64,
}

/// What the others say of one account. They say nothing if they have no such account.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct ClassPart {
    /// Per second.
    offered_to_us: f64,
    offered_to_others: f64,
    others_admitted: f64,
}

impl FleetPart {
    pub(super) const ALONE: Self = Self { is_joining: false, ..Self::joining(1.0) };

    const fn joining(part: f64) -> Self {
        Self {
            part,
            others_admitted: None,
            offered: Sides { ours: 0.0, theirs: 0.0 },
            is_joining: true,
        }
    }

    /// Out of touch, the others are taken to use their parts as we use ours.
    pub(super) fn total_admitted(self, admitted: f64, seconds: f64) -> f64 {
        self.others_admitted.map_or(admitted / self.part, |others| admitted + others * seconds)
    }

    pub(super) fn unit(self) -> Unit {
        Unit::Viewers { is_partial: self.part < 0.9 }
    }

    /// Our place in the load on one account, which has the part `mix` of what we are offered.
    /// Load that the others put under no account of ours is taken to be mixed as ours is.
    pub(super) fn for_class(self, classes: &[Option<ClassPart>], account: usize, mix: f64) -> Self {
        let Some(others_admitted) = self.others_admitted else { return self };
        let own = classes[account].unwrap_or_default();
        let unnamed = |all: f64, of: fn(&ClassPart) -> f64| {
            mix * (all - classes.iter().flatten().map(of).sum::<f64>()).max(0.0)
        };
        let theirs =
            own.offered_to_others + unnamed(self.offered.theirs, |it| it.offered_to_others);
        let ours = own.offered_to_us.max(mix * self.offered.ours);
        let whole = self.offered.ours / (self.offered.ours + self.offered.theirs);
        // Our part of the whole carries the allowance for a newcomer, and for an idle router.
        let part = if ours > 0.0 && whole > 0.0 {
            ours / (ours + theirs) * self.part / whole
        } else {
            self.part
        };
        Self {
            part: part.clamp(f64::MIN_POSITIVE, 1.0),
            others_admitted: Some(
                own.others_admitted + unnamed(others_admitted, |it| it.others_admitted),
            ),
            ..self
        }
    }
}

/// One router's side of the exchange.
#[derive(Debug)]
pub struct FleetLink {
    tallies: HashMap<String, Tally>,
    sent_at: Option<f64>,
    /// Seconds covered by the amounts last sent.
    elapsed: f64,
    /// How many seconds more to listen before trusting what is heard.
    listening: f64,
    routers: f64,
}

/// One shared total.
#[derive(Debug, Default)]
struct Tally {
    /// Our own running count when it was last sent, and what was sent then.
    counted: Option<f64>,
    sent: i64,
    /// The shared total when it was last read.
    total: Option<i64>,
    ours: SmoothRate,
    theirs: SmoothRate,
    /// Their rate over the last exchange alone. A forecast adds it up, so it must be prompt rather
    /// than steady.
    theirs_lately: f64,
}

impl FleetLink {
    /// How often to exchange counts.
    pub const INTERVAL: Duration = Duration::from_millis(250);

    /// A router that cannot reach the fleet at first takes an even part among `routers`.
    pub fn new(routers: u32, controller: &mut Controller) -> Self {
        let routers = f64::from(routers.max(1));
        controller.set_default_part(FleetPart::joining(1.0 / routers));
        Self {
            tallies: HashMap::default(),
            sent_at: None,
            elapsed: 0.0,
            listening: FIRST_LISTEN,
            routers,
        }
    }

    /// About how many routers are in touch.
    pub fn routers(&self) -> f64 {
        self.routers
    }

    /// Whether it goes by what the fleet says.
    pub fn is_in_touch(&self) -> bool {
        self.listening <= 0.0
    }

    /// The amounts to add to the shared totals, by name.
    pub fn outgoing(&mut self, controller: &Controller, now: Duration) -> Vec<(String, i64)> {
        let now = now.as_secs_f64();
        self.elapsed = self.sent_at.replace(now).map_or(0.0, |then| now - then);
        // Each router adds the time that passes, so this total grows by the number of routers.
        let mut counts = vec![(CLOCK.to_owned(), (now * 1000.0).floor())];
        for (key, limit) in controller.keyed_limits() {
            counts.push((offered(&key), limit.total.offered));
            counts.push((admitted(&key), limit.total.admitted));
            let Some(predictor) = &limit.predictor else { continue };
            for (account, total) in predictor.forecaster.accounts().iter().zip(predictor.totals) {
                let key = of_class(&key, account.class);
                counts.push((offered(&key), total.offered.floor()));
                counts.push((admitted(&key), total.admitted.floor()));
            }
        }
        // Two limits on one measure have one name, and must be counted once.
        counts.sort_by(|a, b| a.0.cmp(&b.0));
        counts.dedup_by(|a, b| a.0 == b.0);
        let mut before = std::mem::take(&mut self.tallies);
        let amounts = counts.into_iter().map(|(name, count)| {
            let mut tally = before.remove(&name).unwrap_or_default();
            tally.sent =
                tally.counted.replace(count).map_or(0.0, |then| (count - then).max(0.0)) as i64;
            let amount = tally.sent;
            self.tallies.insert(name.clone(), tally);
            (name, amount)
        });
        amounts.collect()
    }

    /// Takes in the shared totals as they stood after adding ours.
    pub fn incoming<'a>(
        &mut self,
        totals: impl IntoIterator<Item = (&'a str, i64)>,
        controller: &mut Controller,
    ) {
        let mut was_reset = false;
        for (name, total) in totals {
            if let Some(tally) = self.tallies.get_mut(name) {
                let went_back = !tally.update(total, self.elapsed);
                was_reset |= went_back && name == CLOCK;
            }
        }
        if was_reset {
            return self.lost(controller);
        }
        self.listening -= self.elapsed;
        let Some(clock) = self.tallies.get(CLOCK).filter(|clock| clock.ours.0 > 0.0) else {
            return;
        };
        if !self.is_in_touch() {
            return;
        }
        self.routers = 1.0 + clock.theirs.0 / clock.ours.0;
        // The smoothing starts from zero, and our own clock shows by how much it falls short.
        let warm = clock.ours.0 / 1000.0;
        let even = 1.0 / self.routers;
        controller.default_part = FleetPart::joining(even);
        for (key, limit) in controller.keyed_limits_mut() {
            let tallies =
                |key: &str| self.tallies.get(&offered(key)).zip(self.tallies.get(&admitted(key)));
            if let Some(predictor) = &mut limit.predictor {
                for (account, part) in
                    predictor.forecaster.accounts().iter().zip(&mut predictor.fleet)
                {
                    *part = tallies(&of_class(&key, account.class)).map(|(offered, admitted)| {
                        ClassPart {
                            offered_to_us: offered.ours.0,
                            offered_to_others: offered.theirs.0,
                            others_admitted: admitted.theirs_lately,
                        }
                    });
                }
            }
            let Some((offered, admitted)) = tallies(&key) else { continue };
            let load = offered.ours.0 + offered.theirs.0;
            let by_load = if load > 0.0 { offered.ours.0 / load } else { even };
            // A little is spread evenly, so that an idle router can admit its first requests.
            let part = 0.98 * by_load + 0.02 * even;
            limit.fleet = FleetPart {
                // A newcomer takes its part no faster than the others' smoothing gives it up.
                part: part * warm.min(1.0),
                others_admitted: Some(admitted.theirs_lately),
                offered: Sides { ours: offered.ours.0, theirs: offered.theirs.0 },
                is_joining: false,
            };
        }
    }

    /// Carries on with the last part of each budget. Routers come back one by one, so it will
    /// listen for a while before it believes that it is alone.
    pub fn lost(&mut self, controller: &mut Controller) {
        (self.sent_at, self.listening) = (None, REJOIN_LISTEN);
        self.tallies.clear();
        controller.default_part.is_joining = false;
        for (_, limit) in controller.keyed_limits_mut() {
            (limit.fleet.others_admitted, limit.fleet.is_joining) = (None, false);
        }
    }

    /// Gives the router every budget whole again.
    pub fn leave(controller: &mut Controller) {
        controller.set_default_part(FleetPart::ALONE);
    }
}

impl Tally {
    /// Returns false when the total went back, as it does when the store restarts.
    fn update(&mut self, total: i64, elapsed: f64) -> bool {
        let Some(before) = self.total.replace(total).filter(|_| elapsed > 0.0) else { return true };
        let theirs = total.saturating_sub(before).saturating_sub(self.sent);
        self.ours.add(self.sent as f64, elapsed, SMOOTHING);
        self.theirs.add(theirs.max(0) as f64, elapsed, SMOOTHING);
        self.theirs_lately = theirs.max(0) as f64 / elapsed;
        theirs >= 0
    }
}

impl Controller {
    /// Whether some limit is waiting to hear from the fleet.
    pub fn is_joining(&self) -> bool {
        self.dcdns.iter().flat_map(|dcdn| &dcdn.limits).any(|limit| limit.fleet.is_joining)
    }

    fn set_default_part(&mut self, part: FleetPart) {
        self.default_part = part;
        self.keyed_limits_mut().for_each(|(_, limit)| limit.fleet = part);
    }
}

fn offered(key: &str) -> String {
    format!("offered/{key}")
}

fn admitted(key: &str) -> String {
    format!("admitted/{key}")
}

fn of_class(key: &str, class: Class) -> String {
    format!("{key}/{:016x}", class.0)
}

const CLOCK: &str = "milliseconds";
/// Seconds.
const SMOOTHING: f64 = 1.0;
const FIRST_LISTEN: f64 = 0.4;
const REJOIN_LISTEN: f64 = 4.0;
