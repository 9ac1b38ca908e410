//! The pairs that a backfill has computed and not yet written.
//!
//! They lie end to end in large blocks, which takes a sixth of the memory that as many writes would.
//! So a million can be sorted at once, and reach the store in the order of their index.

use std::ops::Range;

use bytes::Bytes;
use lockstep_storage::{Timestamp, Write};
use lockstep_values::stored::{read_varint, write_varint};

use crate::row::sorted_places;

const BLOCK_BYTES: usize = 256 << 10;
/// The most that four varints take.
const HEADER_BYTES: usize = 40;
/// What sorting takes for each pair.
const SORT_BYTES: usize = 32;

#[derive(Default)]
pub(super) struct Entries {
    /// For each pair: the length of its key and the key; the same for its value and for its row's
    /// key; and when the row was last written.
    blocks: Vec<Vec<u8>>,
    places: Vec<Place>,
}

#[derive(Clone, Copy)]
struct Place {
    block: u32,
    start: u32,
}

fn take_number(bytes: &mut &[u8]) -> u64 {
    read_varint(bytes).expect("it was written by `add`")
}

fn take_part<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let length = take_number(bytes) as usize;
    bytes.split_off(..length).expect("it was written by `add`")
}

impl Entries {
    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    /// Adds a pair that holds only while `row` is as it was at `timestamp`. Returns the memory taken.
    pub(super) fn add(
        &mut self,
        key: &[u8],
        value: &[u8],
        row: &[u8],
        timestamp: Timestamp,
    ) -> usize {
        let most = HEADER_BYTES + key.len() + value.len() + row.len();
        if self.blocks.last().is_none_or(|block| block.len() + most > BLOCK_BYTES) {
            self.blocks.push(Vec::with_capacity(BLOCK_BYTES.max(most)));
        }
        let at = self.blocks.len() - 1;
        let block = &mut self.blocks[at];
        let start = block.len();
        for part in [key, value, row] {
            write_varint(part.len() as u64, block);
            block.extend_from_slice(part);
        }
        write_varint(timestamp, block);
        self.places.push(Place { block: at as u32, start: start as u32 });
        block.len() - start + SORT_BYTES
    }

    pub(super) fn append(&mut self, mut other: Entries) {
        let first = self.blocks.len() as u32;
        self.places.extend(other.places.iter().map(|it| Place { block: first + it.block, ..*it }));
        self.blocks.append(&mut other.blocks);
    }

    /// From the start of a pair to the end of its block.
    fn bytes(&self, at: usize) -> &[u8] {
        let Place { block, start } = self.places[at];
        &self.blocks[block as usize][start as usize..]
    }

    fn key(&self, at: usize) -> &[u8] {
        take_part(&mut self.bytes(at))
    }

    pub(super) fn is_sorted(&self) -> bool {
        (0..self.len()).is_sorted_by_key(|at| self.key(at))
    }

    pub(super) fn sort(&mut self) {
        let order = sorted_places(self.len(), |at| self.key(at), |_| ());
        self.places = order.map(|at| self.places[at]).collect();
    }

    /// The writes for some of them, which share one buffer.
    pub(super) fn writes(&self, range: Range<usize>) -> Vec<Write> {
        // This loop is short, so the processor waits for many scattered pairs at once.
        let firsts = range.clone().fold(0, |all, at| all | self.bytes(at)[0]);
        std::hint::black_box(firsts);
        let parse = |at| {
            let bytes = &mut self.bytes(at);
            ([take_part(bytes), take_part(bytes), take_part(bytes)], take_number(bytes))
        };
        let pairs: Vec<([&[u8]; 3], Timestamp)> = range.map(parse).collect();
        let parts: Vec<&[u8]> = pairs.iter().flat_map(|(parts, _)| *parts).collect();
        let mut buffer = Bytes::from(parts.concat());
        let write = |([key, value, guard], timestamp): ([&[u8]; 3], _)| Write::PutIfUnchanged {
            key: buffer.split_to(key.len()),
            value: buffer.split_to(value.len()),
            guard: buffer.split_to(guard.len()),
            timestamp,
        };
        pairs.into_iter().map(write).collect()
    }
}
