//! Neighbouring pairs, packed into one value of the data file. redb's cost for each value is then
//! shared among them, which is most of what a scan, a load or a count would otherwise cost.
//!
//! ```text
//! block = count start* pair*
//! pair  = key-length key timestamp value
//! ```
//!
//! `count` and each `start` are two little-endian bytes, and a start counts from the first pair.
//! The key's length and the timestamp are LEB128 varints. A value runs up to the next pair.

use std::ops::Range;

use crate::{Direction, Error, Pair, Result, Timestamp};

/// The sizes of redb's pages that blocks are cut to. Large ones are quicker to write and to scan,
/// and small ones to write again. So a load gets large ones, which an update then cuts up.
const SMALL_PAGE_BYTES: usize = 4 << 10;
const LARGE_PAGE_BYTES: usize = 16 << 10;
const LOAD_MIN_BYTES: usize = 3 * LARGE_PAGE_BYTES;
/// What redb needs of a page, beside a block and its key.
const PAGE_HEADER_BYTES: usize = 12;
/// New blocks leave this part of a small page free, so that a few updates do not split them all.
const SLACK_BYTES: usize = 300;
const CACHE_LINE_BYTES: usize = 64;
const START_BYTES: usize = 2;
const VARINT_MAX_BYTES: usize = 10;

#[cold]
fn damaged() -> Error {
    Error::Unusable("the data is damaged: a block of pairs cannot be read".into())
}

/// Where a key is likely to be in a block.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Seek {
    Anywhere,
    NearFront,
}

/// Some pairs of a block that follow one another.
#[derive(Clone, Copy, Default)]
pub(super) struct Block<'a> {
    starts: &'a [[u8; START_BYTES]],
    /// From the block's first pair to the last of these.
    bytes: &'a [u8],
}

#[inline]
fn read_pair(bytes: &[u8]) -> Option<Pair<'_>> {
    let (key, mut value) = read_key(bytes)?;
    let timestamp = take_varint(&mut value)?;
    Some(Pair { key, value, timestamp })
}

/// A pair's key, and what follows it.
#[inline]
fn read_key(mut bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = take_varint(&mut bytes)?;
    bytes.split_at_checked(length.try_into().ok()?)
}

/// postcard's own is not inlined, and a scan reads two for each pair.
#[inline]
fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = 1 + bytes.iter().take(VARINT_MAX_BYTES).position(|byte| *byte < 0x80)?;
    Some(bytes.split_off(..length)?.iter().rfold(0, |all, byte| all << 7 | u64::from(byte & 0x7F)))
}

impl<'a> Block<'a> {
    #[inline]
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Block<'a>> {
        let (count, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
        let length = usize::from(u16::from_le_bytes(*count)) * START_BYTES;
        let (starts, bytes) = rest.split_at_checked(length).ok_or_else(damaged)?;
        Ok(Block { starts: starts.as_chunks().0, bytes })
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.starts.len()
    }

    /// Has the processor fetch it whole, which is quicker than a pair at a time.
    #[inline]
    pub(super) fn warm(&self) {
        let bytes = self.bytes.get(self.start(0)..).filter(|_| self.len() > 1);
        let lines = bytes.unwrap_or_default().iter().step_by(CACHE_LINE_BYTES);
        std::hint::black_box(lines.fold(0, |all, byte| all | byte));
    }

    /// Whether it is one pair that is larger than a page.
    pub(super) fn is_oversized(&self) -> bool {
        self.bytes.len() > LARGE_PAGE_BYTES
    }

    #[inline]
    fn start(&self, at: usize) -> usize {
        self.starts.get(at).map_or(self.bytes.len(), |start| u16::from_le_bytes(*start).into())
    }

