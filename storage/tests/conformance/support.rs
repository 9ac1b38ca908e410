//! The backends under test, and short ways to call them.

use std::any::Any;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_storage::*;

use crate::members::Members;

/// Longer than any wait that a passing test makes.
pub(crate) const LONG: Duration = Duration::from_secs(30);

pub(crate) struct Fixture {
    pub(crate) store: Arc<dyn Store>,
    _resources: Box<dyn Any>,
}

pub(crate) fn in_memory() -> Fixture {
    Fixture { store: Arc::new(MemoryStore::new()), _resources: Box::new(()) }
}

pub(crate) fn on_disk() -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    Fixture { store: Arc::new(open(folder.path()).unwrap()), _resources: Box::new(folder) }
}

pub(crate) fn over_tcp() -> Fixture {
    let backing = on_disk();
    let (server, address) = serve(backing.store.clone());
    Fixture { store: Arc::new(connect(address, LONG)), _resources: Box::new((server, backing)) }
}

pub(crate) fn on_etcd() -> Fixture {
    let members = Members::start(3);
    Fixture {
        store: Arc::new(EtcdStore::open(&etcd_options(&members)).unwrap()),
        _resources: Box::new(members),
    }
}

pub(crate) fn etcd_options(members: &Members) -> EtcdOptions {
    EtcdOptions {
        members: members.addresses(),
        prefix: "test".into(),
        tls: None,
        credentials: None,
        patience: LONG,
        sweeps: false,
    }
}

pub(crate) fn open(folder: &Path) -> Result<EmbeddedStore> {
    EmbeddedStore::open(folder, 16 << 20)
}

pub(crate) fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub(crate) fn serve(store: Arc<dyn Store>) -> (StoreServer, SocketAddr) {
    let (listener, address) = listen();
    (StoreServer::start(listener, store, ServerSecurity::default()).unwrap(), address)
}

pub(crate) fn connect(address: SocketAddr, patience: Duration) -> RemoteStore {
    RemoteStore::new(&address.to_string(), patience, NodeSecurity::default()).unwrap()
}

pub(crate) fn bytes(text: &str) -> Bytes {
    Bytes::copy_from_slice(text.as_bytes())
}

pub(crate) fn range(start: &str, end: &str) -> KeyRange {
    KeyRange { start: bytes(start), end: bytes(end) }
}

pub(crate) fn put(key: &str, value: &str) -> Write {
    Write::Put { key: bytes(key), value: bytes(value) }
}

pub(crate) fn commit(checks: Vec<Check>, writes: Vec<Write>) -> Commit {
    Commit { id: rand::random(), checks, writes, ..Commit::default() }
}

/// Commits without condition.
pub(crate) fn write(store: &dyn Store, writes: Vec<Write>) -> Timestamp {
    match store.commit(commit(vec![], writes)).unwrap() {
        Outcome::Committed(timestamp) => timestamp,
        refusal => panic!("{refusal:?}"),
    }
}

pub(crate) fn set_versions(store: &dyn Store, expected: Versions, new: Versions) -> Outcome {
    let versions = Some(VersionsChange { expected, new });
    store.commit(Commit { versions, ..commit(vec![], vec![]) }).unwrap()
}

pub(crate) fn read(store: &dyn Store, key: &str) -> Option<String> {
    let entry = store.snapshot().unwrap().get(key.as_bytes()).unwrap();
    entry.map(|entry| String::from_utf8(entry.value.to_vec()).unwrap())
}

/// The commit that adds one to the number at `key`, if nobody else does first.
pub(crate) fn increment(store: &dyn Store, key: &str) -> Commit {
    let entry = store.snapshot_with(&[bytes(key)]).unwrap().1.remove(0);
    let check = Check::Key { key: bytes(key), timestamp: entry.as_ref().map(|it| it.timestamp) };
    let number: u64 = entry.map_or(0, |it| str::from_utf8(&it.value).unwrap().parse().unwrap());
    commit(vec![check], vec![put(key, &(number + 1).to_string())])
}

/// Scans `page` pairs at a time to the end of the range.
pub(crate) fn scan_all(
    snapshot: &dyn Snapshot,
    mut range: KeyRange,
    direction: Direction,
    page: usize,
) -> Vec<(Bytes, Entry)> {
    let mut pairs = Vec::new();
    loop {
        let before = pairs.len();
        let exhausted = snapshot.scan(&range, direction, page, &mut |pair| {
            let value = Bytes::copy_from_slice(pair.value);
            pairs.push((
                Bytes::copy_from_slice(pair.key),
                Entry { value, timestamp: pair.timestamp },
            ));
        });
        assert!(pairs.len() - before <= page);
        if exhausted.unwrap() {
            return pairs;
        }
        let (last, _) = pairs[before..].last().expect("a scan that is not done shows a pair");
        match direction {
            Direction::Forward => range.start = KeyRange::successor(last),
            Direction::Backward => range.end = last.clone(),
        }
    }
}

/// Runs `work` on several threads at once, giving each its number.
pub(crate) fn in_parallel(threads: usize, work: impl Fn(usize) + Sync) {
    std::thread::scope(|scope| {
        for number in 0..threads {
            let work = &work;
            scope.spawn(move || work(number));
        }
    });
}
