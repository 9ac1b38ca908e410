//! Transactions that begin before a schema change and commit during or after it.

use lockstep_catalog::{Action, Fill, Phase};
use lockstep_values::{SqlState, Value};

use super::draft::{Draft, int, operator};
use super::fixture::{World, numbered, state_of};
use crate::{Check, Transaction};

fn copy_and_drop_a_column(txn: &mut Transaction) {
    txn.edit("t", Check::Now, |t| t.add_column("c", Fill::Constant(Value::Null))).unwrap();
    txn.rows("t").iter().for_each(|row| txn.set("t", row[0], "c", row[1]).unwrap());
    txn.edit("t", Check::Now, |t| t.drop_column("a")).unwrap();
}

fn copy_and_rename_a_column(txn: &mut Transaction) {
    txn.edit("t", Check::Now, |t| t.add_column("c", Fill::Constant(Value::Null))).unwrap();
    txn.rows("t").iter().for_each(|row| txn.set("t", row[0], "c", row[1]).unwrap());
    txn.edit("t", Check::Now, |t| t.table.columns[1].name = "old".into()).unwrap();
}

fn copy_and_rename_the_table(txn: &mut Transaction) {
    txn.create("next", &["id", "a", "b"]);
    txn.rows("t").iter().for_each(|row| txn.put("next", row).unwrap());
    txn.edit("t", Check::Now, |t| t.table.name = "old".into()).unwrap();
    txn.edit("next", Check::Now, |next| next.table.name = "t".into()).unwrap();
}

#[test]
fn a_write_that_a_migrations_copy_missed_fails_one_of_the_two() {
    for migrate in [copy_and_drop_a_column, copy_and_rename_a_column, copy_and_rename_the_table] {
        for (rows, writer_is_first) in [(0, false), (0, true), (2, false), (2, true)] {
            let world = World::with_rows(&numbered(1..=rows));
            let (mut migration, mut writer) = (world.begin(0), world.begin(1));
            writer.put("t", &[9, 90, 900]).unwrap();
            migrate(&mut migration);
            let (first, second) =
                if writer_is_first { (writer, migration) } else { (migration, writer) };
            world.commit(first).unwrap();
            assert_eq!(state_of(world.commit(second)), SqlState::SERIALIZATION_FAILURE);
            world.assert_sound();
        }
    }
}

#[test]
fn a_write_outlives_a_drop_and_a_rename_that_copied_nothing() {
    let world = World::with_rows(&[]);
    let mut late = world.begin(1);
    late.put("t", &[1, 10, 100]).unwrap();
    world.change(|t| t.drop_column("a")).unwrap();
    world.change(|t| t.table.name = "u".into()).unwrap();
    world.commit(late).unwrap();
    assert_eq!(world.rows("u"), [[1, 100]]);
    world.assert_sound();
}

