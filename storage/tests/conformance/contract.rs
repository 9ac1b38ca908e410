//! What every backend must do.

use bytes::Bytes;
use lockstep_storage::*;

use crate::support::*;

pub(crate) fn a_snapshot_does_not_see_later_commits(store: &dyn Store) {
    let first = write(store, vec![put("a", "1")]);
    let (snapshot, entries) = store.snapshot_with(&[bytes("b"), bytes("a")]).unwrap();
    let second = write(store, vec![put("a", "2"), put("b", "2")]);

    let old = Some(Entry { value: bytes("1"), timestamp: first });
    assert!(0 < first && first <= snapshot.timestamp() && snapshot.timestamp() < second);
    assert_eq!(entries, [None, old.clone()]);
    assert_eq!(snapshot.get_many(&[bytes("a"), bytes("b")]).unwrap(), [old, None]);
    assert_eq!(read(store, "a").as_deref(), Some("2"));
}

pub(crate) fn a_refused_commit_has_no_effect(store: &dyn Store) {
    let timestamp = write(store, vec![put("a", "1")]);
    for (key, timestamp) in [("a", None), ("a", Some(timestamp + 1)), ("b", Some(timestamp))] {
        let new = Versions { latest: 1, ..Versions::default() };
        let refused = Commit {
            versions: Some(VersionsChange { expected: Versions::default(), new }),
            ..commit(vec![Check::Key { key: bytes(key), timestamp }], vec![put("c", "1")])
        };
        assert_eq!(store.commit(refused), Ok(Outcome::Conflict));
    }
    assert_eq!(read(store, "c"), None);
    assert_eq!(store.snapshot().unwrap().versions(), Versions::default());
}

pub(crate) fn range_checks_notice_puts_deletes_and_clears(store: &dyn Store) {
    let cases = [
        (put("b", "1"), true),
        (Write::Delete { key: bytes("c") }, true),
        (Write::Clear { range: range("a", "cc") }, true),
        (put("a", "1"), false),
        (put("d", "1"), false),
        (Write::Clear { range: range("d", "z") }, false),
    ];
    for (change, is_inside) in cases {
        let since = write(store, vec![put("c", "0")]);
        write(store, vec![change.clone()]);
        let check = Check::Range { range: range("b", "d"), since };
        let outcome = store.commit(commit(vec![check], vec![put("x", "1")])).unwrap();
        assert_eq!(outcome == Outcome::Conflict, is_inside, "{change:?}");
    }
}

pub(crate) fn the_fence_refuses_versions_below_the_floor(store: &dyn Store) {
    let new = Versions { latest: 3, visible: 1, floor: 2 };
    assert!(matches!(set_versions(store, Versions::default(), new), Outcome::Committed(_)));
    assert_eq!(set_versions(store, Versions::default(), Versions::default()), Outcome::Conflict);
    assert_eq!(store.snapshot().unwrap().versions(), new);

    let under = |fence| store.commit(Commit { fence, ..commit(vec![], vec![put("a", "1")]) });
    assert_eq!(under(Some(1)), Ok(Outcome::Fenced));
    assert_eq!(read(store, "a"), None);
    assert!(matches!(under(Some(2)), Ok(Outcome::Committed(_))));
}

pub(crate) fn a_guarded_put_yields_to_a_newer_write(store: &dyn Store) {
    let timestamp = write(store, vec![put("row1", ""), put("row2", ""), put("row3", "")]);
    write(store, vec![put("row2", "new"), Write::Delete { key: bytes("row3") }]);
    let guarded = |key, guard| {
        let (key, guard) = (bytes(key), bytes(guard));
        Write::PutIfUnchanged { key, value: bytes("filled"), guard, timestamp }
    };
    let pairs = [("row1", "row1"), ("index1", "row1"), ("index2", "row2"), ("index3", "row3")];
    write(store, pairs.map(|(key, guard)| guarded(key, guard)).into());

    assert_eq!(pairs.map(|(key, _)| read(store, key).is_some()), [true, true, false, false]);
}

pub(crate) fn large_values_and_many_keys_are_read_whole(store: &dyn Store) {
    let keys: Vec<Bytes> = (0..5000).map(|number| bytes(&format!("k{number:04}"))).collect();
    let value =
        |number: usize| Bytes::from(vec![number as u8; if number < 3 { 1 << 20 } else { 1 }]);
    let mut puts =
        keys.iter().enumerate().map(|(n, key)| Write::Put { key: key.clone(), value: value(n) });
    // Each large value has a commit to itself, which every backend can take.
    let mut timestamps: Vec<_> = puts.by_ref().take(3).map(|put| write(store, vec![put])).collect();
    timestamps.push(write(store, puts.collect()));

    let expected =
        || (0..keys.len()).map(|n| Entry { value: value(n), timestamp: timestamps[n.min(3)] });
    let (snapshot, entries) = store.snapshot_with(&keys).unwrap();
    assert!(entries.into_iter().eq(expected().map(Some)));
    let pairs = scan_all(&*snapshot, KeyRange::prefix(b""), Direction::Forward, usize::MAX);
    assert!(pairs.into_iter().eq(keys.iter().cloned().zip(expected())));
}

pub(crate) fn concurrent_increments_are_all_counted(store: &dyn Store) {
    in_parallel(6, |thread| {
        for _ in 0..15 {
            loop {
                let mut commit = increment(store, "n");
                // Some commits are large, which a backend may queue apart from the small ones.
                let padding = if thread < 2 { 300 } else { 0 };
                commit.writes.extend((0..padding).map(|number| put(&format!("p{number}"), "")));
                if store.commit(commit).unwrap() != Outcome::Conflict {
                    break;
                }
            }
        }
    });
    assert_eq!(read(store, "n").as_deref(), Some("90"));
}

pub(crate) fn concurrent_inserts_into_a_checked_range_have_one_winner(store: &dyn Store) {
    in_parallel(6, |thread| {
        for round in 0..20 {
            let range = KeyRange::prefix(format!("{round}/").as_bytes());
            let count = |snapshot: &dyn Snapshot| snapshot.survey(&range, 1, 10).unwrap().count;
            let snapshot = store.snapshot().unwrap();
            if count(&*snapshot) == 0 {
                let check = Check::Range { range: range.clone(), since: snapshot.timestamp() };
                let insert = put(&format!("{round}/{thread}"), "");
                store.commit(commit(vec![check], vec![insert])).unwrap();
            }
            assert_eq!(count(&*store.snapshot().unwrap()), 1, "a refusal's cause is visible");
        }
    });
}
