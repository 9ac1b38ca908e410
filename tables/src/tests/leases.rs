//! Leases and the fence.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use lockstep_catalog::Phase;
use lockstep_storage::Outcome;
use lockstep_values::SqlState;

use super::fixture::{LEASE, World, numbered, state_of};
use super::meddling::Meddling;
use crate::node::Environment;

fn meddling_world() -> (Arc<Meddling>, World) {
    let store = Arc::new(Meddling::default());
    (Arc::clone(&store), World::on(store, &numbered(1..=3)))
}

/// The same cluster, with the second node frozen.
fn with_second_frozen(world: &World) -> World {
    World {
        store: Arc::clone(&world.store),
        clock: Arc::clone(&world.clock),
        nodes: world.nodes.clone(),
        awake: 1,
    }
}

#[test]
fn a_commit_that_arrives_after_an_index_was_built_is_fenced_and_resubmitted() {
    let (store, world) = meddling_world();
    let mut late = world.begin(1);
    late.put("t", &[4, 40, 0]).unwrap();
    let meanwhile = with_second_frozen(&world);
    *store.before_next_commit.lock() =
        Some(Box::new(move || meanwhile.change(|t| t.add_index("a")).unwrap()));
    world.commit(late).unwrap();
    assert!(matches!(store.outcomes.lock()[..], [.., Outcome::Fenced, Outcome::Committed(_)]));
    assert_eq!(world.begin(0).rows_by("t", "a", &[40]), [[4, 40, 0]]);
    world.assert_sound();
}

#[test]
fn a_lease_that_is_outdated_when_it_is_recorded_delays_nothing() {
    let (store, world) = meddling_world();
    world.clock.sleep(LEASE / 2);
    world.nodes[0].keep_lease().unwrap();
    let mut runner = world.start(|t| t.add_index("a"));
    let (sender, published) = std::sync::mpsc::channel();
    *store.before_next_commit.lock() = Some(Box::new(move || {
        runner.step().unwrap();
        sender.send(runner).unwrap();
    }));
    world.nodes[1].keep_lease().unwrap();
    let (mut runner, began) = (published.recv().unwrap(), world.clock.now());
    assert_eq!(runner.job.phase, Some(Phase::DeleteOnly));
    world.finish(&mut runner).unwrap();
    assert_eq!(world.clock.now(), began);
    assert_eq!(world.nodes[0].leases().unwrap().len(), 2);
    world.assert_sound();
}

#[test]
fn a_frozen_node_delays_any_number_of_versions_by_one_period_in_all() {
    let world = with_second_frozen(&World::with_rows(&numbered(1..=3)));
    world.change(|t| t.add_unique("a")).unwrap();
    world.change(|t| t.drop_named("a")).unwrap();
    assert_eq!(world.clock.now(), LEASE);
    world.nodes[0].revoke_expired_leases().unwrap();
    assert_eq!(world.nodes[0].leases().unwrap().len(), 1);

    world.write(|txn| txn.set("t", 1, "a", 20)).unwrap();
    assert_eq!(world.nodes[0].leases().unwrap().len(), 2);
    world.assert_sound();
}

#[test]
fn a_node_renews_at_half_the_period_and_not_before() {
    let (store, world) = meddling_world();
    world.keep_leases();
    let commits = || store.outcomes.lock().len();
    let before = commits();
    world.clock.sleep(LEASE / 2 - Duration::from_millis(1));
    world.keep_leases();
    assert_eq!(commits(), before);
    world.clock.sleep(Duration::from_millis(1));
    world.keep_leases();
    assert_eq!(commits(), before + 2);
}

#[test]
fn a_node_that_cannot_renew_refuses_work_until_it_can() {
    let (store, world) = meddling_world();
    store.is_cut_off.store(true, Relaxed);
    assert_eq!(world.rows("t").len(), 3);
    world.clock.sleep(LEASE);
    assert_eq!(state_of(world.nodes[1].begin().map(drop)), SqlState::CANNOT_CONNECT_NOW);
    store.is_cut_off.store(false, Relaxed);
    assert_eq!(world.rows("t").len(), 3);
    world.assert_sound();
}

#[test]
fn a_node_that_shuts_down_delays_nothing() {
    let world = with_second_frozen(&World::with_rows(&numbered(1..=3)));
    world.nodes[1].shutdown();
    world.change(|t| t.add_index("a")).unwrap();
    assert_eq!(world.clock.now(), Duration::ZERO);
}

#[test]
fn an_advisory_lock_holds_across_nodes_until_its_holder_dies() {
    let world = World::with_rows(&[]);
    let lock =
        |pid, shared| crate::AdvisoryLock { database: 5, key: 1, is_pair: false, pid, shared };
    let (first, second) = (&world.nodes[0], &world.nodes[1]);
    assert!(second.try_advisory_lock(&lock(1, true)).unwrap());
    assert!(first.try_advisory_lock(&lock(1, true)).unwrap());
    assert!(!first.try_advisory_lock(&lock(1, false)).unwrap());
    first.revoke_expired_leases().unwrap();
    world.clock.sleep(LEASE);
    first.revoke_expired_leases().unwrap();
    assert!(first.try_advisory_lock(&lock(1, false)).unwrap());
}

#[test]
fn a_node_that_lost_a_job_and_unknowingly_took_it_back_runs_it() {
    let store = Arc::new(Meddling::default());
    let mut world = World::on(store.clone(), &numbered(1..=3));
    let replaced = world.start(|t| t.add_index("a"));
    world.nodes[1].revoke_expired_leases().unwrap();
    world.clock.sleep(LEASE);
    world.nodes[1].revoke_expired_leases().unwrap();
    assert_eq!(world.nodes[1].take_over_jobs().unwrap().len(), 1);
    world.nodes[1].shutdown();
    world.awake = 1;

    store.loses_next_reply.store(true, Relaxed);
    assert!(world.nodes[0].take_over_jobs().is_err());
    world.finish(&mut world.nodes[0].take_over_jobs().unwrap().pop().unwrap()).unwrap();
    drop(replaced);
    world.assert_sound();
}