#[test]
fn a_row_that_is_deleted_and_inserted_again_answers_for_all_its_values() {
    let check = |t: &mut Draft<'_>| t.add_positive_check("a");
    let index =
        |t: &mut Draft<'_>| t.add_index_on("i", operator(int(1), "/", t.column("a").expr()));
    let cases: [(fn(&mut Draft<'_>), _, _); 2] = [
        (check, Phase::Validate, SqlState::CHECK_VIOLATION),
        (index, Phase::Backfill, SqlState::DIVISION_BY_ZERO),
    ];
    for (edit, phase, state) in cases {
        let world = World::with_rows(&[[1, 1, 0], [2, 1, 0], [3, 1, 0], [4, 0, 0]]);
        let mut runner = world.start(edit);
        world.hold_everywhere_at(&mut runner, phase);
        let replaced = world.write(|txn| {
            txn.remove("t", 4)?;
            txn.put("t", &[4, 0, 1])
        });
        assert_eq!(state_of(replaced), state);
        assert_eq!(state_of(world.finish(&mut runner)), state);
        world.assert_sound();
    }
}

#[test]
fn a_write_moves_the_lock_of_a_generated_column_that_it_does_not_know() {
    let world = World::with_rows(&numbered(1..=2));
    let mut late = world.begin(1);
    late.set("t", 1, "a", late.read("t", 2, "b").unwrap()).unwrap();
    let add_generated = |t: &mut Draft<'_>| {
        let double = operator(t.column("a").expr(), "*", int(2));
        t.add_computed("g", double.clone());
        t.table.columns[3].generated = Some(double);
        t.give_own_lock("g");
    };
    world.change(add_generated).unwrap();
    let mut other = world.begin(0);
    other.set("t", 2, "b", other.read("t", 1, "g").unwrap()).unwrap();
    world.commit(late).unwrap();
    assert_eq!(state_of(world.commit(other)), SqlState::SERIALIZATION_FAILURE);
    assert_eq!(world.rows("t"), [[1, 200, 100, 400], [2, 20, 200, 40]]);
    world.assert_sound();
}

#[test]
fn a_row_whose_key_is_updated_keeps_the_value_that_a_backfill_gave_it() {
    let world = World::with_rows(&numbered(1..=1));
    let mut late = world.begin(1);
    late.set("t", 1, "id", 2).unwrap();
    late.set("t", 2, "id", 3).unwrap();
    world.change(|t| t.add_random("c")).unwrap();
    let filled = world.rows("t")[0][3];
    world.commit(late).unwrap();
    assert_eq!(world.rows("t"), [[3, 10, 100, filled]]);
    world.assert_sound();
}

#[test]
fn a_dropped_foreign_key_neither_cascades_nor_refuses() {
    let world = World::with_rows(&numbered(1..=2));
    world.create("parent", &["id"], &[[10], [20]]);
    world.change(|t| t.add_foreign_key("a", "parent", Action::Cascade)).unwrap();
    let mut late = world.begin(1);
    late.remove("parent", 10).unwrap();
    let mut runner = world.start(|t| t.drop_named("foreign"));
    world.step_until(&mut runner, |job| job.phase.is_some());
    assert_eq!(state_of(world.commit(late)), SqlState::SERIALIZATION_FAILURE);
    world.write(|txn| txn.remove("parent", 20)).unwrap();
    world.finish(&mut runner).unwrap();
    assert_eq!(world.rows("t"), numbered(1..=2));
    world.assert_sound();
}

#[test]
fn a_foreign_key_being_dropped_fails_no_write_once_its_parent_has_lost_its_key() {
    let world = World::with_rows(&numbered(1..=2));
    world.create("parent", &["id", "other"], &[[10, 1], [20, 2]]);
    world.change(|t| t.add_foreign_key("a", "parent", Action::NoAction)).unwrap();
    let mut runner = world.start(|t| t.drop_named("foreign"));
    world.step_until(&mut runner, |job| job.phase.is_some());
    let rekey = |txn: &mut Transaction| {
        txn.edit("parent", Check::AtCommit, |t| t.set_key("other")).unwrap()
    };
    world.finish(&mut world.start_with("", rekey)).unwrap();
    world.write(|txn| txn.put("t", &[3, 30, 0])).unwrap();
    world.finish(&mut runner).unwrap();
    assert_eq!(world.rows("t").len(), 3);
    world.assert_sound();
}

#[test]
fn a_read_does_not_outlive_a_conversion_even_if_the_column_is_then_dropped() {
    let world = World::with_rows(&numbered(1..=1));
    let mut late = world.begin(1);
    late.set("t", 1, "b", late.read("t", 1, "a").unwrap()).unwrap();
    world.change(|t| t.convert("a", |a| operator(a, "+", int(1)))).unwrap();
    world.change(|t| t.drop_column("a")).unwrap();
    assert_eq!(state_of(world.commit(late)), SqlState::SERIALIZATION_FAILURE);
    world.assert_sound();
}
