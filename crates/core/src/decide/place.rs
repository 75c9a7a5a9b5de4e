//! Places a request: a newcomer where the selection says, and a viewer who is watching where it is.

use super::allowance::Shift;
use super::count::{Pending, pay};
use super::decision::Placement;
use super::gate::{ALL_KEYS, StickyGate};
use super::select::{Candidate, Selection, select};
use crate::base::hash::Draw;
use crate::tables::flows::PlayerEvent;
use crate::{FALLBACK, Reason};

/// What a player has done by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Failover<'a> {
    /// The dCDNs that it has given up, and must not be sent back to yet.
    pub left: &'a [&'a str],
    /// It has only now come to its current dCDN, which has yet to count it.
    pub is_new: bool,
    /// The dCDNs that its manifest has pathways for, if that is known. It cannot go to another.
    pub pathways: Option<&'a [&'a str]>,
    /// It has moved lately, and must not be moved for quality yet.
    pub is_dwelling: bool,
}

impl Failover<'_> {
    /// Whether the player may be sent to a dCDN.
    pub fn allows(&self, dcdn: &str) -> bool {
        !self.left.contains(&dcdn) && self.pathways.is_none_or(|all| all.contains(&dcdn))
    }
}

impl Pending<'_> {
    /// `selection` is among all candidates.
    #[inline(always)]
    pub(super) fn place(self, selection: Selection) -> Placement {
        match self.request.current {
            None => self.place_newcomer(selection, |_| true, None),
            Some(_) => self.place_viewer(Failover::default()),
        }
    }

    /// A viewer stays where it is if it may, and is otherwise a newcomer to every other dCDN.
    #[inline(never)]
    pub(super) fn place_viewer(self, failover: Failover<'_>) -> Placement {
        let Self { snapshot, request, lookup, .. } = self;
        let (tables, candidates) = (&*snapshot.tables, snapshot.candidates(lookup));
        let name = |it| tables.layout.is_of_dcdn(it).then(|| tables.dcdn_name(it));
        let is_own = |it: &Candidate<'_>| {
            request.current.is_some() && name(it.destination) == request.current
        };
        let own = candidates.iter().find(is_own);
        let better = |is_eligible| {
            own.filter(|_| !failover.is_dwelling).and_then(|it| self.better_than(&it, is_eligible))
        };
        let (own, gate) = (own.map(|it| it.destination), own.map(|it| snapshot.sticky_gate(&it)));
        let is_eligible = |it| Some(it) != own && name(it).is_none_or(|name| failover.allows(name));
        let may_stay = gate.is_some_and(|gate| gate.keeps(lookup.key));
        let outcome = match own {
            Some(own) if may_stay && failover.is_new => Ok(own),
            Some(own) if may_stay => {
                let moved = self.follow_split(own, is_eligible);
                moved.or_else(|| better(is_eligible).map(Ok)).unwrap_or(Ok(own))
            }
            _ if snapshot.denies(lookup) => Err(Reason::Denied),
            _ if lookup.host.is_fallback => Err(Reason::FallbackHost),
            _ if request.current == Some(FALLBACK) => {
                let moved = self.follow_split(tables.layout.fallback(), is_eligible);
                moved.unwrap_or_else(|| self.bring_back(is_eligible))
            }
            _ => {
                let selection = select(candidates, is_eligible);
                let is_placed = selection.winner().is_some_and(|it| tables.layout.is_of_dcdn(it));
                // A share is for a steady stream, and those who must move come all at once.
                let must_move = own.filter(|_| !is_placed);
                let Some(room) = must_move.and_then(|_| self.with_room(is_eligible, false)) else {
                    self.count_departure(own.zip(gate), failover);
                    return self.place_newcomer(selection, is_eligible, gate.map(|it| it.refusal));
                };
                Ok(room)
            }
        };
        match own {
            Some(own) if outcome == Ok(own) && failover.is_new => {
                self.count_player(PlayerEvent::FailedOver, own)
            }
            Some(own) if outcome == Ok(own) => {}
            _ => self.count_departure(own.zip(gate), failover),
        }
        match outcome {
            Ok(stays) if Some(stays) == own && !failover.is_new => self.count_stay(stays),
            _ => self.count_admission(outcome, false, false),
        }
        outcome
    }

    /// Where an override moves a viewer who could stay `on` a destination. It goes only to its first
    /// choice, and waits until that has room to spare, so that it moves once.
    fn follow_split(self, on: u32, is_eligible: impl Fn(u32) -> bool) -> Option<Placement> {
        let Self { snapshot, lookup, .. } = self;
        let (split, first) = snapshot.first_choice(lookup, |it| it == on || is_eligible(it))?;
        if first.destination == on {
            None
        } else if !snapshot.tables.layout.is_of_dcdn(first.destination) {
            Some(Err(Reason::Routed))
        } else if (split.is_pin() && first.admits) || self.has_room(&first, true) {
            Some(Ok(self.paid_for(first.destination)))
        } else {
            None
        }
    }

    /// Where quality moves a viewer who could stay: to the best dCDN that is not poor for it, if that
    /// has room to spare.
    fn better_than(self, own: &Candidate<'_>, is_eligible: impl Fn(u32) -> bool) -> Option<u32> {
        let Self { snapshot, request, lookup, .. } = self;
        let quality = snapshot.quality_for(lookup)?;
        let demotions = quality.of_client(request.client).map_or(&[][..], |it| it);
        let demotion = |dcdn| demotions.iter().find(|it| it.dcdn == dcdn);
        let is_starved = quality.starved.get(&lookup.key) == Some(&own.dcdn);
        if !is_starved && demotion(own.dcdn).is_none_or(|it| it.lets_stay(lookup.key)) {
            return None;
        }
        let is_better = |it: &Candidate<'_>| {
            let is_poor = demotion(it.dcdn).is_some_and(|it| it.is_degraded);
            is_eligible(it.destination)
                && !is_poor
                && !it.is_unproven()
                && self.has_room(it, true)
                && snapshot.has_headroom(lookup, it.destination, Shift::Quality)
        };
        let (layout, candidates) = (&snapshot.tables.layout, snapshot.candidates(lookup));
        let fallback = candidates.iter().find(|it| !layout.is_of_dcdn(it.destination));
        let dcdns = candidates.iter().filter(|it| {
            layout.is_of_dcdn(it.destination)
                && fallback.is_none_or(|last| it.tier() <= last.tier())
        });
        Some(self.paid_for(dcdns.filter(is_better).min_by_key(|it| it.rank)?.destination))
    }

    /// Places a viewer who is on the fallback.
    fn bring_back(self, is_eligible: impl Fn(u32) -> bool) -> Placement {
        let Self { snapshot, request, lookup, .. } = self;
        if !(request.may_return && Draw::new(lookup.key, snapshot.return_salt).is_under(RETURNING))
        {
            return Err(Reason::OnFallback);
        }
        self.with_room(is_eligible, true).map(|it| self.paid_for(it)).ok_or(Reason::OnFallback)
    }

    /// Payments by the lot are too coarse for the little that is spare.
    fn paid_for(self, destination: u32) -> u32 {
        let Self { snapshot, lookup, row, .. } = self;
        if row.is_some() && snapshot.gates[lookup.flow(destination)].payment_shift > 0 {
            pay(snapshot, lookup, destination, 1);
        }
        destination
    }

    /// The best dCDN, of those before the fallback, whose limits are all known to have room. A viewer
    /// who `returns` takes only what newcomers leave.
    fn with_room(self, is_eligible: impl Fn(u32) -> bool, returns: bool) -> Option<u32> {
        let Self { snapshot, lookup, .. } = self;
        let is_of_dcdn = |it| snapshot.tables.layout.is_of_dcdn(it);
        let candidates =
            snapshot.candidates(lookup).iter().filter(|it| is_eligible(it.destination));
        let best = candidates
            .filter(|it| !is_of_dcdn(it.destination) || self.has_room(it, returns))
            .min_by_key(|it| it.rank);
        best.map(|it| it.destination).filter(|&it| is_of_dcdn(it))
    }

    fn has_room(self, candidate: &Candidate<'_>, returns: bool) -> bool {
        let mut allowances = self.snapshot.allowances_of(candidate.destination).peekable();
        let is_open = if returns {
            candidate.admits && candidate.gate.threshold() == ALL_KEYS
        } else {
            candidate.gate.threshold() > 0 && allowances.peek().is_some()
        };
        is_open
            && self.snapshot.sticky_gate(candidate).keeps(self.lookup.key)
            && allowances.all(|(_, it)| it.has_room(returns))
    }

    /// A viewer who leaves a destination, whose sticky gate is given, because we tell it to.
    fn count_departure(self, from: Option<(u32, StickyGate)>, failover: Failover<'_>) {
        let Some((destination, gate)) = from.filter(|_| !failover.is_new) else { return };
        let is_evicted = gate.is_in_service() && !gate.keeps(self.lookup.key);
        self.count_player(
            if is_evicted { PlayerEvent::Evicted } else { PlayerEvent::Moved },
            destination,
        );
    }

    /// `moved_for` is why the viewer had to leave its dCDN, and then the reason for any fallback.
    #[inline(always)]
    fn place_newcomer(
        self,
        selection: Selection,
        is_eligible: impl Fn(u32) -> bool,
        moved_for: Option<Reason>,
    ) -> Placement {
        // Of several, the least reason is the one that comes nearest to an admission.
        let (mut refusal, mut is_counted) = (None::<Reason>, false);
        if selection.has_refusals() {
            selection.for_each_refusal(
                self.snapshot.candidates(self.lookup),
                #[inline(always)]
                |it| {
                    if is_eligible(it.destination) {
                        if !it.is_overridden {
                            self.count_in_flow(it.destination, false, is_counted);
                            is_counted = true;
                        }
                        refusal = Some(refusal.unwrap_or(it.gate.refusal).min(it.gate.refusal));
                    }
                },
            );
        }
        let or = |otherwise| Err(moved_for.or(refusal).unwrap_or(otherwise));
        let tables = &self.snapshot.tables;
        let outcome = match selection.winner() {
            Some(winner) if tables.layout.is_of_dcdn(winner) => Ok(winner),
            _ if self.snapshot.denies(self.lookup) => Err(Reason::Denied),
            Some(_) => or(Reason::Routed),
            None if self.lookup.host.is_fallback => Err(Reason::FallbackHost),
            None => or(Reason::NoCoverage),
        };
        self.count_admission(outcome, is_counted, refusal.is_some());
        outcome
    }
}

/// Of the viewers on the fallback who ask, a third may return, so that they take several reloads.
const RETURNING: u64 = ALL_KEYS / 3;
