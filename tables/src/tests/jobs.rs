//! Queueing, steering and taking over jobs.

use lockstep_catalog::Phase;
use lockstep_values::{Error, Result, SqlState};

use super::draft::{int, operator, table_named};
use super::fixture::{LEASE, World, numbered, state_of};
use crate::jobs::{Progress, Runner};
use crate::node::Environment;
use crate::{Check, Control, Status, Transaction};

/// Stands in for the SQL layer.
fn run_statement(statement: &str, txn: &mut Transaction) -> Result<()> {
    let Some(table) = table_named(txn.schema(), "t") else {
        return Err(Error::new(SqlState::UNDEFINED_TABLE, "no such table"));
    };
    match statement {
        "drop" => txn.edit_schema(Check::AtCommit, |schema| drop(schema.remove(table.id))),
        _ => txn.edit("t", Check::AtCommit, |t| match statement {
            "index" => t.add_index("a"),
            "double" => t.convert("a", |a| operator(a, "*", int(2))),
            "rename" => t.table.name = "u".into(),
            "truncate" => t.truncate(),
            _ => panic!("unknown statement"),
        }),
    }
}

fn replanning_world() -> World {
    let world = World::with_rows(&numbered(1..=5));
    world.nodes[0].set_replanner(Box::new(|_, origin, txn| run_statement(&origin.statement, txn)));
    world
}

fn start(world: &World, statement: &str) -> Runner {
    world.start_with(statement, |txn| run_statement(statement, txn).unwrap())
}

/// Steps the jobs in turn until all have ended.
fn finish_all(world: &World, runners: &mut [&mut Runner]) {
    for _ in 0..200 {
        runners.iter_mut().for_each(|runner| world.step(runner));
    }
    assert!(runners.iter().all(|runner| runner.job.finished_at.is_some()));
}

#[test]
fn a_type_change_that_waited_for_another_is_planned_afresh() {
    let world = replanning_world();
    let (mut first, mut second) = (start(&world, "double"), start(&world, "double"));
    world.step(&mut second);
    assert_eq!((first.job.status(), second.job.status()), (Status::Running, Status::Queued));
    finish_all(&world, &mut [&mut first, &mut second]);
    assert_eq!(world.rows("t")[0], [1, 40, 100]);
    world.assert_sound();
}

#[test]
fn a_change_that_waited_behind_a_rename_of_its_table_fails_and_touches_nothing() {
    let world = replanning_world();
    let (mut rename, mut index) = (start(&world, "rename"), start(&world, "index"));
    world.finish(&mut rename).unwrap();
    let version = world.nodes[0].catalog().version();
    assert_eq!(state_of(world.finish(&mut index)), SqlState::UNDEFINED_TABLE);
    assert_eq!(world.nodes[0].current_catalog().unwrap().version(), version);
    world.assert_sound();
}

#[test]
fn emptying_or_dropping_a_table_does_not_wait_for_its_backfill() {
    for (statement, outcome) in [("truncate", Status::Done), ("drop", Status::Failed)] {
        let world = replanning_world();
        let mut index = start(&world, "index");
        world.step_until(&mut index, |job| job.rows_done > 0);
        world.nodes[1].control_job(index.job.id, Control::Pause).unwrap();
        let mut discard = start(&world, statement);
        finish_all(&world, &mut [&mut index, &mut discard]);
        assert_eq!((index.job.status(), discard.job.status()), (outcome, Status::Done));
        if statement == "truncate" {
            assert!(world.begin(1).rows_by("t", "a", &[]).is_empty());
        }
        world.assert_sound();
    }
}

