use super::goal::{Demand, Goal};
use super::{Beliefs, Plan, Planner};
use crate::control::estimator::tests::Plant;

const GOAL: Goal = Goal { setpoint: 80.0, hard: 100.0, lag: 10.0 };

/// Its usage is six times `rate`.
fn steady(rate: f64) -> Plant {
    let mut plant = Plant::new(0.0);
    plant.excite();
    (0..12).for_each(|_| _ = plant.step(rate, |it| it));
    plant
}

fn planner(plant: &Plant, change: impl FnOnce(&mut Beliefs<'_>)) -> Planner {
    let mut beliefs = Beliefs {
        now: plant.now(),
        estimator: &plant.estimator,
        checkpoint: &plant.estimator.bank,
        is_suspect: false,
        is_blind: false,
        has_surge: false,
        has_unseen_surge: false,
        was_shedding: false,
        has_grown: false,
        unexplained: 0.0,
        probe_factor: 1.0,
        later_goals: &[],
        gone_by: std::array::from_fn(|_| f64::INFINITY),
    };
    change(&mut beliefs);
    let mix = [1.0, 0.0, 0.0, 0.0, 0.0];
    Planner::new(
        &beliefs,
        GOAL,
        &[Demand { mix, offered: 50.0, takeable: 50.0, ..Demand::default() }],
    )
}

fn plan(plant: &Plant, change: impl FnOnce(&mut Beliefs<'_>)) -> Plan {
    planner(plant, change).plan(GOAL)
}

#[test]
fn at_the_setpoint_it_replaces_those_who_leave_and_at_hard_it_is_full() {
    let held = plan(&steady(80.0 / 6.0), |_| ());
    assert!((12.0..14.0).contains(&held.rates[0]) && held.is_shedding && !held.is_full, "{held:?}");
    assert!(plan(&steady(18.0), |_| ()).is_full);
}

#[test]
fn room_is_taken_in_a_burst_only_once() {
    let mut planner = planner(&steady(3.0), |_| ());
    let before = planner.plan(GOAL);
    let burst = before.rates[0] * before.horizon;
    assert!((450.0..620.0).contains(&burst) && !before.is_shedding, "{before:?}");
    planner.count(0, burst + 1.0);
    let after = planner.plan(GOAL);
    assert!(after.rates[0] < 50.0 && after.room < before.room - 45.0, "{after:?}");
}

#[test]
fn every_doubt_lowers_the_rate() {
    let plant = steady(10.0);
    let sure = plan(&plant, |_| ()).rates[0];
    let doubts: [fn(&mut Beliefs<'_>); 4] = [
        |it| it.is_blind = true,
        |it| it.is_suspect = true,
        |it| it.unexplained = 10.0,
        |it| it.probe_factor = 0.9,
    ];
    assert_eq!(doubts.map(|doubt| plan(&plant, doubt).rates[0] < 0.9 * sure), [true; 4]);
}
