//! Backup and restore, and stores that take only small commits.

use std::sync::Arc;

use lockstep_storage::MemoryStore;
use lockstep_values::SqlState;

use super::fixture::{World, numbered, state_of};
use super::meddling::Meddling;
use crate::{Node, Options, restore};

fn backup(world: &World) -> Vec<u8> {
    world.nodes[0].backup().unwrap().flat_map(Result::unwrap).collect()
}

#[test]
fn a_restored_store_has_the_rows_and_locks_and_finishes_the_job_that_was_running() {
    let world = World::with_rows(&numbered(1..=9));
    world.change(|t| t.give_own_lock("b")).unwrap();
    (0..200).for_each(|n| world.write(|txn| txn.set("t", 9, "b", n)).unwrap());
    let mut runner = world.start(|t| t.add_unique("a"));
    world.step_until(&mut runner, |job| job.rows_done > 0);

    let store = Arc::new(Meddling::taking_at_most(8));
    restore(&*store, &mut &backup(&world)[..]).unwrap();
    let restored = World::opening(store);
    restored.finish(&mut restored.nodes[0].take_over_jobs().unwrap().remove(0)).unwrap();
    assert_eq!(restored.begin(0).rows_by("t", "a", &[]), world.rows("t"));

    let mut slow = restored.begin(0);
    slow.set("t", 9, "b", 0).unwrap();
    restored.write(|txn| txn.set("t", 9, "a", 0)).unwrap();
    restored.commit(slow).unwrap();
    restored.assert_sound();
}

#[test]
fn a_damaged_backup_or_a_used_store_is_refused_and_no_node_starts_on_half_a_restore() {
    let world = World::with_rows(&numbered(1..=3));
    let file = backup(&world);
    assert_eq!(
        state_of(restore(&*world.store, &mut &file[..])),
        SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE
    );
    assert_eq!(world.rows("t").len(), 3);

    let store = Arc::new(MemoryStore::new());
    for at in (0..file.len()).step_by(7) {
        let mut flipped = file.clone();
        flipped[at] ^= 0x10;
        assert!(
            restore(&*store, &mut &flipped[..]).is_err()
                && restore(&*store, &mut &file[..at]).is_err()
        );
    }
    let node = Node::open(store.clone(), world.clock.clone(), Options::default());
    assert_eq!(state_of(node.map(drop)), SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE);
    restore(&*store, &mut &file[..]).unwrap();
    assert_eq!(World::opening(store).rows("t"), numbered(1..=3));
}

#[test]
fn a_load_too_large_for_the_store_goes_in_batches_only_into_an_empty_table() {
    let world = World::on(Arc::new(Meddling::taking_at_most(8)), &[]);
    world.change(|t| t.add_unique("a")).unwrap();
    let load = |ids| world.write(|txn| numbered(ids).iter().try_for_each(|row| txn.put("t", row)));
    load(1..=50).unwrap();
    assert_eq!(state_of(load(51..=100)), SqlState::PROGRAM_LIMIT_EXCEEDED);
    assert_eq!(world.begin(0).rows_by("t", "a", &[]), numbered(1..=50));
    world.assert_sound();
}

#[test]
fn a_transaction_past_its_memory_limit_is_refused() {
    let world = World::with_rows(&[]);
    let options = Options { max_transaction_bytes: 1 << 20, ..Options::default() };
    let mut txn =
        Node::open(world.store.clone(), world.clock.clone(), options).unwrap().begin().unwrap();
    txn.put("t", &[0, 0, 0]).unwrap();
    (0..10_000).for_each(|n| txn.set("t", 0, "a", n).unwrap());
    assert_eq!(
        state_of((1..10_000).try_for_each(|n| txn.put("t", &[n, 0, 0]))),
        SqlState::PROGRAM_LIMIT_EXCEEDED
    );
}
