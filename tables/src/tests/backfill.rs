//! Reorganizations beside clients' writes.

use lockstep_catalog::{Fill, Phase};
use lockstep_values::{SqlState, Value};

use super::draft::{int, operator, table_named};
use super::fixture::{NULL, World, numbered, state_of};
use crate::jobs::Runner;
use crate::{Control, Status};

/// Holds a backfill after it has read the rows and before it has written any entry.
fn hold_after_reading(world: &World, runner: &mut Runner) {
    world.hold_at(runner, Phase::Backfill);
    world.step(runner);
    assert_eq!(runner.job.rows_done, 0);
}

#[test]
fn rows_changed_after_a_backfill_read_them_get_only_their_new_entries() {
    let world = World::with_rows(&numbered(1..=5));
    let mut runner = world.start(|t| t.add_index("a"));
    hold_after_reading(&world, &mut runner);
    world.write(|txn| txn.remove("t", 1).and_then(|()| txn.set("t", 2, "a", 99))).unwrap();
    world.finish(&mut runner).unwrap();
    let ids: Vec<i64> = world.begin(1).rows_by("t", "a", &[]).iter().map(|row| row[0]).collect();
    assert_eq!(ids, [3, 4, 5, 2]);
    world.assert_sound();
}

#[test]
fn an_update_outside_the_key_of_an_index_being_built_completes_its_entry() {
    let world = World::with_rows(&numbered(1..=5));
    world.change(|t| t.add_column("c", Fill::Constant(Value::Null))).unwrap();
    let mut runner = world.start(|t| t.add_covering_index("a", &["id", "b"]));
    hold_after_reading(&world, &mut runner);
    world.write(|txn| txn.set("t", 1, "b", 7).and_then(|()| txn.set("t", 2, "c", 8))).unwrap();
    world.finish(&mut runner).unwrap();
    assert_eq!(world.begin(1).rows_by("t", "a", &[])[..2], [[1, 10, 7, NULL], [2, 20, 200, 8]]);
    world.assert_sound();
}

#[test]
fn rows_inserted_at_every_step_of_twenty_added_columns_have_every_default() {
    let world = World::with_rows(&numbered(1..=3));
    let mut next_id = 100;
    for column in 0..20 {
        let name = format!("c{column}");
        let mut runner = world.start(|t| match column % 2 {
            0 => t.add_column(&name, Fill::Constant(Value::Int(7))),
            _ => t.add_computed(&name, int(7)),
        });
        while runner.job.finished_at.is_none() {
            // Each transaction begins before a step and commits after it.
            let mut txns = [world.begin(0), world.begin(1)];
            for txn in &mut txns {
                next_id += 1;
                let mut row = vec![7; table_named(txn.schema(), "t").unwrap().columns.len()];
                (row[0], row[1]) = (next_id, 10);
                txn.put("t", &row).unwrap();
            }
            world.step(&mut runner);
            txns.into_iter().for_each(|txn| world.commit(txn).unwrap());
        }
    }
    let rows = world.rows("t");
    assert!(rows.len() > 100);
    assert!(rows.iter().filter(|row| row[1] == 10).all(|row| row[3..] == [7; 20]));
    world.assert_sound();
}

#[test]
fn a_throttled_backfill_ends_however_fast_rows_are_added() {
    let world = World::with_rows(&(1..=10).map(|n| [1000 * n, n, n]).collect::<Vec<_>>());
    let mut runner = world.start(|t| t.add_index("a"));
    world.nodes[1].control_job(runner.job.id, Control::Throttle(Some(1))).unwrap();
    world.hold_at(&mut runner, Phase::Backfill);
    let (began, mut added) = (world.clock_seconds(), 0);
    while runner.job.status() != Status::Done {
        added += 1;
        world
            .write(|txn| {
                txn.put("t", &[20_000 + added, 0, 0])
                    .and_then(|()| txn.put("t", &[9000 + added, 0, 0]))
            })
            .unwrap();
        world.step(&mut runner);
    }
    assert!((8..=12).contains(&(world.clock_seconds() - began)));
    assert_eq!((runner.job.rows_done, runner.job.rows_total), (10, 10));
    world.assert_sound();
}

#[test]
fn moving_a_value_to_another_row_during_a_unique_backfill_is_no_duplicate() {
    let world = World::with_rows(&numbered(1..=5));
    let mut runner = world.start(|t| t.add_unique("a"));
    hold_after_reading(&world, &mut runner);
    world.write(|txn| txn.remove("t", 4).and_then(|()| txn.put("t", &[9, 40, 0]))).unwrap();
    world.finish(&mut runner).unwrap();
    assert_eq!(world.begin(1).rows_by("t", "a", &[40]), [[9, 40, 0]]);
    world.assert_sound();
}

#[test]
fn a_row_that_an_expression_fails_on_fails_the_job_and_not_its_writers() {
    let world = World::with_rows(&[[1, 1, 0], [2, 0, 0], [3, 3, 0]]);
    let mut runner =
        world.start(|t| t.add_index_on("ratio", operator(int(10), "/", t.column("a").expr())));
    world.hold_at(&mut runner, Phase::Backfill);
    world.write(|txn| txn.set("t", 2, "b", 5)).unwrap();
    assert_eq!(state_of(world.write(|txn| txn.set("t", 3, "a", 0))), SqlState::DIVISION_BY_ZERO);
    let error = world.finish(&mut runner).unwrap_err();
    assert_eq!(error.detail(), Some("Failing row contains (2, 0, 5)."));
    world.assert_sound();
}

#[test]
fn a_converted_column_follows_a_writer_that_was_a_version_behind() {
    let world = World::with_rows(&numbered(1..=3));
    let mut runner = world.start(|t| {
        t.convert("a", |a| operator(a, "+", int(1)));
        t.add_index("a");
    });
    world.hold_at(&mut runner, Phase::WriteOnly);
    let mut ahead = world.begin(0);
    ahead.set("t", 1, "a", 50).unwrap();
    world.commit(ahead).unwrap();
    assert!(world.nodes[1].catalog().version() < world.nodes[0].catalog().version());
    world.write(|txn| txn.set("t", 1, "a", 60)).unwrap();
    world.finish(&mut runner).unwrap();
    assert_eq!(world.begin(1).rows_by("t", "a", &[]), [[2, 21, 200], [3, 31, 300], [1, 61, 100]]);
    world.assert_sound();
}

#[test]
fn a_large_table_is_backfilled_in_parallel_ranges_and_aborts_nobody() {
    let world = World::with_rows(&numbered(1..=9000));
    let mut open = world.begin(1);
    open.set("t", 8000, "b", open.rows("t").len() as i64).unwrap();
    world
        .change(|t| {
            t.add_random("c");
            t.add_unique("c");
        })
        .unwrap();
    world.commit(open).unwrap();
    assert_eq!(world.begin(1).rows_by("t", "c", &[]).len(), 9000);
    assert_eq!(world.breaches(), []);
}
