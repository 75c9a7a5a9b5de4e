//! Steered players, who ask again at every reload and move when they are told to.
//!
//! A match has some hundred million reloads, and nearly all are answered with "stay". So those are
//! played only when the answer may be another, or when players report on their quality.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use fastrand::Rng;

use crate::AudienceOutcome;
use crate::audience::SimulatedRequest;
use crate::dcdn::SimulatedDcdn;
use crate::quality::{QualityRun, Reporter, SimulatedPlayback};
use crate::routers::{Answer, Routers};

/// The players of one audience who reload in the same tick of each round.
#[derive(Default)]
pub(crate) struct Players {
    /// On a dCDN; the next to leave comes first.
    watching: BinaryHeap<Player>,
    /// On the fallback, for want of room.
    waiting: VecDeque<Player>,
}

pub(crate) struct Player {
    pub(crate) region: usize,
    pub(crate) asked: SimulatedRequest,
    pub(crate) on: Answer,
    pub(crate) leaves_at: f64,
    /// The dCDN that it has given up by itself since it last asked.
    pub(crate) left: Option<usize>,
    pub(crate) moves: u32,
    pub(crate) moved_at: f64,
    /// In a scenario with `[quality]`.
    pub(crate) playback: Option<Box<SimulatedPlayback>>,
}

/// What the players of one audience act on, in one tick.
pub(crate) struct PlayerContext<'a, 'b> {
    pub(crate) audience: usize,
    pub(crate) now: f64,
    pub(crate) routers: &'a Routers<'b>,
    pub(crate) dcdns: &'a mut [SimulatedDcdn<'b>],
    pub(crate) quality: Option<&'a mut QualityRun<'b>>,
    pub(crate) outcome: &'a mut AudienceOutcome,
    pub(crate) rng: &'a mut Rng,
}

impl Players {
    pub(crate) fn add(&mut self, player: Player, context: &mut PlayerContext<'_, '_>) {
        context.load(&player, 1.0);
        self.keep(player);
    }

    /// They ask again, or leave if their time is up.
    pub(crate) fn reload(&mut self, context: &mut PlayerContext<'_, '_>) {
        while let Some(player) = self.watching.peek().filter(|it| it.leaves_at <= context.now) {
            context.load(player, -1.0);
            self.watching.pop();
        }
        let waiting = self.waiting.len();
        let has_faults = context.dcdns.iter().any(|it| it.spec.down.is_some());
        let are_all_alike = context.routers.keep_every_viewer() && context.quality.is_none();
        let asking = match are_all_alike && !has_faults {
            // One is enough to show that there are viewers who can be moved.
            true => Vec::from_iter(self.watching.pop()),
            false => std::mem::take(&mut self.watching).into_vec(),
        };
        asking.into_iter().for_each(|player| self.keep(context.steer(player)));

        let mut refusals = 0;
        for _ in 0..waiting {
            let Some(player) = self.waiting.pop_front().filter(|it| it.leaves_at > context.now)
            else {
                continue;
            };
            let player = context.steer(player);
            refusals = if player.on.dcdn.is_some() { 0 } else { refusals + 1 };
            self.keep(player);
            if refusals == REFUSALS_WITHOUT_ROOM {
                break;
            }
        }
    }

    /// Those whose dCDN has failed go on to their next pathway, and say so at their next reload.
    pub(crate) fn fail_over(&mut self, failed: usize, context: &mut PlayerContext<'_, '_>) {
        for mut player in std::mem::take(&mut self.watching).into_vec() {
            if player.on.dcdn == Some(failed) {
                let dcdn = context.routers.next_pathway(context.audience, player.asked, failed);
                context.send(&mut player, Answer { dcdn, lacks_room: false });
                player.left = Some(failed);
            }
            self.keep(player);
        }
    }

    /// One that stays on the fallback for good matters no more.
    fn keep(&mut self, player: Player) {
        if player.on.dcdn.is_some() {
            self.watching.push(player);
        } else if player.on.lacks_room {
            self.waiting.push_back(player);
        }
    }
}

impl PlayerContext<'_, '_> {
    fn steer(&mut self, mut player: Player) -> Player {
        let is_dwelling = (self.quality.as_ref())
            .is_some_and(|it| it.is_dwelling(player.moves, self.now - player.moved_at));
        let next = self.routers.steer(
            self.audience,
            player.asked,
            player.on,
            player.left.take(),
            is_dwelling,
            self.rng,
        );
        self.play(&mut player, next);
        match (player.on.dcdn, next.dcdn) {
            (None, Some(_)) => self.outcome.returned += 1,
            (Some(from), to) if to != Some(from) => {
                (player.moves, player.moved_at) = (player.moves + 1, self.now);
                self.outcome.moved += u64::from(player.moves == 1);
                self.outcome.moved_to_fallback += u64::from(to.is_none());
                self.outcome.most_moves = self.outcome.most_moves.max(player.moves);
            }
            _ => {}
        }
        self.send(&mut player, next);
        player
    }

    fn play(&mut self, player: &mut Player, next: Answer) {
        let Player { asked, region, .. } = *player;
        let Some((quality, playback)) = self.quality.as_mut().zip(player.playback.as_mut()) else {
            return;
        };
        match player.on.dcdn {
            Some(on) => quality.play(
                playback,
                Reporter { asked, region, on, next: next.dcdn },
                self.routers,
                self.now,
            ),
            None => playback.skip_to(self.now),
        }
    }

    fn send(&mut self, player: &mut Player, to: Answer) {
        self.load(player, -1.0);
        player.on = to;
        self.load(player, 1.0);
    }

    fn load(&mut self, player: &Player, change: f64) {
        if let Some(at) = player.on.dcdn {
            self.dcdns[at].regions[player.region].loads[self.audience].players += change;
        }
    }
}

impl Ord for Player {
    fn cmp(&self, other: &Self) -> Ordering {
        other.leaves_at.total_cmp(&self.leaves_at)
    }
}

impl PartialOrd for Player {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Player {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Player {}

/// So many in a row do not happen by chance while there is room, and the rest need not ask.
const REFUSALS_WITHOUT_ROOM: u32 = 32;
