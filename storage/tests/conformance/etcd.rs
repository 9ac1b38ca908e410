//! What is particular to etcd: its limits, its history, its members and its users.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use lockstep_storage::*;

use crate::members::{Members, PASSWORD, USER};
use crate::support::*;

fn puts(count: usize, value: &str) -> Vec<Write> {
    (0..count).map(|number| put(&format!("k{number:05}"), value)).collect()
}

#[test]
#[ignore = "needs etcd"]
fn thousands_of_checks_are_exact_and_a_commit_past_the_limit_is_refused_whole() {
    let fixture = on_etcd();
    let store = &*fixture.store;
    let timestamp = Some(write(store, puts(3000, "old")));
    let checks = || {
        (0..3000)
            .step_by(2)
            .map(|n| Check::Key { key: bytes(&format!("k{n:05}")), timestamp })
            .collect()
    };
    write(store, vec![put("k00001", "unchecked")]);
    assert!(matches!(
        store.commit(commit(checks(), vec![put("x", "")])),
        Ok(Outcome::Committed(_))
    ));
    write(store, vec![Write::Delete { key: bytes("k01000") }]);
    assert_eq!(store.commit(commit(checks(), puts(3000, "new"))), Ok(Outcome::Conflict));

    let refusal = store.commit(commit(vec![], puts(3000, &"x".repeat(1000))));
    assert!(matches!(refusal, Err(Error::TooLarge(message)) if message.contains("1.5 MB")));
    assert_eq!(read(store, "k00000").as_deref(), Some("old"));
    let backwards = scan_all(&*store.snapshot().unwrap(), range("k", "l"), Direction::Backward, 10);
    assert!(backwards.len() == 2999 && backwards.is_sorted_by(|a, b| a.0 > b.0));
}

#[test]
#[ignore = "needs etcd"]
fn sweeping_fails_older_range_checks_and_in_time_older_snapshots() {
    let members = Members::start(1);
    let store = EtcdStore::open(&etcd_options(&members)).unwrap();
    let since = write(&store, vec![put("a", "1")]);
    let old = store.snapshot().unwrap();
    write(&store, vec![Write::Delete { key: bytes("a") }]);
    let check =
        |since| store.commit(commit(vec![Check::Range { range: range("a", "b"), since }], vec![]));
    store.sweep().unwrap();
    assert_eq!(check(since), Ok(Outcome::Conflict));
    assert!(old.get(b"a").unwrap().is_some());

    (0..11).for_each(|_| store.sweep().unwrap());
    assert_eq!(old.get(b"a"), Err(Error::SnapshotLost));
    assert!(matches!(check(store.snapshot().unwrap().timestamp()), Ok(Outcome::Committed(_))));
}

#[test]
#[ignore = "needs etcd"]
fn killing_any_member_loses_and_doubles_no_commit() {
    let mut members = Members::start(3);
    let stores = [(); 4].map(|()| EtcdStore::open(&etcd_options(&members)).unwrap());
    let (acknowledged, stopping) = (AtomicU64::new(0), AtomicBool::new(false));
    let progress = || {
        let (target, began) = (acknowledged.load(SeqCst) + 20, std::time::Instant::now());
        while acknowledged.load(SeqCst) < target && began.elapsed() < 2 * LONG {
            thread::sleep(Duration::from_millis(10));
        }
        acknowledged.load(SeqCst) >= target
    };
    let resumed = thread::scope(|scope| {
        for store in &stores {
            scope.spawn(|| {
                while !stopping.load(SeqCst) {
                    let outcome = store.commit(increment(store, "n")).unwrap();
                    acknowledged.fetch_add(u64::from(outcome != Outcome::Conflict), SeqCst);
                }
            });
        }
        let kill_and_restart = |after_leader| {
            let victim = (members.leader() + after_leader) % 3;
            members.kill(victim);
            let resumed = progress();
            members.restart(victim);
            resumed
        };
        // The workers must stop even if this fails.
        let resumed = catch_unwind(AssertUnwindSafe(|| [0, 1, 0].map(kill_and_restart)));
        stopping.store(true, SeqCst);
        resumed.unwrap()
    });
    assert_eq!(resumed, [true; 3]);
    assert_eq!(read(&stores[0], "n"), Some(acknowledged.load(SeqCst).to_string()));
}

#[test]
#[ignore = "needs etcd"]
fn a_secured_cluster_takes_only_the_right_authority_and_password() {
    let mut members = Members::start_secure(1);
    let tls = |members: &Members| {
        Some(EtcdTls { authority: std::fs::read(members.authority()).unwrap(), identity: None })
    };
    let credentials = |password: &str| Some((USER.to_owned(), password.to_owned()));
    let right = EtcdOptions {
        tls: tls(&members),
        credentials: credentials(PASSWORD),
        ..etcd_options(&members)
    };
    let store = EtcdStore::open(&right).unwrap();
    write(&store, vec![put("a", "1")]);
    members.kill(0);
    members.restart(0);
    assert_eq!(read(&store, "a").as_deref(), Some("1"));

    for credentials in [None, credentials("wrong")] {
        let refusal = EtcdStore::open(&EtcdOptions { credentials, ..right.clone() }).map(drop);
        assert!(matches!(refusal, Err(Error::Unusable(_))), "{refusal:?}");
    }
    let stranger =
        EtcdOptions { tls: tls(&Members::start(1)), patience: Duration::from_millis(200), ..right };
    assert!(
        matches!(EtcdStore::open(&stranger), Err(Error::Unavailable(cause)) if cause.contains("certificate"))
    );
}
