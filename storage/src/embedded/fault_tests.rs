//! The embedded store on a disk that fails, fills up and loses power.

use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::faulty_disk::{Disk, Fault};
use super::{EmbeddedStore, LAYER_BYTES};
use crate::{Commit, Error, Outcome, Result, Store, Write};

fn pair_of_keys(number: u8) -> [Bytes; 2] {
    [0, 1].map(|half| Bytes::from(vec![half, number]))
}

fn put_pair(store: &EmbeddedStore, number: u8) -> Result<Outcome> {
    put_pair_of(store, number, 3000)
}

fn put_pair_of(store: &EmbeddedStore, number: u8, bytes: usize) -> Result<Outcome> {
    let put = |key| Write::Put { key, value: vec![number; bytes].into() };
    store.commit(Commit { writes: pair_of_keys(number).map(put).into(), ..Commit::default() })
}

fn has_pair(store: &EmbeddedStore, number: u8) -> bool {
    let (_, entries) = store.snapshot_with(&pair_of_keys(number)).unwrap();
    assert!(entries[0] == entries[1], "commit {number} is there in part");
    assert!(entries.iter().flatten().all(|entry| entry.value.iter().all(|it| *it == number)));
    entries[0].is_some()
}

#[test]
fn a_commit_that_meets_a_failed_write_or_sync_is_reported_truly_and_survives_power_loss() {
    let mut failures = 0;
    for after in 0..14 {
        let disk = Disk::new(after as u64);
        let store = disk.open();
        disk.set_fault(Some(Fault::Once { after }));
        let results: Vec<_> = (0..6).map(|number| put_pair(&store, number)).collect();

        let restarted = disk.after_power_loss().open();
        for (number, result) in (0..).zip(&results) {
            assert!(matches!(result, Ok(Outcome::Committed(_)) | Err(Error::Unavailable(_))));
            assert_eq!(has_pair(&store, number), result.is_ok(), "{after}: {result:?}");
            assert_eq!(has_pair(&restarted, number), result.is_ok(), "{after}: {result:?}");
        }
        let failed = results.iter().filter(|result| result.is_err()).count();
        assert!(failed <= 1, "one error failed {failed} commits");
        failures += failed;
    }
    assert!(failures > 0);
}

#[test]
fn a_checkpoint_that_meets_a_failed_write_or_sync_loses_nothing_and_can_be_finished() {
    let mut failures = 0;
    for after in 0..40 {
        let disk = Disk::new(after as u64);
        let store = disk.open();
        put_pair(&store, 1).unwrap();
        let fail_soon = || {
            put_pair(&store, 2).unwrap();
            disk.set_fault(Some(Fault::Once { after }));
        };
        failures += usize::from(store.engine.checkpoint(fail_soon).is_err());
        disk.set_fault(None);
        let has_both = |store: &EmbeddedStore| has_pair(store, 1) && has_pair(store, 2);
        for _ in 0..3 {
            assert!(has_both(&store) && has_both(&disk.after_power_loss().open()), "{after}");
            store.engine.checkpoint(|| ()).unwrap();
        }
    }
    assert!((1..40).contains(&failures));
}

#[test]
fn power_loss_during_recovery_loses_nothing() {
    let disk = Disk::new(1);
    let store = disk.open();
    put_pair(&store, 1).unwrap();
    let mut failures = 0;
    for after in 0..60 {
        let crashed = disk.after_power_loss();
        crashed.set_fault(Some(Fault::Lasting { after }));
        failures += usize::from(crashed.try_open(LAYER_BYTES).is_err());
        assert!(has_pair(&crashed.after_power_loss().open(), 1), "{after}");
    }
    assert!((1..60).contains(&failures));
}

#[test]
fn damage_ahead_of_a_sound_record_is_reported() {
    let disk = Disk::new(1);
    let store = disk.open();
    put_pair(&store, 1).unwrap();
    let damage_and_restart = || {
        put_pair(&store, 2).unwrap();
        disk.damage_log(0);
        let refusal = disk.after_power_loss().try_open(LAYER_BYTES).err();
        assert_eq!(refusal, Some(Error::Unusable("the redo log is damaged at commit 1".into())));
    };
    store.engine.checkpoint(damage_and_restart).unwrap();
}

