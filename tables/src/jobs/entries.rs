//! The pairs that a backfill has computed and not yet written.
//!
//! They lie end to end in large blocks, which takes a sixth of the memory that as many writes would.
//! So a million can be sorted at once, and reach the store in the order of their index.

use std::ops::Range;

use bytes::Bytes;
use lockstep_storage::{Timestamp, Write};

use crate::row::sorted_places;

const BLOCK_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Entries {
    blocks: Vec<Vec<u8>>,
    places: Vec<Place>,
}

/// Where a pair's key, its value and its row's key lie, one after the other.
#[derive(Clone, Copy)]
struct Place {
    block: u32,
    start: u32,
    lengths: [u32; 3],
    /// When the row was last written.
    timestamp: Timestamp,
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
        let parts = [key, value, row];
        let bytes: usize = parts.iter().map(|part| part.len()).sum();
        if self.blocks.last().is_none_or(|block| block.len() + bytes > BLOCK_BYTES) {
            self.blocks.push(Vec::new());
        }
        let at = self.blocks.len() - 1;
        let (block, lengths) = (&mut self.blocks[at], parts.map(|part| part.len() as u32));
        self.places.push(Place { block: at as u32, start: block.len() as u32, lengths, timestamp });
        parts.iter().for_each(|part| block.extend_from_slice(part));
        bytes + size_of::<Place>()
    }

    pub(super) fn append(&mut self, mut other: Entries) {
        let first = self.blocks.len() as u32;
        self.places.extend(other.places.iter().map(|it| Place { block: first + it.block, ..*it }));
        self.blocks.append(&mut other.blocks);
    }

    fn bytes(&self, place: &Place, length: u32) -> &[u8] {
        &self.blocks[place.block as usize][place.start as usize..][..length as usize]
    }

    pub(super) fn sort(&mut self) {
        let key = |at: usize| self.bytes(&self.places[at], self.places[at].lengths[0]);
        if !(0..self.len()).is_sorted_by_key(key) {
            self.places =
                sorted_places(self.len(), key, |_| ()).map(|at| self.places[at]).collect();
        }
    }

    /// The writes for some of them, which share one buffer.
    pub(super) fn writes(&self, range: Range<usize>) -> Vec<Write> {
        let places = &self.places[range];
        let parts: Vec<&[u8]> =
            places.iter().map(|it| self.bytes(it, it.lengths.iter().sum())).collect();
        let mut buffer = Bytes::from(parts.concat());
        let write = |place: &Place| {
            let [key, value, guard] = place.lengths.map(|length| buffer.split_to(length as usize));
            Write::PutIfUnchanged { key, value, guard, timestamp: place.timestamp }
        };
        places.iter().map(write).collect()
    }
}
