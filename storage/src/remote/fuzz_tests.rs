//! Store messages with random damage are refused or answered, and never cause a panic.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::handler::Handler;
use super::protocol::{Call, Reply, Request, take_pair};
use super::sessions::Sessions;
use crate::{Check, Commit, Direction, EmbeddedStore, KeyRange, Result, Store, Write};

const ROUNDS: usize = 20_000;

/// Calls of every kind, with the bounds of each number.
fn calls() -> Vec<Call<'static>> {
    let (key, range) = (Bytes::from("key"), KeyRange::prefix(b"k"));
    let keys: Cow<'_, [Bytes]> = vec![key.clone(), Bytes::new()].into();
    let commit = |checks, write| {
        Call::Commit(Cow::Owned(Commit { checks, writes: vec![write], ..Commit::default() }))
    };
    let put = Write::Put { key: key.clone(), value: key.clone() };
    let mut calls = vec![
        Call::Snapshot { id: 1, keys: keys.clone() },
        Call::Get { snapshot: 1, keys },
        Call::OpenReceipt,
        Call::Resolve { receipt: 1, commit: 1 },
        commit(vec![], put),
        commit(vec![Check::Key { key: key.clone(), timestamp: None }], Write::Delete { key }),
    ];
    for (number, direction) in [(0, Direction::Forward), (u64::MAX, Direction::Backward)] {
        let (hold, since) = (Duration::from_secs(number), number);
        let unchanged = Check::Range { range: range.clone(), since };
        calls.extend([
            Call::Scan { snapshot: 1, range: range.clone(), direction, limit: number as usize },
            Call::Survey { snapshot: 1, range: range.clone(), stride: number, limit: u64::MAX },
            Call::Reserve { ranges: vec![range.clone()].into(), hold },
            Call::Watch { range: range.clone(), since, timeout: hold },
            commit(vec![unchanged], Write::Clear { range: range.clone() }),
        ]);
    }
    calls
}

fn damage(mut bytes: Vec<u8>, random: &mut StdRng) -> Vec<u8> {
    for _ in 0..random.random_range(0..4) {
        let at = random.random_range(0..=bytes.len());
        let byte = *[0, 1, 0x7F, 0xFF, random.random()].choose(random).unwrap();
        match random.random_range(0..4) {
            0 => bytes.insert(at, byte),
            1 => bytes.truncate(at),
            _ => bytes.iter_mut().skip(at).take(1).for_each(|it| *it = byte),
        }
    }
    bytes
}

#[test]
fn damaged_requests_and_replies_cause_no_panic() {
    let folder = tempfile::tempdir().unwrap();
    let store = EmbeddedStore::open(folder.path(), 1 << 20).unwrap();
    let mut handler = Handler::new(&store, Sessions::default().join(1));
    let (mut random, calls, mut answered) = (StdRng::seed_from_u64(1), calls(), 0);
    for _ in 0..ROUNDS {
        let call = calls.choose(&mut random).unwrap().clone();
        let request = postcard::to_stdvec(&Request { released: Cow::Borrowed(&[]), call }).unwrap();
        let Ok(Request { mut call, .. }) = postcard::from_bytes(&damage(request, &mut random))
        else {
            continue;
        };
        if let Call::Watch { timeout, .. } = &mut call {
            *timeout = Duration::ZERO;
        }
        let reply = postcard::to_stdvec(&handler.answer(call)).unwrap();
        handler.answer(Call::Unreserve).unwrap();
        answered += 1;
        if let Ok(Ok(Reply::Page { pairs, .. })) =
            postcard::from_bytes::<Result<Reply>>(&damage(reply, &mut random))
        {
            let mut page = &pairs[..];
            while take_pair(&mut page).is_some() {}
        }
    }
    assert!((ROUNDS / 4..ROUNDS).contains(&answered), "{answered} were answered");
    assert!(store.snapshot().unwrap().timestamp() > 100);
}
