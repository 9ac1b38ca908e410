//! Transactions that change both the schema and the rows.

use std::sync::Arc;

use lockstep_catalog::{Action, Fill, Phase};
use lockstep_values::{Error, SqlState, Value};

use super::draft::{Draft, int, operator, table_named};
use super::fixture::{NULL, World, numbered, state_of};
use super::meddling::Meddling;
use crate::keyspace::Space;
use crate::{Check, Client};

#[test]
fn others_see_all_of_a_migration_or_none_of_it() {
    let world = World::with_rows(&numbered(1..=3));
    let mut txn = world.begin(0);
    txn.edit("t", Check::Now, |t| t.add_column("c", Fill::Constant(Value::Null))).unwrap();
    (1..=3).for_each(|id| txn.set("t", id, "c", -id).unwrap());
    txn.edit("t", Check::Now, |t| {
        t.set_not_null("c");
        t.add_unique("c");
        t.drop_column("a");
    })
    .unwrap();
    txn.create("log", &["id"]);
    txn.put("log", &[1]).unwrap();
    let after = [[1, 100, -1], [2, 200, -2], [3, 300, -3]];
    assert_eq!(txn.rows("t"), after);
    let check = |_: &crate::Job| {
        let reader = world.begin(1);
        match table_named(reader.schema(), "log") {
            None => assert_eq!(reader.rows("t"), numbered(1..=3)),
            Some(_) => assert!(reader.rows("t") == after && reader.rows("log") == [[1]]),
        }
        assert_eq!(world.breaches(), []);
    };
    world.commit_while(txn, check).unwrap();
    assert_eq!(world.begin(1).rows_by("t", "c", &[-2]), [[2, 200, -2]]);
    world.assert_sound();
}

#[test]
fn a_migration_that_fails_has_destroyed_nothing() {
    let world = World::with_rows(&[[1, 5, 100], [2, 5, 200]]);
    let edit = |t: &mut Draft<'_>| {
        t.drop_column("b");
        t.add_unique("a");
    };
    assert_eq!(state_of(world.begin(0).edit("t", Check::Now, edit)), SqlState::UNIQUE_VIOLATION);
    assert_eq!(state_of(world.change(edit)), SqlState::UNIQUE_VIOLATION);
    assert_eq!(world.rows("t"), [[1, 5, 100], [2, 5, 200]]);
    world.assert_sound();
}

#[test]
fn validation_sees_the_migrations_own_writes_and_those_of_others() {
    for others_duplicate in [false, true] {
        let world = World::with_rows(&[[1, 5, 0], [2, 5, 0]]);
        let mut txn = world.begin(0);
        txn.set("t", 2, "a", 6).unwrap();
        txn.edit("t", Check::Now, |t| t.add_unique("a")).unwrap();
        world.write(|txn| txn.put("t", &[3, if others_duplicate { 6 } else { 7 }, 0])).unwrap();
        let result = world.commit(txn).map_err(|error| error.state());
        assert_eq!(result.err(), others_duplicate.then_some(SqlState::UNIQUE_VIOLATION));
        world.assert_sound();
    }
}

#[test]
fn a_migration_whose_row_another_writes_meanwhile_walks_back() {
    let world = World::with_rows(&numbered(1..=5));
    let mut txn = world.begin(0);
    txn.set("t", 2, "b", 0).unwrap();
    txn.edit("t", Check::Now, |t| t.add_index("b")).unwrap();
    let meanwhile = |job: &crate::Job| {
        if job.phase == Some(Phase::Backfill) {
            world.write(|txn| txn.set("t", 2, "a", 0)).unwrap();
        }
    };
    assert_eq!(state_of(world.commit_while(txn, meanwhile)), SqlState::SERIALIZATION_FAILURE);
    assert_eq!(world.rows("t")[1], [2, 0, 200]);
    world.assert_sound();
}

