//! Sequences across nodes.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockstep_catalog::Sequence;
use lockstep_storage::KeyRange;
use lockstep_values::{SqlState, Type};

use super::draft::PUBLIC;
use super::fixture::{World, state_of};
use super::meddling::Meddling;
use crate::Check;
use crate::keyspace::Space;

/// Creates a sequence, and takes its first value in the same transaction.
fn create(world: &World, increment: i64, (min, max): (i64, i64), cycle: bool) -> Sequence {
    let mut txn = world.begin(0);
    let (id, start) = (txn.new_id().unwrap(), if increment > 0 { min } else { max });
    let sequence = Sequence {
        id,
        namespace: PUBLIC,
        name: format!("s{id}"),
        ty: Type::Int8,
        start,
        increment,
        min,
        max,
        cache: 1,
        cycle,
        owned_by: None,
        counter: id,
        restart: start,
        comment: None,
        access: Default::default(),
    };
    txn.edit_schema(Check::Now, |schema| schema.put(sequence.clone())).unwrap();
    assert_eq!(txn.sequences().next(&sequence).unwrap(), start);
    world.commit(txn).unwrap();
    sequence
}

#[test]
fn light_use_gives_consecutive_values_and_heavy_use_distinct_ones() {
    let world = World::with_rows(&[]);
    let sequence = create(&world, 1, (1, i64::MAX), false);
    let next = |turn: usize| world.begin(turn % 2).sequences().next(&sequence).unwrap();
    assert_eq!((0..10).map(next).collect::<Vec<_>>(), (2..12).collect::<Vec<_>>());

    let commits_before = world.store.snapshot().unwrap().timestamp();
    assert_eq!((0..5000).map(next).collect::<BTreeSet<_>>().len(), 5000);
    assert!(world.store.snapshot().unwrap().timestamp() - commits_before < 500);

    world.begin(0).sequences().set(&sequence, 77, true).unwrap();
    assert_eq!(next(1), 78);
    world.assert_sound();
}

#[test]
fn a_sequence_stops_or_wraps_at_its_end() {
    let world = World::with_rows(&[]);
    let (stops, wraps) =
        (create(&world, 1, (i64::MAX - 1, i64::MAX), false), create(&world, -2, (1, 4), true));
    let sequences = world.begin(1).sequences();
    assert_eq!(sequences.next(&stops).unwrap(), i64::MAX);
    assert_eq!(state_of(sequences.next(&stops)), SqlState::SEQUENCE_GENERATOR_LIMIT_EXCEEDED);
    assert_eq!([(); 3].map(|()| sequences.next(&wraps).unwrap()), [2, 4, 2]);
}

#[test]
fn a_node_that_loses_a_race_for_a_value_queues_for_the_next() {
    let store = Arc::new(Meddling::default());
    let world = World::on(store.clone(), &[]);
    let sequence = create(&world, 1, (1, i64::MAX), false);
    let (rival, raced) = (world.begin(1).sequences(), sequence.clone());
    let race = move || assert_eq!(rival.next(&raced).unwrap(), 2);
    *store.before_next_commit.lock() = Some(Box::new(race));
    assert_eq!(world.begin(0).sequences().next(&sequence).unwrap(), 3);
    assert_eq!(*store.reserved.lock(), [KeyRange::single(&Space::Sequence.key(sequence.counter))]);
}
