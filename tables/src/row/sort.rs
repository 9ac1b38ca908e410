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
    let places = sorted_places(writes.len(), |at| order(&writes[at]).0, |at| order(&writes[at]).1);
    let places: Vec<usize> = places.collect();
    let take = |at| std::mem::replace(&mut writes[at], Write::Delete { key: Default::default() });
    *writes = places.into_iter().map(take).collect();
}

/// The numbers below `count`, in order of `key`, then of `rank`, then their own. Most comparisons
/// are of a few bytes copied from the keys, which spares the processor's cache.
pub(crate) fn sorted_places<'a, R: Ord>(
    count: usize,
    key: impl Fn(usize) -> &'a [u8],
    rank: impl Fn(usize) -> R,
) -> impl Iterator<Item = usize> {
    let first = if count > 0 { key(0) } else { &[] };
    let shared = (0..count).fold(first.len(), |shared, at| {
        first[..shared].iter().zip(key(at)).take_while(|(a, b)| a == b).count()
    });
    let abbreviate = |at: usize| {
        let bytes = key(at)[shared..].iter().take(12).zip((0..16).rev());
        bytes.fold(at as u128, |all, (byte, place)| all | u128::from(*byte) << (8 * place))
    };
    // Twelve bytes of the key, then four of the number.
    assert!(u32::try_from(count).is_ok(), "no batch has four billion writes");
    let mut places: Vec<u128> = (0..count).map(abbreviate).collect();
    places.sort_unstable();
    for ties in places.chunk_by_mut(|a, b| a >> 32 == b >> 32) {
        ties.sort_by_key(|place| (key(*place as u32 as usize), rank(*place as u32 as usize)));
    }
    places.into_iter().map(|place| place as u32 as usize)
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
