//! Random commits and reads, compared with a `BTreeMap`.

use std::collections::BTreeMap;

use bytes::Bytes;
use lockstep_storage::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const KEYS: u16 = 2000;

#[derive(Default)]
struct Model {
    pairs: BTreeMap<Bytes, Entry>,
    written: Vec<(Timestamp, KeyRange)>,
}

impl Model {
    fn holds(&self, check: &Check) -> bool {
        match check {
            Check::Key { key, timestamp } => self.written_at(key) == *timestamp,
            Check::Range { range, since } => {
                !self.written.iter().any(|(at, keys)| at > since && keys.overlaps(range))
            }
        }
    }

    fn written_at(&self, key: &Bytes) -> Option<Timestamp> {
        self.pairs.get(key).map(|entry| entry.timestamp)
    }

    fn apply(&mut self, writes: Vec<Write>, timestamp: Timestamp) {
        for write in writes {
            let range = match write {
                Write::Put { key, value } => {
                    self.pairs.insert(key.clone(), Entry { value, timestamp });
                    KeyRange::single(&key)
                }
                Write::Delete { key } => {
                    self.pairs.remove(&key);
                    KeyRange::single(&key)
                }
                Write::Clear { range } => {
                    self.pairs.retain(|key, _| !range.contains(key));
                    range
                }
                Write::PutIfUnchanged { .. } => unreachable!("it is not generated"),
            };
            self.written.push((timestamp, range));
        }
    }
}

fn key(number: u16) -> Bytes {
    Bytes::copy_from_slice(&number.to_be_bytes())
}

/// Now and then empty, or backwards.
fn random_range(rng: &mut StdRng) -> KeyRange {
    let start = rng.random_range(20..KEYS);
    KeyRange { start: key(start), end: key(start - 20 + rng.random_range(0..200)) }
}

fn random_writes(rng: &mut StdRng) -> Vec<Write> {
    let first = rng.random_range(0..KEYS);
    match rng.random_range(0..5) {
        0 => vec![Write::Clear { range: random_range(rng) }],
        1 => vec![Write::Delete { key: key(first) }],
        _ => {
            let (step, length) = (rng.random_range(0..4u16), rng.random_range(1..40u16));
            let put = |n| Write::Put { key: key(first + n * step), value: key(rng.random()) };
            (0..length).map(put).collect()
        }
    }
}

fn random_check(rng: &mut StdRng, model: &Model, now: Timestamp) -> Check {
    if rng.random_bool(0.3) {
        let key = key(rng.random_range(0..KEYS));
        Check::Key { timestamp: model.written_at(&key).filter(|_| rng.random_bool(0.8)), key }
    } else {
        Check::Range { range: random_range(rng), since: now.saturating_sub(rng.random_range(0..3)) }
    }
}

fn compare_reads(rng: &mut StdRng, model: &Model, snapshot: &dyn Snapshot) {
    let range = random_range(rng);
    let mut expected: Vec<_> = model.pairs.iter().filter(|(key, _)| range.contains(key)).collect();

    let (stride, limit) = (rng.random_range(1..20), rng.random_range(0..150));
    let counted = &expected[..expected.len().min(limit)];
    let splits = counted.iter().step_by(stride).skip(1).map(|(key, _)| (*key).clone()).collect();
    let survey = snapshot.survey(&range, stride as u64, limit as u64).unwrap();
    assert_eq!(survey, Survey { count: counted.len() as u64, splits });

    for direction in [Direction::Forward, Direction::Backward] {
        let found = scan_all(snapshot, range.clone(), direction, rng.random_range(1..60));
        assert_eq!(found.iter().map(|(key, entry)| (key, entry)).collect::<Vec<_>>(), expected);
        expected.reverse();
    }
}

pub(crate) fn random_commits_and_reads_match_a_model(store: &dyn Store) {
    let rng = &mut StdRng::seed_from_u64(1);
    let mut model = Model::default();
    let mut now = 0;
    for _ in 0..300 {
        let checks: Vec<_> =
            (0..rng.random_range(0..4)).map(|_| random_check(rng, &model, now)).collect();
        let writes: Vec<_> = (0..rng.random_range(0..4)).flat_map(|_| random_writes(rng)).collect();
        let holds = checks.iter().all(|check| model.holds(check));
        match store.commit(commit(checks, writes.clone())).unwrap() {
            Outcome::Committed(timestamp) => {
                assert!(holds && timestamp > now);
                model.apply(writes, timestamp);
                now = timestamp;
            }
            refusal => assert!(!holds && refusal == Outcome::Conflict),
        }
        compare_reads(rng, &model, &*store.snapshot().unwrap());
    }
}

#[test]
fn a_range_check_fails_once_its_history_is_forgotten() {
    let store = MemoryStore::with_history_limit(1000);
    let since = write(&store, vec![put("a", "")]);
    write(&store, vec![Write::Delete { key: bytes("a") }]);
    for _ in 0..100 {
        write(&store, vec![put("z", "")]);
    }
    let check = Check::Range { range: range("a", "b"), since };
    assert_eq!(store.commit(commit(vec![check], vec![])), Ok(Outcome::Conflict));
}
