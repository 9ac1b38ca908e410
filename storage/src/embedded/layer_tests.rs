//! Reads give the same answers wherever the pairs are: in either layer, or in the data file.

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::faulty_disk::Disk;
use super::layer::RUN_MIN_PUTS;
use super::writer::Prepared;
use crate::footprint::{FAMILY_BYTES, Footprint};
use crate::{Check, Commit, Direction, KeyRange, MemoryStore, Outcome, Snapshot, Store, Write};

const KEYS: u8 = 200;

fn numbered(number: u8) -> Bytes {
    [&[0; FAMILY_BYTES][..], &[number]].concat().into()
}

fn key(random: &mut StdRng) -> Bytes {
    numbered(random.random_range(0..KEYS))
}

/// Long enough that the keys fill many blocks, and now and then larger than one.
fn value(random: &mut StdRng) -> Bytes {
    let most = if random.random_ratio(1, 30) { 30_000 } else { 600 };
    vec![random.random(); random.random_range(0..most)].into()
}

fn range(random: &mut StdRng) -> KeyRange {
    let start = random.random_range(0..KEYS);
    KeyRange { start: numbered(start), end: numbered(start + random.random_range(0..50)) }
}

/// Ascending puts, most often enough for a run.
fn load(random: &mut StdRng) -> Vec<Write> {
    let start = random.random_range(0..KEYS - 40);
    let keys = start..start + RUN_MIN_PUTS as u8 + 6;
    let put = |number| {
        random
            .random_ratio(9, 10)
            .then(|| Write::Put { key: numbered(number), value: value(random) })
    };
    keys.filter_map(put).collect()
}

/// Its guards are as `earlier` has them.
fn commit(random: &mut StdRng, earlier: &dyn Snapshot) -> Commit {
    let mut writes = if random.random() { load(random) } else { Vec::new() };
    let write = |_| {
        let (value, guard) = (value(random), key(random));
        match (random.random_range(0..20), earlier.get(&guard).unwrap()) {
            (0, _) => Write::Clear { range: range(random) },
            (1..4, _) => Write::Delete { key: key(random) },
            (4..9, Some(entry)) => {
                Write::PutIfUnchanged { key: key(random), value, guard, timestamp: entry.timestamp }
            }
            _ => Write::Put { key: key(random), value },
        }
    };
    writes.extend((0..12).map(write));
    Commit { writes, guards_read_at: Some(earlier.timestamp()), ..Commit::default() }
}

fn assert_reads_alike(ours: &dyn Snapshot, model: &dyn Snapshot, random: &mut StdRng) {
    let keys: Vec<Bytes> = (0..KEYS).map(numbered).collect();
    assert_eq!(ours.get_many(&keys), model.get_many(&keys));
    let shuffled: Vec<Bytes> = (0..KEYS).map(|_| key(random)).collect();
    assert_eq!(ours.get_many(&shuffled), model.get_many(&shuffled));
    for direction in [Direction::Forward, Direction::Backward].repeat(3) {
        let (range, limit) = (range(random), random.random_range(1..40));
        let scan = |snapshot: &dyn Snapshot| {
            let mut pairs = Vec::new();
            let is_exhausted = snapshot.scan(&range, direction, limit, &mut |pair| {
                pairs.push((pair.key.to_vec(), pair.value.to_vec(), pair.timestamp));
            });
            (pairs, is_exhausted, snapshot.survey(&range, 3, limit as u64))
        };
        assert_eq!(scan(ours), scan(model));
    }
}

#[test]
fn snapshots_match_a_model_before_during_and_after_checkpoints_and_power_loss() {
    for seed in 0..20 {
        let (disk, model) = (Disk::new(seed), MemoryStore::new());
        let (store, mut random) = (disk.open(), StdRng::seed_from_u64(seed));
        let mut held = Vec::new();
        let mut write_and_read = || {
            let earlier = model.snapshot().unwrap();
            for _ in 0..random.random_range(0..6) {
                let commit = commit(&mut random, &*earlier);
                assert_eq!(store.commit(commit.clone()), model.commit(commit));
                held.push((store.snapshot().unwrap(), model.snapshot().unwrap()));
            }
        };
        for _ in 0..6 {
            write_and_read();
            store.engine.checkpoint(&mut write_and_read).unwrap();
        }
        write_and_read();
        let restarted = disk.after_power_loss().open();
        held.push((restarted.snapshot().unwrap(), model.snapshot().unwrap()));
        for (ours, model) in held {
            assert_reads_alike(&*ours, &*model, &mut random);
        }
    }
}

#[test]
fn checks_that_held_before_a_commit_queued_are_judged_by_what_was_written_since() {
    let put = |number| Write::Put { key: numbered(number), value: Bytes::new() };
    let clear = Write::Clear { range: KeyRange::single(&numbered(4)) };
    for (meanwhile, passes) in [(put(3), true), (put(4), false), (put(6), false), (clear, false)] {
        let store = Disk::new(1).open();
        let write =
            |write| store.commit(Commit { writes: vec![write], ..Commit::default() }).unwrap();
        write(put(4));
        let check =
            |number| Check::Key { key: numbered(number), timestamp: (number == 4).then_some(1) };
        let commit =
            Commit { checks: (0..20).step_by(2).map(check).collect(), ..Commit::default() };
        let prepared = Prepared::new(commit, Footprint::of(&[]).into(), 1);
        write(meanwhile);
        let expected = if passes { Outcome::Committed(3) } else { Outcome::Conflict };
        assert_eq!(store.engine.write(&mut [prepared]), Ok(vec![expected]));
    }
}