    #[inline]
    fn bytes_of(&self, at: usize) -> Option<&'a [u8]> {
        self.bytes.get(self.start(at)..self.start(at + 1))
    }

    #[inline]
    pub(super) fn pair(&self, at: usize) -> Result<Pair<'a>> {
        self.bytes_of(at).and_then(read_pair).ok_or_else(damaged)
    }

    #[inline]
    pub(super) fn key(&self, at: usize) -> Result<&'a [u8]> {
        Ok(self.bytes.get(self.start(at)..).and_then(read_key).ok_or_else(damaged)?.0)
    }

    /// The key that a scan meets last.
    #[inline]
    pub(super) fn final_key(&self, direction: Direction) -> Result<Option<&'a [u8]>> {
        let last = self.len().checked_sub(1);
        let at = if direction == Direction::Forward { last } else { last.and(Some(0)) };
        at.map(|at| self.key(at)).transpose()
    }

    /// How many of its keys are less than `key`.
    fn count_below(&self, key: &[u8], seek: Seek) -> Result<usize> {
        let (mut low, mut high) = (0, self.len());
        if seek == Seek::NearFront {
            let mut probe = 0;
            while probe < high && self.key(probe)? < key {
                (low, probe) = (probe + 1, 2 * probe + 1);
            }
            high = high.min(probe);
        } else {
            // The first three probes are among these, which the processor fetches together.
            let eighths = (1..8).filter_map(|n| self.bytes.get(self.start(n * high / 8)));
            std::hint::black_box(eighths.fold(0, |all, byte| all | byte));
        }
        while low < high {
            let middle = low.midpoint(high);
            if self.key(middle)? < key { low = middle + 1 } else { high = middle }
        }
        Ok(low)
    }

    fn slice(&self, range: Range<usize>) -> Result<Block<'a>> {
        let bytes = self.bytes.get(..self.start(range.end)).ok_or_else(damaged)?;
        Ok(Block { starts: &self.starts[range], bytes })
    }

    /// The pairs below `key`, and the rest.
    pub(super) fn split_before(&self, key: &[u8], seek: Seek) -> Result<(Block<'a>, Block<'a>)> {
        let at = self.count_below(key, seek)?;
        Ok((self.slice(0..at)?, self.slice(at..self.len())?))
    }

    /// The pairs below `key`, and those above it.
    pub(super) fn split_around(&self, key: &[u8]) -> Result<(Block<'a>, Block<'a>)> {
        let (below, rest) = self.split_before(key, Seek::NearFront)?;
        let has_it = rest.len() > 0 && rest.key(0)? == key;
        Ok((below, rest.slice(usize::from(has_it)..rest.len())?))
    }

    pub(super) fn get(&self, key: &[u8]) -> Result<Option<Pair<'a>>> {
        let at = self.count_below(key, Seek::Anywhere)?;
        let found = (at < self.len()).then(|| self.pair(at)).transpose()?;
        Ok(found.filter(|pair| pair.key == key))
    }
}

/// A block to be stored, and its last key.
pub(super) struct Packed {
    pub(super) key: Vec<u8>,
    pub(super) bytes: Vec<u8>,
}

/// Takes pairs in key order, and cuts them into blocks.
#[derive(Default)]
pub(super) struct Packer {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Packer {
    pub(super) fn size_bytes(&self) -> usize {
        self.size_of(0..self.ends.len())
    }

    pub(super) fn push(&mut self, key: &[u8], value: &[u8], timestamp: Timestamp) {
        for (number, part) in [(key.len() as u64, key), (timestamp, value)] {
            let mut varint = [0; VARINT_MAX_BYTES];
            let varint = postcard::to_slice(&number, &mut varint).expect("it has room");
            self.bytes.extend(varint.iter());
            self.bytes.extend_from_slice(part);
        }
        self.ends.push(self.bytes.len());
    }

    pub(super) fn extend(&mut self, block: Block<'_>) -> Result<()> {
        for at in 0..block.len() {
            self.bytes.extend_from_slice(block.bytes_of(at).ok_or_else(damaged)?);
            self.ends.push(self.bytes.len());
        }
        Ok(())
    }

    fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }

    fn size_of(&self, pairs: Range<usize>) -> usize {
        self.start(pairs.end) - self.start(pairs.start) + START_BYTES * (1 + pairs.len())
    }

    fn key(&self, at: usize) -> Result<&[u8]> {
        Ok(read_key(&self.bytes[self.start(at)..self.ends[at]]).ok_or_else(damaged)?.0)
    }

