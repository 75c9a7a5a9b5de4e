//! Which limits get their model's arithmetic in this tick.
//!
//! Counting, and closing at a hard limit, cost little and never wait.
//! Learning and planning cost a thousand times as much. So a tick has a fixed number of *turns* to
//! give, and between its turns a limit follows its last plan. A limit that stays quiet while many
//! are awake is put to sleep, and keeps only its stored model.

use super::turn::Schedule;
use crate::control::Controller;
use crate::control::forecaster::Forecaster;
use crate::control::limit::LimitControl;

/// A limit that wants a turn.
struct TurnRequest {
    dcdn: usize,
    limit: usize,
    urgency: f64,
    /// Each account needs a turn of its own.
    turns: usize,
}

impl Controller {
    /// Once the flows have their counts, and before the limits take them.
    pub(crate) fn schedule_turns(&mut self, now: f64) {
        let (mut busy, mut quiet) = (Vec::new(), Vec::new());
        for (place, dcdn) in self.dcdns.iter_mut().enumerate() {
            let first = busy.len();
            for at in dcdn.active_set.due() {
                let limit = &mut dcdn.limits[at];
                let mut flows = dcdn.flows_of_limit[at].iter().map(|&flow| &dcdn.flows[flow]);
                let is_asked =
                    limit.fleet.others_admit() || flows.any(|it| it.requests.offered > 0.0);
                if !is_asked && limit.predictor.is_none() && !limit.schedule.is_busy(now) {
                    limit.schedule.has_turn = false;
                    continue;
                }
                let (context, before) = (dcdn.inputs.context(at, now), limit.schedule);
                if is_asked {
                    limit.schedule.asked_at = now;
                }
                limit.schedule.has_turn = false;
                let waited = (now - before.last_turn_at) / context.lag();
                let haste = if limit.needs_a_plan(context) { STALE_PLAN_URGENCY } else { 1.0 };
                let turns = limit.forecaster().map_or(1, |it| it.accounts.len());
                let request =
                    TurnRequest { dcdn: place, limit: at, urgency: haste * waited, turns };
                let requests = if limit.is_pressing(now) { &mut busy } else { &mut quiet };
                requests.extend(context.is_forecast().then_some(request));
            }
            // One dCDN's many limits must not crowd out another's few.
            let rivals = (busy.len() - first) as f64;
            busy[first..]
                .iter_mut()
                .for_each(|request: &mut TurnRequest| request.urgency /= rivals);
        }
        self.put_to_sleep(&mut quiet, now);
        self.grant(busy, BUSY_TURNS, now);
        self.grant(quiet, QUIET_TURNS, now);
    }

    pub(crate) fn awake(&self) -> usize {
        self.dcdns.iter().map(|dcdn| dcdn.active_set.awake()).sum()
    }

    fn grant(&mut self, mut requests: Vec<TurnRequest>, turns: usize, now: f64) {
        let by_urgency = |a: &TurnRequest, b: &TurnRequest| b.urgency.total_cmp(&a.urgency);
        if requests.len() > turns {
            requests.select_nth_unstable_by(turns, by_urgency);
            requests.truncate(turns);
        }
        requests.sort_by(by_urgency);
        let mut granted = 0;
        for request in requests {
            if granted >= turns {
                break;
            }
            granted += request.turns;
            let dcdn = &mut self.dcdns[request.dcdn];
            let limit = &mut dcdn.limits[request.limit];
            limit.schedule = Schedule { last_turn_at: now, has_turn: true, ..limit.schedule };
            let lag = dcdn.inputs.context(request.limit, now).lag();
            limit.isolated(now, |it| it.wake(self.recorded_at, lag));
        }
    }

    /// The more are awake, the sooner a quiet one goes.
    fn put_to_sleep(&mut self, quiet: &mut Vec<TurnRequest>, now: f64) {
        let awake = self.awake();
        let mut left = awake.saturating_sub(ALWAYS_AWAKE).min(SLEEPS_PER_TICK);
        let patience = (AWAKE_SECONDS / awake as f64).min(LONGEST_WAKE);
        quiet.retain(|request| {
            let limit: &mut LimitControl = &mut self.dcdns[request.dcdn].limits[request.limit];
            let stays = left == 0 || now - limit.schedule.asked_at < patience;
            if !stays {
                limit.isolated(now, |it| it.sleep(now));
                left -= 1;
            }
            stays
        });
    }
}

impl LimitControl {
    /// Without new requests, one that is wide open and has learned its costs can wait.
    fn is_pressing(&self, now: f64) -> bool {
        let is_learning = |it: &Forecaster| it.workloads().any(|(_, it)| !it.is_learned());
        let has_news =
            self.schedule.asked_at > self.schedule.last_turn_at || self.heavy_share < 1.0;
        self.schedule.is_busy(now) && (has_news || self.forecaster().is_some_and(is_learning))
    }
}

/// In each tick.
const BUSY_TURNS: usize = 128;
const QUIET_TURNS: usize = 4;
const SLEEPS_PER_TICK: usize = 64;
/// How much sooner a limit gets its turn if its last plan will not do.
const STALE_PLAN_URGENCY: f64 = 16.0;
pub(crate) const ALWAYS_AWAKE: usize = 64;
/// Shared among all that are awake.
const AWAKE_SECONDS: f64 = 60_000.0;
/// Seconds. Waking costs little, and a model that is awake takes 50 times the memory.
const LONGEST_WAKE: f64 = 20.0;
