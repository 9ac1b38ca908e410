//! Constraints and required columns, held at each state.

use lockstep_catalog::{Action, Phase};
use lockstep_values::SqlState;

use super::fixture::{NULL, World, numbered, state_of};

#[test]
fn a_value_inserted_while_a_unique_index_is_delete_only_and_again_while_write_only_is_caught() {
    let world = World::with_rows(&[]);
    let mut runner = world.start(|t| t.add_unique("a"));
    world.hold_everywhere_at(&mut runner, Phase::DeleteOnly);
    world.write(|txn| txn.put("t", &[1, 5, 0])).unwrap();
    world.hold_everywhere_at(&mut runner, Phase::WriteOnly);
    world.write(|txn| txn.put("t", &[2, 5, 0])).unwrap();
    assert_eq!(state_of(world.write(|txn| txn.put("t", &[3, 5, 0]))), SqlState::UNIQUE_VIOLATION);
    let error = world.finish(&mut runner).unwrap_err();
    assert_eq!(error.detail(), Some("Key (a)=(5) is duplicated."));
    world.assert_sound();
}

#[test]
fn deleting_either_duplicate_leaves_the_survivor_its_entry() {
    for deleted in [1, 2] {
        let world = World::with_rows(&[[1, 5, 0], [7, 7, 0], [8, 8, 0]]);
        let mut runner = world.start(|t| t.add_unique("a"));
        world.hold_everywhere_at(&mut runner, Phase::WriteOnly);
        world.write(|txn| txn.put("t", &[2, 5, 0])).unwrap();
        world.hold_at(&mut runner, Phase::Validate);
        world.write(|txn| txn.remove("t", deleted)).unwrap();
        assert_eq!(
            state_of(world.write(|txn| txn.put("t", &[3, 5, 0]))),
            SqlState::UNIQUE_VIOLATION
        );
        world.finish(&mut runner).unwrap();
        assert_eq!(world.begin(1).rows_by("t", "a", &[5]), [[3 - deleted, 5, 0]]);
        world.assert_sound();
    }
}

#[test]
fn writes_succeed_at_every_step_of_dropping_a_column_that_is_not_null() {
    let world = World::with_rows(&numbered(1..=5));
    world
        .change(|t| {
            t.set_not_null("a");
            t.add_index("a");
        })
        .unwrap();
    let mut runner = world.start(|t| t.drop_column("a"));
    let mut id = 5;
    while runner.job.finished_at.is_none() {
        id += 1;
        let (mut old, reader) = (world.begin(1), world.begin(1));
        let before = reader.rows("t");
        old.put("t", &vec![id; before[0].len()]).unwrap();
        old.set("t", 1, "b", id).unwrap();
        world.step(&mut runner);
        world.commit(old).unwrap();
        assert_eq!(reader.rows("t"), before);
        assert!(world.rows("t").iter().all(|row| row.len() == 2 && !row.contains(&NULL)));
        assert_eq!(world.breaches(), []);
    }
    assert!(id > 8);
    world.assert_sound();
}

#[test]
fn a_dropped_constraint_is_trusted_by_nobody_and_then_enforced_by_nobody() {
    for (name, breaking) in [("positive", -1), ("not_null", NULL)] {
        let world = World::with_rows(&numbered(1..=2));
        world
            .change(|t| {
                if name == "positive" { t.add_positive_check("a") } else { t.set_not_null("a") }
            })
            .unwrap();
        let mut runner = world.start(|t| t.drop_named(name));
        world.hold_at(&mut runner, Phase::WriteOnly);
        let table = super::draft::table_named(world.begin(1).schema(), "t").unwrap();
        assert!(table.constraints.iter().all(|constraint| constraint.name != name));
        assert!(world.write(|txn| txn.set("t", 1, "a", breaking)).is_err());
        world.finish(&mut runner).unwrap();
        world.write(|txn| txn.set("t", 1, "a", breaking)).unwrap();
        world.assert_sound();
    }
}

