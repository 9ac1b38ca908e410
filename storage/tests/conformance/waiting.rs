//! Reservations and watches, on the backends that can wait.

use std::thread;
use std::time::{Duration, Instant};

use lockstep_storage::*;

use crate::support::*;

const SHORT: Duration = Duration::from_millis(100);

pub(crate) fn holders_of_a_reservation_never_conflict(store: &dyn Store) {
    in_parallel(6, |thread| {
        for _ in 0..15 {
            if thread == 0 {
                while store.commit(increment(store, "n")).unwrap() == Outcome::Conflict {}
                continue;
            }
            let turn = store.reserve(&[KeyRange::single(b"n")], LONG).unwrap();
            let commit = Commit { reservation: Some(turn.id()), ..increment(store, "n") };
            assert!(matches!(store.commit(commit), Ok(Outcome::Committed(_))));
        }
    });
    assert_eq!(read(store, "n").as_deref(), Some("90"));
}

pub(crate) fn a_reservation_delays_only_writes_to_its_keys(store: &dyn Store) {
    let turn = store.reserve(&[range("a", "c")], LONG).unwrap();
    thread::scope(|scope| {
        let inside = scope.spawn(|| write(store, vec![put("b", "")]));
        drop(store.reserve(&[range("c", "d")], LONG).unwrap());
        thread::sleep(SHORT);
        let outside = write(store, vec![put("c", "")]);
        drop(turn);
        assert!(inside.join().unwrap() > outside);
    });
}

pub(crate) fn an_abandoned_reservation_runs_out(store: &dyn Store) {
    let started = Instant::now();
    let _first = store.reserve(&[range("a", "c")], SHORT).unwrap();
    let _second = store.reserve(&[range("b", "d")], SHORT).unwrap();
    write(store, vec![put("c", "")]);
    assert!(started.elapsed() >= SHORT * 2);
}

pub(crate) fn a_watch_ends_when_its_range_or_the_versions_change(store: &dyn Store) {
    let time_watch = |since, timeout| {
        let started = Instant::now();
        store.watch(&range("a", "b"), since, timeout).unwrap();
        started.elapsed()
    };
    let new = Versions { latest: 1, ..Versions::default() };
    let changes: [&(dyn Fn() + Sync); 2] = [&|| _ = write(store, vec![put("a", "")]), &|| {
        _ = set_versions(store, Versions::default(), new)
    }];
    for change in changes {
        let since = write(store, vec![put("a", "")]);
        write(store, vec![put("z", "")]);
        assert!(time_watch(since, SHORT) >= SHORT);
        thread::scope(|scope| {
            scope.spawn(change);
            assert!(time_watch(since, LONG) < LONG / 4);
        });
        assert!(time_watch(since, LONG) < LONG / 4, "the change came before this watch");
    }
}
