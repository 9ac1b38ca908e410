//! Serializability, and transactions that span schema changes.

use lockstep_catalog::Fill;
use lockstep_values::{Result, SqlState, Value};

use super::draft::{int, operator};
use super::fixture::{World, numbered, state_of};
use crate::Transaction;

type Write = fn(&mut Transaction) -> Result<()>;

/// Whether a transaction that read the rows with `a = 20`, and then wrote elsewhere, still commits
/// after `other` has.
fn survives(has_index: bool, other: Write) -> bool {
    let world = World::with_rows(&numbered(1..=3));
    world.change(|t| t.add_index("a")).unwrap();
    world.create("log", &["id"], &[]);
    let mut txn = world.begin(0);
    let seen = if has_index { txn.rows_by("t", "a", &[20]) } else { txn.rows("t") };
    txn.put("log", &[seen.len() as i64]).unwrap();
    world.write(other).unwrap();
    world
        .commit(txn)
        .inspect_err(|error| assert_eq!(error.state(), SqlState::SERIALIZATION_FAILURE))
        .is_ok()
}

#[test]
fn phantoms_are_refused() {
    let phantoms: [Write; 5] = [
        |txn| txn.put("t", &[9, 20, 0]),
        |txn| txn.remove("t", 2),
        |txn| txn.set("t", 3, "a", 20),
        |txn| txn.set("t", 2, "a", 21),
        |txn| txn.remove("t", 2).and_then(|()| txn.put("t", &[9, 20, 0])),
    ];
    for phantom in phantoms {
        assert!(!survives(true, phantom) && !survives(false, phantom));
    }
}

#[test]
fn writes_outside_what_was_read_are_no_conflict() {
    assert!(survives(true, |txn| txn.put("t", &[9, 21, 0])));
    assert!(survives(true, |txn| txn.set("t", 3, "b", 0)));
}

#[test]
fn write_skew_is_refused() {
    let world = World::with_rows(&numbered(1..=2));
    let (mut first, mut second) = (world.begin(0), world.begin(1));
    first.set("t", 1, "a", first.read("t", 2, "a").unwrap()).unwrap();
    second.set("t", 2, "a", second.read("t", 1, "a").unwrap()).unwrap();
    world.commit(first).unwrap();
    assert_eq!(state_of(world.commit(second)), SqlState::SERIALIZATION_FAILURE);
}

#[test]
fn of_two_inserts_of_one_key_or_one_unique_value_only_the_first_commits() {
    for second_row in [[1, 2, 0], [2, 1, 0]] {
        let world = World::with_rows(&[]);
        world.change(|t| t.add_unique("a")).unwrap();
        let mut second = world.begin(0);
        second.put("t", &second_row).unwrap();
        world.write(|txn| txn.put("t", &[1, 1, 0])).unwrap();
        assert_eq!(state_of(world.commit(second)), SqlState::SERIALIZATION_FAILURE);
    }
}

#[test]
fn a_transaction_reads_its_own_writes_through_every_index_and_can_undo_them() {
    let world = World::with_rows(&numbered(1..=3));
    world.change(|t| t.add_unique("a")).unwrap();
    let mut txn = world.begin(0);
    txn.set("t", 1, "id", 9).unwrap();
    let savepoint = txn.savepoint();
    txn.remove("t", 2).unwrap();
    txn.put("t", &[0, 20, 0]).unwrap();
    txn.set("t", 3, "a", 5).unwrap();
    assert_eq!(txn.rows_by("t", "a", &[]), [[3, 5, 300], [9, 10, 100], [0, 20, 0]]);
    assert_eq!(state_of(txn.put("t", &[4, 5, 0])), SqlState::UNIQUE_VIOLATION);
    txn.rollback_to(&savepoint);
    world.commit(txn).unwrap();
    assert_eq!(world.rows("t"), [[2, 20, 200], [3, 30, 300], [9, 10, 100]]);
    world.assert_sound();
}

#[test]
fn a_transaction_keeps_the_schema_of_its_snapshot_and_commits_under_the_newest() {
    let world = World::with_rows(&numbered(1..=3));
    let mut txn = world.begin(1);
    txn.set("t", 1, "a", 11).unwrap();
    world.change(|t| t.add_index("a")).unwrap();
    world.change(|t| t.add_column("c", Fill::Constant(Value::Int(7)))).unwrap();
    world.change(|t| t.drop_column("b")).unwrap();
    assert_eq!(txn.rows("t"), [[1, 11, 100], [2, 20, 200], [3, 30, 300]]);
    assert!(txn.schema().objects().filter_map(|it| it.as_table()).all(|it| it.indexes.len() == 1));
    txn.put("t", &[4, 5, 400]).unwrap();
    world.commit(txn).unwrap();
    assert_eq!(world.begin(0).rows_by("t", "a", &[])[..2], [[4, 5, 7], [1, 11, 7]]);
    world.assert_sound();
}

#[test]
fn a_write_to_a_table_that_has_since_been_converted_rekeyed_or_emptied_is_not_lost_silently() {
    for change in ["convert", "rekey", "truncate"] {
        let world = World::with_rows(&numbered(1..=2));
        let mut txn = world.begin(1);
        txn.put("t", &[3, 300, 0]).unwrap();
        world
            .change(|t| match change {
                "convert" => t.convert("a", |a| operator(a, "+", int(0))),
                "rekey" => t.set_key("b"),
                _ => t.truncate(),
            })
            .unwrap();
        assert_eq!(state_of(world.commit(txn)), SqlState::SERIALIZATION_FAILURE);
        world.assert_sound();
    }
}
