//! Puts a commit's writes in key order, in which the store takes them quickest.

use lockstep_storage::Write;

/// Fewer writes than this fit the processor's cache with their keys.
const WRITES_WORTH_ABBREVIATING: usize = 1024;

fn order(write: &Write) -> (&[u8], bool) {
    match write {
        Write::Put { key, .. } | Write::PutIfUnchanged { key, .. } => (key, true),
        Write::Delete { key } => (key, false),
        Write::Clear { range } => (&range.start, false),
    }
}

/// Where one row leaves a key and another takes it, the put comes last.
pub(crate) fn sort_writes(writes: &mut Vec<Write>) {
    if writes.len() < WRITES_WORTH_ABBREVIATING || writes.is_sorted_by_key(order) {
        return writes.sort_by(|a, b| order(a).cmp(&order(b)));
    }
    let first = order(&writes[0]).0;
    let shared = writes.iter().fold(first.len(), |shared, write| {
        first[..shared].iter().zip(order(write).0).take_while(|(a, b)| a == b).count()
    });
    let abbreviate = |write: &Write| {
        let (rest, mut bytes) = (&order(write).0[shared..], [0; 16]);
        let length = rest.len().min(bytes.len());
        bytes[..length].copy_from_slice(&rest[..length]);
        u128::from_be_bytes(bytes)
    };
    let mut places: Vec<(u128, usize)> = writes.iter().map(abbreviate).zip(0..).collect();
    places.sort_unstable_by_key(|(abbreviation, _)| *abbreviation);
    for ties in places.chunk_by_mut(|a, b| a.0 == b.0) {
        ties.sort_unstable_by_key(|(_, at)| (order(&writes[*at]), *at));
    }
    let take = |(_, at): (u128, usize)| {
        std::mem::replace(&mut writes[at], Write::Delete { key: Default::default() })
    };
    *writes = places.into_iter().map(take).collect();
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn abbreviated_keys_sort_as_whole_ones_do() {
        let mut random = StdRng::seed_from_u64(1);
        let write = |number: u32| {
            let tail = (0..random.random_range(0..24)).map(|_| u8::from(random.random_ratio(1, 9)));
            let key = [7, 7].into_iter().chain(tail).collect();
            match number % 3 {
                0 => Write::Delete { key },
                _ => Write::Put { key, value: number.to_string().into() },
            }
        };
        let mut writes: Vec<Write> = (0..3000).map(write).collect();
        let mut expected = writes.clone();
        expected.sort_by(|a, b| order(a).cmp(&order(b)));
        sort_writes(&mut writes);
        assert_eq!(writes, expected);
    }
}
