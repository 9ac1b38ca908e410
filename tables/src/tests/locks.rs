//! Optimistic locks, and moving a column between them (§3.4).

use lockstep_catalog::DEFAULT_LOCK;
use lockstep_values::{Result, SqlState};

use super::fixture::{World, numbered, state_of};

/// Writes columns `a` and `b` of one row in two overlapping transactions.
fn write_both_columns(world: &World) -> Result<()> {
    let (mut first, mut second) = (world.begin(0), world.begin(1));
    first.set("t", 1, "a", first.read("t", 1, "a").unwrap() + 1).unwrap();
    second.set("t", 1, "b", second.read("t", 1, "b").unwrap() + 1).unwrap();
    world.commit(first).unwrap();
    world.commit(second)
}

#[test]
fn writers_of_one_row_conflict_only_under_one_lock() {
    let world = World::with_rows(&numbered(1..=1));
    world.change(|t| t.add_covering_index("a", &["b"])).unwrap();
    assert_eq!(state_of(write_both_columns(&world)), SqlState::SERIALIZATION_FAILURE);

    world.change(|t| t.give_own_lock("b")).unwrap();
    write_both_columns(&world).unwrap();
    assert_eq!(world.rows("t"), [[1, 12, 101]]);

    world
        .change(|t| {
            t.table.locks.truncate(1);
            t.table.columns[2].lock = DEFAULT_LOCK;
        })
        .unwrap();
    assert_eq!(state_of(write_both_columns(&world)), SqlState::SERIALIZATION_FAILURE);
    world.assert_sound();
}

/// Claims 8 and 9: whenever the read, the other write and the commit fall among the steps.
#[test]
fn no_update_is_lost_while_its_column_moves_to_another_lock() {
    const STEPS: usize = 9;
    for write_at in 0..STEPS {
        for commit_at in write_at..STEPS {
            let world = World::with_rows(&numbered(1..=3));
            let mut slow = world.begin(0);
            slow.set("t", 1, "b", slow.read("t", 1, "b").unwrap() + 1).unwrap();
            let mut runner = world.start(|t| t.give_own_lock("b"));
            (0..write_at).for_each(|_| world.step(&mut runner));
            world.write(|txn| txn.set("t", 1, "b", 5)).unwrap();
            (write_at..commit_at).for_each(|_| world.step(&mut runner));
            assert!(commit_at < STEPS - 1 || runner.job.finished_at.is_some());
            assert_eq!(state_of(world.commit(slow)), SqlState::SERIALIZATION_FAILURE);
        }
    }
}

#[test]
fn moving_a_column_aborts_no_transaction_that_nobody_else_disturbed() {
    let world = World::with_rows(&numbered(1..=3));
    world.write(|txn| txn.set("t", 1, "b", 5)).unwrap();
    let mut open = world.begin(1);
    open.set("t", 1, "b", open.read("t", 1, "b").unwrap() + 1).unwrap();
    world.change(|t| t.give_own_lock("b")).unwrap();
    world.commit(open).unwrap();
    assert_eq!(world.rows("t")[0], [1, 10, 6]);
    world.assert_sound();
}
