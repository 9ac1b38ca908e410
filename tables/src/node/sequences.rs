//! Sequence counters, which advance outside transactions.
//!
//! A value costs a commit, so under sustained use a node takes them in blocks, which leaves gaps
//! and lets nodes interleave. A sequence that is used now and then gives consecutive values from
//! every node.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use lockstep_catalog::{Catalog, Oid, Sequence};
use lockstep_storage::{Check, Commit, KeyRange, Outcome, Reservation, Snapshot, Timestamp, Write};
use lockstep_values::{Error, Result, SqlState};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Node;
use crate::error::conflict;
use crate::keyspace::Space;

/// Use is measured over this long, and a block is given up after it if another node has gone on.
const WINDOW: Duration = Duration::from_secs(1);
/// A block holds one value for every so many used in the window.
const USES_PER_VALUE: u64 = 32;
const MOST_PER_BLOCK: u64 = 1 << 14;

/// How far a counter has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Position {
    last: i64,
    is_called: bool,
    /// Counts `setval` calls, each of which voids all blocks.
    resets: u64,
}

/// Values that this node has taken and not yet given out.
#[derive(Clone, Copy, Debug)]
struct Block {
    next: i64,
    left: u64,
}

impl Position {
    fn first(sequence: &Sequence) -> Position {
        Position { last: sequence.restart, is_called: false, resets: 0 }
    }

    /// Moves past at most `count` values, and fewer where the sequence ends or wraps.
    fn take(&mut self, sequence: &Sequence, count: u64) -> Result<Block> {
        let (step, min, max) =
            (i128::from(sequence.increment), i128::from(sequence.min), i128::from(sequence.max));
        let mut next = i128::from(self.last) + if self.is_called { step } else { 0 };
        let (wraps_to, end, word) =
            if step > 0 { (min, max, "maximum") } else { (max, min, "minimum") };
        if (end - next) * step.signum() < 0 {
            if !sequence.cycle {
                let name = &sequence.name;
                let message =
                    format!("nextval: reached {word} value of sequence \"{name}\" ({end})");
                return Err(Error::new(SqlState::SEQUENCE_GENERATOR_LIMIT_EXCEEDED, message));
            }
            next = wraps_to;
        }
        let left = ((end - next).checked_div(step).unwrap_or(0) + 1).min(i128::from(count));
        (self.last, self.is_called) = ((next + (left - 1) * step) as i64, true);
        Ok(Block { next: next as i64, left: left as u64 })
    }
}

/// What a node holds of one counter.
struct Cached {
    sequence: Sequence,
    blocks: VecDeque<Block>,
    /// The stored position as this node left it.
    stored: Position,
    /// The blocks are known to have been good at this timestamp.
    checked_at: Timestamp,
    window_began: Duration,
    window_uses: u64,
    earlier_uses: u64,
}

impl Cached {
    fn pop(&mut self) -> Option<i64> {
        let block = self.blocks.front_mut()?;
        let value = block.next;
        (block.next, block.left) = (value.wrapping_add(self.sequence.increment), block.left - 1);
        if block.left == 0 {
            self.blocks.pop_front();
        }
        self.window_uses += 1;
        Some(value)
    }

    fn is_void(&self, stored: &Position, now: Duration) -> bool {
        stored.resets != self.stored.resets
            || *stored != self.stored && now > self.window_began + WINDOW
    }

    fn block_size(&mut self, now: Duration) -> u64 {
        if now > self.window_began + WINDOW {
            let is_recent = now < self.window_began + 2 * WINDOW;
            self.earlier_uses = if is_recent { self.window_uses } else { 0 };
            (self.window_began, self.window_uses) = (now, 0);
        }
        (self.window_uses.max(self.earlier_uses) / USES_PER_VALUE).clamp(1, MOST_PER_BLOCK)
    }
}

#[derive(Default)]
pub(super) struct Blocks(Mutex<HashMap<Oid, Cached>>);