#[test]
fn a_volatile_default_keeps_the_value_that_the_migration_saw() {
    let world = World::with_rows(&numbered(1..=3));
    let mut txn = world.begin(0);
    txn.edit("t", Check::Now, |t| t.add_random("c")).unwrap();
    let seen = txn.read("t", 2, "c").unwrap();
    txn.edit("t", Check::Now, |t| t.convert("c", |c| operator(c, "+", int(1)))).unwrap();
    world.commit(txn).unwrap();
    assert_eq!(world.rows("t")[1][3], seen + 1);
    assert!(world.rows("t").iter().all(|row| row[3] != NULL));
    world.assert_sound();
}

#[test]
fn the_key_changes_under_writes_at_every_step() {
    let world = World::with_rows(&numbered(1..=6));
    world.change(|t| t.add_unique("b")).unwrap();
    let mut inserted = 0;
    let mut txn = world.begin(0);
    txn.remove("t", 6).unwrap();
    txn.edit("t", Check::Now, |t| t.set_key("a")).unwrap();
    txn.put("t", &[1, 5, 5]).unwrap();
    let meanwhile = |_: &crate::Job| {
        inserted += 1;
        world.write(|txn| txn.put("t", &[100 + inserted, -inserted, -inserted])).unwrap();
        assert_eq!(world.breaches(), []);
    };
    world.commit_while(txn, meanwhile).unwrap();
    let rows = world.rows("t");
    assert_eq!(rows.len() as i64, 6 + inserted);
    assert_eq!(rows[inserted as usize..][..2], [[1, 5, 5], [1, 10, 100]]);
    world.assert_sound();
}

#[test]
fn a_key_with_duplicates_is_refused_before_any_row_moves() {
    let world = World::with_rows(&[[1, 5, 0], [2, 5, 0]]);
    assert_eq!(state_of(world.change(|t| t.set_key("a"))), SqlState::UNIQUE_VIOLATION);
    assert_eq!(world.rows("t").len(), 2);
    world.assert_sound();
}

#[test]
fn clients_can_write_while_a_foreign_key_to_a_new_table_is_added() {
    let world = World::with_rows(&[[1, 10, 0]]);
    let mut txn = world.begin(0);
    txn.create("parent", &["id"]);
    txn.put("parent", &[10]).unwrap();
    txn.edit("t", Check::Now, |t| t.add_foreign_key("a", "parent", Action::NoAction)).unwrap();
    let mut id = 1;
    let meanwhile = |_: &crate::Job| {
        id += 1;
        world.write(|txn| txn.put("t", &[id, 10, 0])).unwrap();
    };
    world.commit_while(txn, meanwhile).unwrap();
    assert_eq!(
        state_of(world.write(|txn| txn.put("t", &[0, 11, 0]))),
        SqlState::FOREIGN_KEY_VIOLATION
    );
    world.assert_sound();
}

#[test]
fn of_two_migrations_of_one_table_the_second_gets_a_retryable_error() {
    let world = World::with_rows(&[]);
    let (mut first, mut second) = (world.begin(0), world.begin(1));
    first.edit("t", Check::Now, |t| t.drop_column("a")).unwrap();
    second.edit("t", Check::Now, |t| t.add_index("a")).unwrap();
    world.commit(first).unwrap();
    assert_eq!(state_of(world.commit(second)), SqlState::SERIALIZATION_FAILURE);
    world.assert_sound();
}

