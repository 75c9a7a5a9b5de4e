//! One audience during a run: it asks the routers, and loads the dCDNs that they name.

use fastrand::Rng;

use crate::AudienceOutcome;
use crate::audience::{Arrival, Audience, exponential, normal};
use crate::dcdn::SimulatedDcdn;
use crate::players::{Player, PlayerContext, Players};
use crate::quality::QualityRun;
use crate::routers::{Answer, Routers, TICKS};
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
    players: Vec<Players>,
    pub(crate) outcome: AudienceOutcome,
}

impl<'a> Viewers<'a> {
    pub(crate) fn new(index: usize, spec: &'a ServiceSpec, rng: &mut Rng) -> Self {
        let round = spec.audience.steering.map_or(0, |every| (every.0 * TICKS as f64) as usize);
        let (service, mode) = (spec.name.clone(), spec.audience.mode);
        Self {
            index,
            spec,
            audience: Audience::new(&spec.audience, spec.copies * spec.hosts, rng),
            rate: 0.0,
            until_next: exponential(rng),
            players: (0..round).map(|_| Players::default()).collect(),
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
    pub(crate) fn play<'b>(
        &mut self,
        tick: u64,
        routers: &Routers<'b>,
        dcdns: &mut [SimulatedDcdn<'b>],
        quality: Option<&mut QualityRun<'b>>,
        rng: &mut Rng,
    ) {
        let (now, arrivals) = (tick as f64 / TICKS as f64, self.arrivals(rng));
        let turn = (tick as usize).checked_rem(self.players.len());
        let mut context = PlayerContext {
            audience: self.index,
            now,
            routers,
            dcdns,
            quality,
            outcome: &mut self.outcome,
            rng,
        };
        for failed in 0..context.dcdns.len() {
            if tick.is_multiple_of(TICKS)
                && context.dcdns[failed].spec.down.is_some_and(|it| it.contains(now))
            {
                self.players.iter_mut().for_each(|it| it.fail_over(failed, &mut context));
            }
        }
        turn.into_iter().for_each(|turn| self.players[turn].reload(&mut context));
        for _ in 0..arrivals {
            let mut on = Answer::default();
            let Arrival { region, asked, dcdn } =
                self.audience.arrive(now, context.rng, |asked, rng| {
                    on = routers.decide(self.index, asked, rng);
                    on.dcdn
                });
            count(&mut context, region, dcdn);
            if let Some(turn) = turn {
                let leaves_at = now + self.audience.session_length(context.rng);
                let playback =
                    context.quality.as_ref().map(|it| it.start_playback(asked, region, now).into());
                self.players[turn].add(
                    Player {
                        region,
                        asked,
                        on,
                        leaves_at,
                        left: None,
                        moves: 0,
                        moved_at: now,
                        playback,
                    },
                    &mut context,
                );
            } else if let Some(at) = dcdn {
                let into_second = ((tick % TICKS) as f64 + 0.5) / TICKS as f64;
                let sessions = &mut context.dcdns[at].regions[region].loads[self.index].sessions;
                sessions.start(into_second + self.audience.session_length(context.rng));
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
}

fn count(context: &mut PlayerContext<'_, '_>, region: usize, winner: Option<usize>) {
    context.outcome.viewers += 1;
    context.outcome.delegated += u64::from(winner.is_some());
    let winning_priority = winner.map_or(u32::MAX, |at| context.dcdns[at].spec.priority);
    for (at, dcdn) in context.dcdns.iter_mut().enumerate() {
        let (has_won, load) =
            (winner == Some(at), &mut dcdn.regions[region].loads[context.audience]);
        load.offered += f64::from(has_won || dcdn.spec.priority < winning_priority);
        load.admitted += f64::from(has_won);
    }
}
