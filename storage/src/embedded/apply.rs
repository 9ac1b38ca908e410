//! Applies the changes of a layer, in key order, to the table of blocks.

use std::iter::Peekable;
use std::ops::Bound;

use redb::{ReadableTable, Table};

use super::block::{Block, Packed, Packer, Seek};
use super::file::{Raw, store_error};
use super::layer::Change;
use crate::{KeyRange, Result};

/// One step takes no more changes once it has this much to write.
const STEP_BYTES: usize = 250 << 10;

pub(super) struct Applier<'a, 'txn> {
    table: &'a mut Table<'txn, Raw, Raw>,
    packer: Packer,
}

impl<'a, 'txn> Applier<'a, 'txn> {
    pub(super) fn new(table: &'a mut Table<'txn, Raw, Raw>) -> Self {
        Applier { table, packer: Packer::default() }
    }

    pub(super) fn clear(&mut self, range: &KeyRange) -> Result<()> {
        // Only the blocks at either end can also hold pairs outside the range.
        let mut ends: Vec<Vec<u8>> = Vec::new();
        for bound in [&range.start, &range.end] {
            let found = self.table.lower_bound(Bound::Included(&bound[..]));
            let found = found.and_then(|mut it| it.peek_next()).map_err(store_error)?;
            let Some((last, bytes)) = found else { continue };
            let (before, rest) =
                Block::parse(bytes.value())?.split_before(&range.start, Seek::Anywhere)?;
            let (inside, after) = rest.split_before(&range.end, Seek::Anywhere)?;
            if inside.len() > 0 && ends.last().is_none_or(|end| end != last.value()) {
                self.packer.extend(before)?;
                self.packer.extend(after)?;
                ends.push(last.value().to_vec());
            }
        }
        for last in ends {
            self.table.remove(&last[..]).map_err(store_error)?;
        }
        self.table
            .retain_in(&range.start[..]..&range.end[..], |_, _| false)
            .map_err(store_error)?;
        self.write(None)
    }

    /// Applies some of the leading changes, all of which belong in one stored block or one gap.
    pub(super) fn apply_some<'c>(
        &mut self,
        changes: &mut Peekable<impl Iterator<Item = Change<'c>>>,
    ) -> Result<()> {
        let Some(&(first, _)) = changes.peek() else { return Ok(()) };
        let found = self.table.lower_bound(Bound::Included(&first[..]));
        let found = found.and_then(|mut it| it.peek_next()).map_err(store_error)?;
        let (mut stored, mut replaced, mut end) = (Block::default(), None, None);
        if let Some((last, bytes)) = &found {
            let (last, block) = (last.value(), Block::parse(bytes.value())?);
            if block.is_oversized() && last != first {
                // It is not written again for a neighbour's sake.
                end = Some(last.to_vec());
            } else {
                (stored, replaced) = (block, Some(last.to_vec()));
                end = Some([last, &[0]].concat());
            }
        }
        while self.packer.size_bytes() < STEP_BYTES
            && let Some((key, entry)) =
                changes.next_if(|(key, _)| end.as_ref().is_none_or(|end| key[..] < end[..]))
        {
            if stored.len() > 0 && stored.key(0)? <= &key[..] {
                let before;
                (before, stored) = stored.split_around(key)?;
                self.packer.extend(before)?;
            }
            if let Some(entry) = entry {
                self.packer.push(key, &entry.value, entry.timestamp);
            }
        }
        self.packer.extend(stored)?;
        drop(found);
        self.write(replaced)
    }

    /// Stores what has been packed, in place of the block under `replaced`.
    fn write(&mut self, replaced: Option<Vec<u8>>) -> Result<()> {
        let blocks = self.packer.take_blocks()?;
        store(self.table, &blocks, replaced).map_err(store_error)
    }
}

/// No stored block but `replaced` lies among `blocks`.
fn store(
    table: &mut Table<'_, Raw, Raw>,
    blocks: &[Packed],
    replaced: Option<Vec<u8>>,
) -> std::result::Result<(), redb::Error> {
    let (mut new, mut gone) = (blocks, replaced.as_deref());
    if let Some((last, others)) =
        blocks.split_last().filter(|(last, _)| Some(&last.key[..]) == gone)
    {
        table.insert(&last.key[..], &last.bytes[..])?;
        (new, gone) = (others, None);
    }
    if let Some(key) = gone {
        table.remove(key)?;
    }
    let Some(first) = new.first() else { return Ok(()) };
    let mut cursor = table.lower_bound_mut(Bound::Included(&first.key[..]))?;
    for block in new {
        cursor.insert_before(&block.key[..], &block.bytes[..])?;
    }
    Ok(cursor.close()?)
}
