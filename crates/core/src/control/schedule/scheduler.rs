//! Which limits get their model's arithmetic in this tick.
//!
//! Counting, and shutting at a hard limit, cost little and never wait.
//! Learning and planning cost a thousand times as much. So a tick has a fixed number of *looks* to
//! give, and between its looks a limit follows its last plan. A limit that stays quiet while many
//! are awake is put to sleep, and keeps only its stored model.

use crate::control::Controller;
use crate::control::limit::LimitControl;

/// When a limit was last asked for, and looked at.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attention {
    pub(crate) asked_at: f64,
    looked_at: f64,
    /// Whether it has a look in this tick.
    pub(crate) is_given: bool,
}

/// A limit that wants a look.
struct Claim {
    dcdn: usize,
    limit: usize,
    urgency: f64,
    /// Each account needs a look of its own.
    looks: usize,
}

impl Attention {
    pub(crate) const NEW: Self =
        Self { asked_at: f64::NEG_INFINITY, looked_at: 0.0, is_given: true };

    /// Whether it has been asked for, or looked at, in the last seconds.
    pub(crate) fn is_lately(self, now: f64) -> bool {
        self.is_busy(now) || now - self.looked_at < BUSY_SECONDS
    }

    pub(crate) fn is_busy(self, now: f64) -> bool {
        now - self.asked_at < BUSY_SECONDS
    }
}

impl Controller {
    /// Once the flows have their counts, and before the limits take them.
    pub(crate) fn give_attention(&mut self, now: f64) {
        let (mut busy, mut quiet) = (Vec::new(), Vec::new());
        for (place, dcdn) in self.dcdns.iter_mut().enumerate() {
            let first = busy.len();
            for at in dcdn.roster.due() {
                let limit = &mut dcdn.limits[at];
                let mut flows = dcdn.flows_of_limit[at].iter().map(|&flow| &dcdn.flows[flow]);
                let is_asked =
                    limit.fleet.others_admit() || flows.any(|it| it.requests.offered > 0.0);
                if !is_asked && limit.predictor.is_none() && !limit.attention.is_busy(now) {
                    limit.attention.is_given = false;
                    continue;
                }
                let (context, before) = (dcdn.given.context(at, now), limit.attention);
                if is_asked {
                    limit.attention.asked_at = now;
                }
                if is_asked && !before.is_busy(now) && !before.is_given {
                    limit.catch_up(self.recorded_at, context.lag());
                }
                limit.attention.is_given = false;
                let waited = (now - before.looked_at) / context.lag();
                let claim = Claim {
                    dcdn: place,
                    limit: at,
                    urgency: if limit.needs_a_plan(context) { PRESSING * waited } else { waited },
                    looks: limit.forecaster().map_or(1, |it| it.accounts().len()),
                };
                let claims = if limit.attention.is_busy(now) { &mut busy } else { &mut quiet };
                claims.extend(context.is_forecast().then_some(claim));
            }
            // One dCDN's many limits must not crowd out another's few.
            let rivals = (busy.len() - first) as f64;
            busy[first..].iter_mut().for_each(|claim: &mut Claim| claim.urgency /= rivals);
        }
        self.put_to_sleep(&mut quiet, now);
        self.grant(busy, BUSY_LOOKS, now);
        self.grant(quiet, QUIET_LOOKS, now);
    }

    pub(crate) fn awake(&self) -> usize {
        self.dcdns.iter().map(|dcdn| dcdn.roster.awake()).sum()
    }

    fn grant(&mut self, mut claims: Vec<Claim>, looks: usize, now: f64) {
        let by_urgency = |a: &Claim, b: &Claim| b.urgency.total_cmp(&a.urgency);
        if claims.len() > looks {
            claims.select_nth_unstable_by(looks, by_urgency);
            claims.truncate(looks);
        }
        claims.sort_by(by_urgency);
        let mut given = 0;
        for claim in claims {
            if given >= looks {
                break;
            }
            given += claim.looks;
            let dcdn = &mut self.dcdns[claim.dcdn];
            let limit = &mut dcdn.limits[claim.limit];
            limit.attention = Attention { looked_at: now, is_given: true, ..limit.attention };
            limit.wake(self.recorded_at, dcdn.given.context(claim.limit, now).lag());
        }
    }

    /// The more are awake, the sooner a quiet one goes.
    fn put_to_sleep(&mut self, quiet: &mut Vec<Claim>, now: f64) {
        let awake = self.awake();
        let mut left = awake.saturating_sub(ALWAYS_AWAKE).min(SLEEPS_PER_TICK);
        let patience = AWAKE_SECONDS / awake as f64;
        quiet.retain(|claim| {
            let limit: &mut LimitControl = &mut self.dcdns[claim.dcdn].limits[claim.limit];
            let stays = left == 0 || now - limit.attention.asked_at < patience;
            if !stays {
                limit.sleep(now);
                left -= 1;
            }
            stays
        });
    }
}

/// In each tick.
const BUSY_LOOKS: usize = 128;
const QUIET_LOOKS: usize = 4;
const SLEEPS_PER_TICK: usize = 64;
/// How long after a request a limit is still busy.
const BUSY_SECONDS: f64 = 3.0;
/// How much sooner a limit gets its turn if its last plan will not do.
const PRESSING: f64 = 16.0;
pub(crate) const ALWAYS_AWAKE: usize = 64;
/// Shared among all that are awake.
const AWAKE_SECONDS: f64 = 60_000.0;