    /// Where the block that begins with pair `first` ends. What needs several is cut evenly.
    fn end_of_block(&self, first: usize, page_bytes: usize) -> Result<usize> {
        let room = page_bytes - PAGE_HEADER_BYTES;
        let fits = |end| Ok(self.size_of(first..end) + self.key(end - 1)?.len() <= room);
        if fits(self.ends.len())? {
            return Ok(self.ends.len());
        }
        let rest = self.size_of(first..self.ends.len());
        let share = rest.div_ceil(rest.div_ceil(room - SLACK_BYTES).max(2));
        let mut end = first + 1;
        while end < self.ends.len() && self.size_of(first..end) < share {
            end += 1;
        }
        while end > first + 1 && !fits(end)? {
            end -= 1;
        }
        Ok(end)
    }

    pub(super) fn take_blocks(&mut self) -> Result<Vec<Packed>> {
        let (mut first, mut blocks) = (0, Vec::new());
        let page_bytes =
            if self.size_bytes() < LOAD_MIN_BYTES { SMALL_PAGE_BYTES } else { LARGE_PAGE_BYTES };
        while first < self.ends.len() {
            let (end, origin) = (self.end_of_block(first, page_bytes)?, self.start(first));
            let mut bytes = Vec::with_capacity(self.size_of(first..end));
            for number in
                [end - first].into_iter().chain((first..end).map(|at| self.start(at) - origin))
            {
                bytes.extend_from_slice(&(number as u16).to_le_bytes());
            }
            bytes.extend_from_slice(&self.bytes[origin..self.start(end)]);
            blocks.push(Packed { key: self.key(end - 1)?.to_vec(), bytes });
            first = end;
        }
        self.bytes.clear();
        self.ends.clear();
        Ok(blocks)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn blocks_of(values: &[Vec<u8>]) -> Vec<Packed> {
        let mut packer = Packer::default();
        for (number, value) in (0_u64..).zip(values) {
            packer.push(&number.to_be_bytes(), value, number << 40);
        }
        packer.take_blocks().unwrap()
    }

    #[test]
    fn a_block_fits_a_page_unless_it_is_one_pair() {
        let mut random = StdRng::seed_from_u64(1);
        let value = |_| vec![7; [0, 30, 30, 30, 1500, 4060, 70_000][random.random_range(0..7)]];
        let values: Vec<_> = (0..300).map(value).collect();
        let mut expected = (0_u64..).zip(&values);
        for Packed { key, bytes } in blocks_of(&values) {
            let block = Block::parse(&bytes).unwrap();
            assert!(
                block.len() == 1 || PAGE_HEADER_BYTES + key.len() + bytes.len() <= LARGE_PAGE_BYTES
            );
            assert_eq!(block.pair(block.len() - 1).unwrap().key, key);
            for (number, value) in expected.by_ref().take(block.len()) {
                let pair = block.get(&number.to_be_bytes()).unwrap().unwrap();
                assert_eq!((pair.value, pair.timestamp), (&value[..], number << 40));
            }
        }
        assert!(expected.next().is_none());
    }

    #[test]
    fn a_block_that_overflows_is_cut_in_half() {
        let blocks = blocks_of(&vec![vec![0; 100]; 36]);
        let counts: Vec<_> =
            blocks.iter().map(|it| Block::parse(&it.bytes).unwrap().len()).collect();
        assert_eq!(counts, [19, 17]);
    }

    #[test]
    fn damage_to_a_block_never_panics() {
        let sound = blocks_of(&vec![vec![1; 5]; 9]).remove(0).bytes;
        let read = |bytes: &[u8]| {
            let (below, above) = Block::parse(bytes)?.split_around(&4_u64.to_be_bytes())?;
            let mut packer = Packer::default();
            packer.extend(below).and(packer.extend(above))?;
            packer.take_blocks()
        };
        let mut refusals = 0;
        for (at, byte) in (0..sound.len()).flat_map(|at| [(at, 0), (at, 0x7F), (at, 0xFF)]) {
            let changed = [&sound[..at], &[byte], &sound[at + 1..]].concat();
            refusals += [&changed, &sound[..at]].into_iter().filter(|it| read(it).is_err()).count();
        }
        assert!(refusals > 0 && read(&sound).is_ok());
    }
}