#[test]
fn a_migrations_own_rows_obey_its_constraints_on_a_volatile_column() {
    let cases: [(fn(&mut Draft<'_>), _, _); 4] = [
        (|t| t.set_key("c"), 1, SqlState::UNIQUE_VIOLATION),
        (|t| t.add_unique("c"), 1, SqlState::UNIQUE_VIOLATION),
        (|t| t.set_not_null("c"), NULL, SqlState::NOT_NULL_VIOLATION),
        (|t| t.add_positive_check("c"), 0, SqlState::CHECK_VIOLATION),
    ];
    for (constrain, value, state) in cases {
        let world = World::with_rows(&numbered(1..=2));
        let mut txn = world.begin(0);
        txn.edit("t", Check::Now, |t| t.add_random("c")).unwrap();
        (1..=2).for_each(|id| txn.set("t", id, "c", value).unwrap());
        txn.edit("t", Check::Now, constrain).unwrap();
        assert_eq!(state_of(world.commit(txn)), state);
        assert_eq!(world.rows("t"), numbered(1..=2));
        world.assert_sound();
    }
}

#[test]
fn reclaiming_an_earlier_drop_does_not_disturb_a_migrations_rows() {
    for steps_ahead in 0..4 {
        let world = World::with_rows(&numbered(1..=8));
        world.change(|t| t.add_index("a")).unwrap();
        let mut reclaimer = world.start(|t| {
            t.drop_column("b");
            t.drop_named("a");
        });
        world.hold_everywhere_at(&mut reclaimer, Phase::Reclaim);
        let mut txn = world.begin(0);
        (1..=8).for_each(|id| txn.set("t", id, "a", -id).unwrap());
        txn.edit("t", Check::Now, |t| t.add_unique("a")).unwrap();
        (0..steps_ahead).for_each(|_| world.step(&mut reclaimer));
        let meanwhile = |_: &crate::Job| {
            reclaimer.step().unwrap();
            assert_eq!(world.breaches(), []);
        };
        world.commit_while(txn, meanwhile).unwrap();
        world.finish(&mut reclaimer).unwrap();
        assert_eq!(world.begin(1).rows_by("t", "a", &[-8]), [[8, -8]]);
        world.assert_sound();
    }
}

#[test]
fn a_migration_that_only_adds_depends_on_its_reads_only_after_lock() {
    struct Locking<'a>(&'a World, bool);
    impl Client for Locking<'_> {
        fn has_locked_tables(&self) -> bool {
            self.1
        }

        fn progress(&self, _: &crate::Job) {
            self.0.keep_leases();
        }
    }
    for has_locked in [false, true] {
        let world = World::with_rows(&numbered(1..=1));
        let mut txn = world.begin(0);
        txn.create("copy", &["id", "a", "b"]);
        txn.put("copy", &txn.rows("t")[0]).unwrap();
        world.write(|txn| txn.set("t", 1, "a", 0)).unwrap();
        let failure = txn.commit(&Locking(&world, has_locked)).err().map(Error::from);
        assert_eq!(
            failure.map(|error| error.state()),
            has_locked.then_some(SqlState::SERIALIZATION_FAILURE)
        );
        world.assert_sound();
    }
}

#[test]
fn changes_to_other_tables_starve_neither_a_backfill_nor_a_switch() {
    let store = Arc::new(Meddling::default());
    let world = World::on(store.clone(), &numbered(1..=6));
    world.create("other", &["id"], &[]);
    let mut txn = world.begin(0);
    txn.set("t", 1, "a", 0).unwrap();
    txn.edit("t", Check::Now, |t| t.add_random("c")).unwrap();
    let mut steps = 0;
    // Each commit of a pass or of the switch is overtaken, unless it has reserved the versions.
    let meanwhile = |job: &crate::Job| {
        steps += 1;
        assert!(steps < 100, "the migration starves");
        let is_reserved = store.reserved.lock().contains(&Space::Version.range());
        if job.phase == Some(Phase::Backfill) && !is_reserved {
            let (store, nodes, clock) = (store.clone(), world.nodes.clone(), world.clock.clone());
            let world = World { store: store.clone(), clock, nodes, awake: 2 };
            *store.before_next_commit.lock() = Some(Box::new(move || {
                let mut txn = world.begin(1);
                txn.edit("other", Check::Now, |other| other.truncate()).unwrap();
                world.commit(txn).unwrap();
            }));
        }
    };
    world.commit_while(txn, meanwhile).unwrap();
    assert!(!store.reserved.lock().is_empty());
    world.assert_sound();
}