#[test]
fn a_write_only_constraint_refuses_new_breaches_and_leaves_old_ones_to_validation() {
    let world = World::with_rows(&[[1, -1, 0], [2, 2, 0]]);
    let mut runner = world.start(|t| t.add_positive_check("a"));
    world.hold_everywhere_at(&mut runner, Phase::WriteOnly);
    world.write(|txn| txn.set("t", 1, "b", 9)).unwrap();
    assert_eq!(state_of(world.write(|txn| txn.set("t", 2, "a", -2))), SqlState::CHECK_VIOLATION);
    assert_eq!(
        world.finish(&mut runner).unwrap_err().detail(),
        Some("Failing row contains (1, -1, 9).")
    );
    world.write(|txn| txn.set("t", 2, "a", -2)).unwrap();
    world.assert_sound();
}

#[test]
fn a_transaction_that_spans_a_new_constraint_must_obey_it() {
    let world = World::with_rows(&numbered(1..=2));
    let (mut duplicate, mut fine) = (world.begin(1), world.begin(1));
    duplicate.put("t", &[3, 10, 0]).unwrap();
    fine.put("t", &[4, 40, 0]).unwrap();
    world.change(|t| t.add_unique("a")).unwrap();
    assert_eq!(state_of(world.commit(duplicate)), SqlState::UNIQUE_VIOLATION);
    world.commit(fine).unwrap();
    world.assert_sound();
}

#[test]
fn a_foreign_key_being_added_guards_both_its_ends() {
    let world = World::with_rows(&[[1, 10, 0]]);
    world.create("parent", &["id"], &[[10], [20]]);
    let mut runner = world.start(|t| t.add_foreign_key("a", "parent", Action::Cascade));
    world.hold_everywhere_at(&mut runner, Phase::WriteOnly);
    assert_eq!(
        state_of(world.write(|txn| txn.put("t", &[2, 30, 0]))),
        SqlState::FOREIGN_KEY_VIOLATION
    );
    assert_eq!(
        state_of(world.write(|txn| txn.remove("parent", 10))),
        SqlState::FOREIGN_KEY_VIOLATION
    );
    world.write(|txn| txn.remove("parent", 20)).unwrap();
    world.finish(&mut runner).unwrap();
    world.write(|txn| txn.remove("parent", 10)).unwrap();
    assert!(world.rows("t").is_empty());
    world.assert_sound();
}

#[test]
fn a_new_child_conflicts_with_the_deletion_of_its_parent_but_not_with_an_update() {
    let world = World::with_rows(&[]);
    world.create("parent", &["id", "n"], &[[10, 0]]);
    world.change(|t| t.add_foreign_key("a", "parent", Action::NoAction)).unwrap();
    let (mut child, mut deletion) = (world.begin(0), world.begin(0));
    child.put("t", &[1, 10, 0]).unwrap();
    deletion.remove("parent", 10).unwrap();
    world.write(|txn| txn.set("parent", 10, "n", 1)).unwrap();
    world.commit(child).unwrap();
    assert_eq!(state_of(world.commit(deletion)), SqlState::SERIALIZATION_FAILURE);
    world.assert_sound();
}

#[test]
fn of_two_foreign_keys_on_a_column_the_older_acts_whichever_node_added_it() {
    for (older, newer) in [(0, 1), (1, 0)] {
        let world = World::with_rows(&[[1, 10, 0]]);
        world.create("parent", &["id"], &[[10]]);
        for (node, action) in [(older, Action::SetNull), (newer, Action::Cascade)] {
            let mut txn = world.begin(node);
            txn.edit("t", crate::Check::Now, |t| t.add_foreign_key("a", "parent", action)).unwrap();
            world.commit(txn).unwrap();
        }
        world.write(|txn| txn.remove("parent", 10)).unwrap();
        assert_eq!(world.rows("t"), [[1, NULL, 0]]);
        world.assert_sound();
    }
}
