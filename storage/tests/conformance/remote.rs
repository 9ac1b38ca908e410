//! The store server and its client when the connection between them fails.

use std::io::{Read, Write as _};
use std::net::TcpStream;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use lockstep_storage::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::proxy::{Fault, Proxy};
use crate::support::*;

const IMPATIENT: Duration = Duration::from_secs(2);

fn behind_proxy() -> (StoreServer, Proxy, RemoteStore) {
    let (server, address) = serve(Arc::new(MemoryStore::new()));
    let proxy = Proxy::start(Some(address));
    let store = connect(proxy.address, LONG);
    (server, proxy, store)
}

#[test]
fn a_commit_whose_reply_is_lost_is_reported_and_applied_once() {
    let (_server, proxy, store) = behind_proxy();
    let commit = increment(&store, "counter");
    proxy.inject(Fault::LoseReply, "counter");
    let outcome = store.commit(commit).unwrap();

    assert!(proxy.has_struck());
    let entry = store.snapshot().unwrap().get(b"counter").unwrap().unwrap();
    assert_eq!((outcome, entry.value), (Outcome::Committed(entry.timestamp), bytes("1")));
}

#[test]
fn a_refusal_whose_reply_is_lost_is_still_a_refusal() {
    let (_server, proxy, store) = behind_proxy();
    let stale = increment(&store, "counter");
    write(&store, vec![put("counter", "7")]);
    proxy.inject(Fault::LoseReply, "counter");

    assert_eq!(store.commit(stale), Ok(Outcome::Conflict));
    assert!(proxy.has_struck());
}

#[test]
fn a_commit_that_arrives_after_it_was_resolved_has_no_effect() {
    let (_server, proxy, store) = behind_proxy();
    proxy.inject(Fault::HoldRequest, "first");
    write(&store, vec![put("a", "first")]);
    write(&store, vec![put("a", "second")]);

    proxy.deliver_late();
    assert_eq!(read(&store, "a").as_deref(), Some("second"));
}

#[test]
fn a_lost_reply_is_resolved_across_a_restart_of_the_store() {
    let folder = tempfile::tempdir().unwrap();
    let backing = Arc::new(open(folder.path()).unwrap());
    let (server, address) = serve(backing.clone());
    let proxy = Proxy::start(Some(address));
    let store = connect(proxy.address, LONG);
    let (before, commit) = (store.snapshot().unwrap(), increment(&store, "counter"));
    proxy.inject(Fault::LoseReplyAndServer, "counter");

    thread::scope(|scope| {
        let committer = scope.spawn(|| store.commit(commit));
        backing.watch(&KeyRange::single(b"counter"), before.timestamp(), LONG).unwrap();
        drop(server);
        backing.close();
        drop(backing);
        // The folder is free once the old server's threads have let go of the store.
        let reopened = std::iter::repeat_with(|| open(folder.path())).flatten().next().unwrap();
        let (_server, address) = serve(Arc::new(reopened));
        while !committer.is_finished() {
            proxy.point_at(Some(address));
            thread::sleep(Duration::from_millis(5));
        }
        assert!(matches!(committer.join().unwrap(), Ok(Outcome::Committed(_))));
        assert_eq!(read(&store, "counter").as_deref(), Some("1"));
        assert_eq!(before.get(b"counter"), Err(Error::SnapshotLost));
    });
}

#[test]
fn an_outcome_that_cannot_be_asked_for_is_reported_as_unknown() {
    let (_server, proxy, _) = behind_proxy();
    let store = connect(proxy.address, IMPATIENT);
    proxy.inject(Fault::LoseReplyAndServer, "counter");

    let attempt = || store.commit(commit(vec![], vec![put("counter", "1")]));
    assert!(matches!(attempt(), Err(Error::OutcomeUnknown(_))));
    assert!(matches!(attempt(), Err(Error::Unavailable(_))));
}

#[test]
fn a_call_waits_for_a_store_that_has_not_started() {
    let proxy = Proxy::start(None);
    let store = connect(proxy.address, LONG);
    thread::scope(|scope| {
        let writer = scope.spawn(|| write(&store, vec![put("a", "1")]));
        thread::sleep(Duration::from_millis(50));
        let (_server, address) = serve(Arc::new(MemoryStore::new()));
        proxy.point_at(Some(address));
        assert!(writer.join().unwrap() > 0);
    });
}