#[test]
fn a_runner_that_wakes_after_two_takeovers_changes_nothing() {
    let world = World::with_rows(&numbered(1..=9));
    let mut first = world.start(|t| t.add_unique("a"));
    world.step_until(&mut first, |job| job.rows_done > 0);
    let take_over = |node: usize| {
        world.nodes[node].revoke_expired_leases().unwrap();
        world.clock.sleep(LEASE);
        world.nodes[node].keep_lease().unwrap();
        world.nodes[node].revoke_expired_leases().unwrap();
        world.nodes[node].take_over_jobs().unwrap().pop().unwrap()
    };
    let mut second = take_over(1);
    assert_eq!((second.job.node.as_str(), second.job.phase), ("second", Some(Phase::Backfill)));
    world.write(|txn| txn.set("t", 9, "a", 1)).unwrap();
    second.step().unwrap();

    let before = world.store.snapshot().unwrap().timestamp();
    assert!(matches!(first.step().unwrap(), Progress::Replaced { .. }));
    assert_eq!(world.store.snapshot().unwrap().timestamp(), before);
    drop(first);
    let mut third = take_over(0);
    assert!(matches!(second.step().unwrap(), Progress::Replaced { .. }));
    world.hold_at(&mut third, Phase::Validate);
    world.finish(&mut third).unwrap();
    world.assert_sound();
}

#[test]
fn a_job_cancelled_at_any_step_before_its_switch_leaves_nothing() {
    for steps in 0.. {
        let world = World::with_rows(&numbered(1..=5));
        let before = world.begin(0).schema().clone();
        let mut runner = world.start(|t| {
            t.add_random("c");
            t.add_unique("c");
            t.give_own_lock("b");
            t.set_key("a");
        });
        (0..steps).for_each(|_| world.step(&mut runner));
        world.write(|txn| txn.put("t", &[6, 60, 600, 6][..txn.rows("t")[0].len()])).unwrap();
        if !world.nodes[1].control_job(runner.job.id, Control::Cancel).unwrap() {
            assert!(steps > 20);
            world.finish(&mut runner).unwrap();
            return world.assert_sound();
        }
        assert_eq!(state_of(world.finish(&mut runner)), SqlState::QUERY_CANCELED);
        assert_eq!(runner.job.status(), Status::Cancelled);
        assert_eq!(before.differences(world.begin(1).schema()).count(), 0);
        assert_eq!(world.rows("t"), numbered(1..=6));
        world.assert_sound();
    }
}

#[test]
fn a_paused_job_holds_up_only_its_own_table() {
    let world = World::with_rows(&numbered(1..=5));
    let mut runner = world.start(|t| t.add_index("a"));
    world.hold_at(&mut runner, Phase::Backfill);
    assert!(world.nodes[1].control_job(runner.job.id, Control::Pause).unwrap());
    (0..5).for_each(|_| world.step(&mut runner));
    assert_eq!((runner.job.status(), runner.job.rows_done), (Status::Paused, 0));
    world.create("other", &["id"], &[[1]]);
    assert!(world.nodes[1].control_job(runner.job.id, Control::Resume).unwrap());
    world.finish(&mut runner).unwrap();
    assert!(!world.nodes[1].control_job(runner.job.id, Control::Pause).unwrap());
    assert_eq!(
        state_of(world.nodes[1].control_job(99, Control::Pause)),
        SqlState::UNDEFINED_OBJECT
    );
    world.assert_sound();
}

#[test]
fn a_table_can_change_again_while_a_dropped_column_is_reclaimed() {
    for key_changes in [false, true] {
        let world = World::with_rows(&numbered(1..=9));
        let mut dropping = world.start(|t| t.drop_column("b"));
        world.hold_at(&mut dropping, Phase::Reclaim);
        let mut next =
            world.start(|t| if key_changes { t.set_key("a") } else { t.add_unique("a") });
        assert_eq!(next.job.status(), Status::Running);
        world.hold_at(&mut next, Phase::Backfill);
        finish_all(&world, &mut [&mut next, &mut dropping]);
        assert_eq!((next.job.status(), dropping.job.status()), (Status::Done, Status::Done));
        world.assert_sound();
    }
}