#[test]
fn power_loss_amid_concurrent_commits_loses_none_that_was_acknowledged() {
    let (mut acknowledged, mut unknown) = (0, 0);
    for seed in 0..25 {
        let mut random = StdRng::seed_from_u64(seed);
        let (mut disk, mut results) = (Disk::new(seed), Vec::new());
        for life in 0..4 {
            let store = disk.try_open(random.random_range(1..100_000)).unwrap();
            disk.set_fault(Some(Fault::Lasting { after: random.random_range(0..60) }));
            let bytes = random.random_range(1..20_000);
            std::thread::scope(|scope| {
                let writers = [0, 4, 8].map(|writer| {
                    let (store, first) = (&store, life * 12 + writer);
                    let put = move |number| (number, put_pair_of(store, number, bytes));
                    scope.spawn(move || (first..first + 4).map(put).collect::<Vec<_>>())
                });
                results.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
            });
            disk = disk.after_power_loss();
        }
        let store = disk.open();
        for (number, result) in results {
            match (has_pair(&store, number), result) {
                (true, Ok(Outcome::Committed(_))) => acknowledged += 1,
                (_, Err(Error::OutcomeUnknown(_))) => unknown += 1,
                (false, Err(Error::Unavailable(_) | Error::Unusable(_) | Error::SnapshotLost)) => {}
                wrong => panic!("seed {seed}, commit {number}: {wrong:?}"),
            }
        }
    }
    assert!(acknowledged > 0 && unknown > 0);
}

fn await_recovery(store: &EmbeddedStore, number: u8) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while put_pair(store, number).is_err() {
        assert!(Instant::now() < deadline, "the store did not recover");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_full_disk_is_named_and_leaves_the_data_readable() {
    let disk = Disk::new(1);
    let store = disk.open();
    put_pair(&store, 1).unwrap();

    disk.set_fault(Some(Fault::Full));
    let refusal = put_pair_of(&store, 2, 2 << 20);
    assert!(
        matches!(&refusal, Err(Error::Unavailable(why)) if why.contains("space")),
        "{refusal:?}"
    );
    assert!(has_pair(&store, 1) && !has_pair(&store, 2));

    disk.set_fault(None);
    put_pair_of(&store, 3, 2 << 20).unwrap();
    let restarted = disk.after_power_loss().open();
    assert_eq!([1, 2, 3].map(|number| has_pair(&restarted, number)), [true, false, true]);
}

#[test]
fn the_store_works_again_once_a_broken_disk_does() {
    let disk = Disk::new(1);
    let store = disk.open();
    put_pair(&store, 1).unwrap();

    disk.set_fault(Some(Fault::Lasting { after: 0 }));
    assert!(put_pair(&store, 2).is_err());
    assert!(matches!(put_pair(&store, 3), Err(Error::Unavailable(_))));

    disk.set_fault(None);
    await_recovery(&store, 4);
    assert_eq!([1, 2, 3, 4].map(|number| has_pair(&store, number)), [true, false, false, true]);
}

#[test]
fn commits_are_refused_while_the_data_file_cannot_grow_and_resume_once_it_can() {
    let disk = Disk::new(1);
    let store = disk.try_open(1 << 20).unwrap();
    for number in 0..2 {
        put_pair_of(&store, number, 400_000).unwrap();
        store.engine.checkpoint(|| ()).unwrap();
    }
    disk.set_fault(Some(Fault::Full));
    let refused = (2..250).find(|number| put_pair_of(&store, *number, 100_000).is_err()).unwrap();

    disk.set_fault(None);
    await_recovery(&store, 255);
    let restarted = disk.after_power_loss().open();
    assert!((0..=refused).all(|number| has_pair(&restarted, number) == (number < refused)));
}