#[test]
fn a_point_read_is_one_round_trip() {
    let (_server, proxy, store) = behind_proxy();
    for _ in 0..100 {
        store.snapshot_with(&[bytes("a")]).unwrap();
    }
    // A pause between two reads lets the client send its releases on their own.
    assert!((100..110).contains(&proxy.requests()), "{} requests", proxy.requests());
}

#[test]
fn the_server_lets_go_of_a_dropped_snapshot() {
    let backing = Arc::new(MemoryStore::new());
    let (_server, address) = serve(backing.clone());
    let store = connect(address, LONG);
    let held = Arc::downgrade(&backing.snapshot().unwrap());
    let snapshot = store.snapshot().unwrap();
    write(&*backing, vec![put("a", "1")]);
    assert_eq!(held.strong_count(), 1);

    drop(snapshot);
    let is_released = |_| {
        thread::sleep(LONG / 1000);
        held.strong_count() == 0
    };
    assert!((0..1000).any(is_released));
}

#[test]
fn silent_and_garbled_clients_harm_nobody() {
    let (_server, address) = serve(Arc::new(MemoryStore::new()));
    let _silent = TcpStream::connect(address).unwrap();
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..300 {
        let mut client = TcpStream::connect(address).unwrap();
        let length = rng.random_range(0..24u8);
        let noise: Vec<u8> = (0..length).map(|_| rng.random_range(0..12)).collect();
        let hello = b"LOCKSTEP\x02\0\0\0\x02\0\0\0\x07\0";
        client.write_all(&[&hello[..], &[length, 0, 0, 0], &noise].concat()).unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        let mut replies = Vec::new();
        client.read_to_end(&mut replies).unwrap();
        assert!(replies.starts_with(b"LOCKSTEP"));
    }
    let store = connect(address, LONG);
    write(&store, vec![put("a", "1")]);
    assert_eq!(read(&store, "a").as_deref(), Some("1"));
}

#[test]
fn a_server_of_another_kind_or_version_is_named_at_once() {
    for (greeting, expected) in
        [(b"HTTP/1.1 400", "not a Lockstep store"), (b"LOCKSTEP\x09\0\0\0", "version 9")]
    {
        let (listener, address) = listen();
        let server = thread::spawn(move || {
            let (mut client, _) = listener.accept().unwrap();
            client.write_all(greeting).unwrap();
            client
        });
        let error = connect(address, LONG).snapshot().err().unwrap();
        assert!(matches!(&error, Error::Unusable(text) if text.contains(expected)), "{error}");
        server.join().unwrap();
    }
}

#[test]
fn a_server_with_a_secret_serves_only_those_who_prove_it() {
    let secret = |text: &str| Secret::new(text.as_bytes());
    let (listener, address) = listen();
    let security = ServerSecurity { secret: secret("the secret of this test"), tls: None };
    let _server = StoreServer::start(listener, Arc::new(MemoryStore::new()), security).unwrap();
    let node = |secret| {
        RemoteStore::new(&address.to_string(), LONG, NodeSecurity { secret, tls: None }).unwrap()
    };
    write(&node(secret("the secret of this test")), vec![put("a", "1")]);
    for (secret, expected) in
        [(None, "requires a secret"), (secret("that of another test"), "not the one")]
    {
        let error = node(secret).snapshot().err().unwrap();
        assert!(matches!(&error, Error::Unusable(text) if text.contains(expected)), "{error}");
    }

    // A hello with no answer to the challenge is refused, and one that is too long is not read.
    for (hello, after_terms) in
        [(&b"\x02\0\0\0\x07\0"[..], &b"\x01\0\0\0\0"[..]), (b"\0\x10\0\0", b"")]
    {
        let mut client = TcpStream::connect(address).unwrap();
        client.write_all(&[b"LOCKSTEP\x02\0\0\0", hello].concat()).unwrap();
        let mut replies = Vec::new();
        client.read_to_end(&mut replies).unwrap();
        let (greeting_bytes, terms_bytes) = (12, 4 + 2 + 32);
        assert_eq!(&replies[greeting_bytes + terms_bytes..], after_terms);
    }
}