/// A transaction's access to sequences.
#[derive(Clone)]
pub struct Sequences(Arc<Access>);

struct Access {
    node: Arc<Node>,
    /// Counters that it lacks are the transaction's own, and live in `private` until it commits.
    catalog: Arc<Catalog>,
    /// A `setval` before this timestamp is seen.
    since: Timestamp,
    private: Mutex<BTreeMap<Oid, Position>>,
}

impl Sequences {
    pub(crate) fn new(node: Arc<Node>, catalog: Arc<Catalog>, since: Timestamp) -> Sequences {
        Sequences(Arc::new(Access { node, catalog, since, private: Mutex::default() }))
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        &self.0.node
    }

    /// Whether the transaction itself created or restarted the sequence.
    pub fn is_private(&self, sequence: &Sequence) -> bool {
        !has_counter(&self.0.catalog, sequence)
    }

    /// `nextval`.
    pub fn next(&self, sequence: &Sequence) -> Result<i64> {
        if self.is_private(sequence) {
            return Ok(self.edit(sequence, |position| position.take(sequence, 1))?.0.next);
        }
        let (node, blocks) = (self.node(), &self.node().sequence_blocks.0);
        loop {
            let now = node.environment.now();
            let size = match blocks.lock().get_mut(&sequence.counter) {
                Some(cached) if cached.sequence != *sequence => Some(1),
                Some(cached) if cached.blocks.is_empty() => Some(cached.block_size(now)),
                Some(cached) if cached.checked_at < self.0.since => None,
                Some(cached) => return cached.pop().ok_or_else(|| Error::internal("empty block")),
                None => Some(1),
            };
            match size {
                Some(size) => return self.take_block(sequence, size, now),
                None => self.check_blocks(sequence, now)?,
            }
        }
    }

    /// Takes a block from the store, and gives its first value.
    fn take_block(&self, sequence: &Sequence, size: u64, now: Duration) -> Result<i64> {
        let tries = Cell::new(0);
        let (block, stored, at) = self.edit(sequence, |position| {
            tries.set(tries.get() + 1);
            position.take(sequence, size)
        })?;
        let mut blocks = self.node().sequence_blocks.0.lock();
        let kept = blocks.remove(&sequence.counter).filter(|it| it.sequence == *sequence);
        let mut cached = kept.unwrap_or_else(|| Cached {
            sequence: sequence.clone(),
            blocks: VecDeque::new(),
            stored,
            checked_at: 0,
            window_began: now,
            window_uses: 0,
            earlier_uses: 0,
        });
        // A slow store keeps the uses few however many clients wait, so a lost race counts too.
        cached.window_uses += if tries.get() > 1 { USES_PER_VALUE } else { 1 };
        // A thread that took its block earlier may arrive here later; its block is then let go.
        if at > cached.checked_at {
            if stored.resets != cached.stored.resets {
                cached.blocks.clear();
            }
            let rest =
                Block { next: block.next.wrapping_add(sequence.increment), left: block.left - 1 };
            cached.blocks.extend(Some(rest).filter(|rest| rest.left > 0));
            (cached.stored, cached.checked_at) = (stored, at);
        }
        blocks.insert(sequence.counter, cached);
        Ok(block.next)
    }

    /// Drops the node's blocks if the stored position has made them void.
    fn check_blocks(&self, sequence: &Sequence, now: Duration) -> Result<()> {
        let snapshot = self.node().snapshot()?;
        let (stored, _) = stored_position(&*snapshot, sequence)?;
        let mut blocks = self.node().sequence_blocks.0.lock();
        let unchecked = |cached: &&mut Cached| cached.checked_at < snapshot.timestamp();
        if let Some(cached) = blocks.get_mut(&sequence.counter).filter(unchecked) {
            if cached.is_void(&stored, now) {
                cached.blocks.clear();
            }
            cached.checked_at = snapshot.timestamp();
        }
        Ok(())
    }

