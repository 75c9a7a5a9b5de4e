//! One audience during a run: it asks the routers, and loads the dCDNs that they name.

use fastrand::Rng;

use crate::AudienceOutcome;
use crate::audience::{Arrival, Audience, SimulatedRequest, exponential, normal};
use crate::dcdn::SimulatedDcdn;
use crate::routers::{Routers, TICKS};
use crate::scenario::ServiceSpec;

pub(crate) struct Viewers<'a> {
    /// Its place in the scenario.
    index: usize,
    spec: &'a ServiceSpec,
    audience: Audience<'a>,
    /// New viewers in this second.
    rate: f64,
    /// Arrivals are a Poisson process: this much more demand must build up before the next one.
    until_next: f64,
    /// Steered players, by the tick of their round in which they ask again. Empty without steering.
    players: Vec<Vec<SteeredPlayer>>,
    pub(crate) outcome: AudienceOutcome,
}

struct SteeredPlayer {
    region: usize,
    asked: SimulatedRequest,
    dcdn: Option<usize>,
    leaves_at: f64,
    moves: u32,
}

impl<'a> Viewers<'a> {
    pub(crate) fn new(index: usize, spec: &'a ServiceSpec, rng: &mut Rng) -> Self {
        let round = spec.audience.steering.map_or(0, |every| (every.0 * TICKS as f64) as usize);
        let (service, mode) = (spec.name.clone(), spec.audience.mode);
        Self {
            index,
            spec,
            audience: Audience::new(&spec.audience, rng),
            rate: 0.0,
            until_next: exponential(rng),
            players: (0..round).map(|_| Vec::new()).collect(),
            outcome: AudienceOutcome { service, mode, ..AudienceOutcome::default() },
        }
    }

    /// Plays the opening demand for long enough before the start that the load is steady.
    pub(crate) fn add_earlier_viewers(
        &self,
        dcdn: &mut SimulatedDcdn<'_>,
        duration: f64,
        rng: &mut Rng,
    ) {
        if !self.spec.audience.already_watching {
            return;
        }
        let past = (20.0 * self.spec.audience.session.0).min(duration.max(86_400.0));
        for _ in 0..(self.spec.demand.at(0.0) * past) as u64 {
            let ends_in = self.audience.session_length(rng) - rng.f64() * past + 1.0;
            let region = &mut dcdn.regions[self.audience.region(rng)];
            if region.is_served && ends_in > 1.0 {
                region.loads[self.index].sessions.start(ends_in);
            }
        }
    }

    pub(crate) fn begin_second(&mut self, now: f64, rng: &mut Rng) {
        let demand = &self.spec.demand;
        self.rate = demand.at(now) * (1.0 + demand.noise * normal(rng)).max(0.0);
    }

    /// The requests of one tick.
    pub(crate) fn play(
        &mut self,
        tick: u64,
        routers: &Routers<'_>,
        dcdns: &mut [SimulatedDcdn<'_>],
        rng: &mut Rng,
    ) {
        let now = tick as f64 / TICKS as f64;
        let turn = (tick as usize).checked_rem(self.players.len());
        turn.into_iter().for_each(|turn| self.steer(turn, now, routers, dcdns, rng));
        for _ in 0..self.arrivals(rng) {
            let ask = |asked, rng: &mut Rng| routers.decide(self.index, asked, rng);
            let Arrival { region, asked, dcdn } = self.audience.arrive(now, rng, ask);
            self.count(dcdns, region, dcdn);
            let load = dcdn.map(|at| &mut dcdns[at].regions[region].loads[self.index]);
            if let Some(turn) = turn {
                let leaves_at = now + self.audience.session_length(rng);
                self.players[turn].push(SteeredPlayer { region, asked, dcdn, leaves_at, moves: 0 });
                load.into_iter().for_each(|load| load.players += 1.0);
            } else if let Some(load) = load {
                let into_second = ((tick % TICKS) as f64 + 0.5) / TICKS as f64;
                load.sessions.start(into_second + self.audience.session_length(rng));
            }
        }
    }

    /// How many come in one tick.
    fn arrivals(&mut self, rng: &mut Rng) -> u64 {
        let mean = self.rate / TICKS as f64;
        // A crowd is as good as normally distributed, and is drawn far faster so.
        if mean > 50.0 {
            return (mean + mean.sqrt() * normal(rng)).round() as u64;
        }
        let mut arrivals = 0;
        self.until_next -= mean;
        while self.until_next < 0.0 {
            (self.until_next, arrivals) = (self.until_next + exponential(rng), arrivals + 1);
        }
        arrivals
    }

    fn count(&mut self, dcdns: &mut [SimulatedDcdn<'_>], region: usize, winner: Option<usize>) {
        self.outcome.viewers += 1;
        self.outcome.delegated += u64::from(winner.is_some());
        let winning_priority = winner.map_or(u32::MAX, |at| dcdns[at].spec.priority);
        for (at, dcdn) in dcdns.iter_mut().enumerate() {
            let (has_won, load) = (winner == Some(at), &mut dcdn.regions[region].loads[self.index]);
            load.offered += f64::from(has_won || dcdn.spec.priority < winning_priority);
            load.admitted += f64::from(has_won);
        }
    }

    /// The players whose turn it is ask again, or leave if their time is up.
    fn steer(
        &mut self,
        turn: usize,
        now: f64,
        routers: &Routers<'_>,
        dcdns: &mut [SimulatedDcdn<'_>],
        rng: &mut Rng,
    ) {
        self.players[turn].retain_mut(|player| {
            let stays = now < player.leaves_at;
            let asked = SimulatedRequest { current: Some(player.dcdn), ..player.asked };
            let next = stays.then(|| routers.decide(self.index, asked, rng)).flatten();
            for (dcdn, change) in [(player.dcdn, -1.0), (next, 1.0)] {
                let Some(at) = dcdn else { continue };
                dcdns[at].regions[player.region].loads[self.index].players += change;
            }
            if stays && next != player.dcdn {
                (player.dcdn, player.moves) = (next, player.moves + 1);
                self.outcome.moved += u64::from(player.moves == 1);
                self.outcome.most_moves = self.outcome.most_moves.max(player.moves);
            }
            stays
        });
    }
}