    /// `setval`.
    pub fn set(&self, sequence: &Sequence, value: i64, is_called: bool) -> Result<()> {
        let Sequence { name, min, max, .. } = sequence;
        if !(*min..=*max).contains(&value) {
            return Err(Error::out_of_range(format!(
                "setval: value {value} is out of bounds for sequence \"{name}\" ({min}..{max})"
            )));
        }
        self.edit(sequence, |position| {
            *position = Position { last: value, is_called, resets: position.resets + 1 };
            Ok(())
        })?;
        self.node().sequence_blocks.0.lock().remove(&sequence.counter);
        Ok(())
    }

    /// The last value that any node has taken, and whether it has been given out.
    pub fn peek(&self, sequence: &Sequence) -> Result<(i64, bool)> {
        let position = if self.is_private(sequence) {
            self.edit(sequence, |_| Ok(()))?.1
        } else {
            stored_position(&*self.node().snapshot()?, sequence)?.0
        };
        let blocks = self.node().sequence_blocks.0.lock();
        let own = blocks
            .get(&sequence.counter)
            .filter(|it| it.stored == position && it.blocks.len() == 1);
        let unused = own.and_then(|cached| cached.blocks.front());
        Ok((
            unused.map_or(position.last, |it| it.next.wrapping_sub(sequence.increment)),
            position.is_called,
        ))
    }

    /// Changes a counter's position atomically. Returns the new one, and the commit's timestamp.
    fn edit<T>(
        &self,
        sequence: &Sequence,
        edit: impl Fn(&mut Position) -> Result<T>,
    ) -> Result<(T, Position, Timestamp)> {
        if self.is_private(sequence) {
            let mut private = self.0.private.lock();
            let position = private.entry(sequence.counter).or_insert(Position::first(sequence));
            return Ok((edit(position)?, *position, 0));
        }
        let (key, mut turn) = (Space::Sequence.key(sequence.counter), None::<Box<dyn Reservation>>);
        loop {
            let snapshot = self.node().snapshot()?;
            let catalog = self.node().catch_up_with_visible(&*snapshot)?;
            if !has_counter(&catalog, sequence) {
                return Err(conflict("schema change"));
            }
            let (mut position, timestamp) = stored_position(&*snapshot, sequence)?;
            let result = edit(&mut position)?;
            let commit = Commit {
                fence: Some(catalog.version()),
                checks: vec![Check::Key { key: key.clone(), timestamp }],
                reservation: turn.as_ref().map(|turn| turn.id()),
                writes: vec![Space::Sequence.put(sequence.counter, &position)?],
                ..Commit::default()
            };
            if let Outcome::Committed(at) = self.node().commit(commit)? {
                return Ok((result, position, at));
            }
            // Whoever has lost queues, or a slower node would lose every time.
            drop(turn.take());
            turn = Some(self.node().reserve(&[KeyRange::single(&key)], 1, 1)?);
        }
    }

    pub(crate) fn has_used_private(&self) -> bool {
        !self.0.private.lock().is_empty()
    }

    /// Stores how far the transaction has taken a counter of its own, if it has used it.
    pub(crate) fn private_write(&self, counter: Oid) -> Option<Result<Write>> {
        let position = self.0.private.lock().get(&counter).copied()?;
        Some(Space::Sequence.put(counter, &position))
    }
}

fn has_counter(catalog: &Catalog, sequence: &Sequence) -> bool {
    catalog.all().sequence(sequence.id).is_some_and(|it| it.counter == sequence.counter)
}

fn stored_position(
    snapshot: &dyn Snapshot,
    sequence: &Sequence,
) -> Result<(Position, Option<Timestamp>)> {
    let stored = Space::Sequence.get::<Position>(snapshot, sequence.counter)?;
    Ok(stored.map_or((Position::first(sequence), None), |(position, at)| (position, Some(at))))
}
