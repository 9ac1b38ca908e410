//! The reorganizer (§4.4): drives a pass over key ranges, several at a time, in batches that commit
//! with their checkpoint. Every batch is idempotent, so a new runner resumes from the checkpoint.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_catalog::Step;
use lockstep_storage::{Commit, KeyRange, Outcome, Timestamp};
use lockstep_values::{Error, Result};

use super::entries::Entries;
use super::passes::{Piece, Task};
use super::queue::awaits_own_rows;
use super::record::{Course, Pass};
use super::runner::{LONGEST_WAIT, Progress, Runner, Turn};
use crate::error::conflict;
use crate::keyspace::Space;
use crate::node::STACK_BYTES;
use crate::row::sort_writes;
use crate::transaction::Reader;

/// A backfill reads this many batches ahead and sorts them, so that each of its commits touches few
/// pages of the index.
const BATCHES_PER_CHUNK: usize = 512;
/// It reads only this many until it finds entries that do not come in the order of their rows.
const BATCHES_PER_ORDERED_CHUNK: usize = 16;
/// After this many batches in a row with no commit by anyone else, nobody is there to wait behind
/// larger ones, which need fewer syncs.
const LONE_BATCHES: u32 = 32;
const LONE_BATCH_FACTOR: usize = 4;
/// A throttled pass commits at least this often.
const THROTTLED_BATCHES_PER_SECOND: u64 = 10;

/// What a runner holds in memory between batches. Losing it loses only time.
#[derive(Default)]
pub(super) struct Work {
    chunk: Option<Chunk>,
    halvings: u32,
    /// Whether the store has found a commit too large.
    was_too_large: bool,
    /// The timestamp of its last commit, and how many in a row have followed one another.
    lone_commits: (Timestamp, u32),
    /// The step whose entries have needed sorting.
    unordered_step: Option<usize>,
    write_ahead_from: Bytes,
    /// When the throttle last let a batch through, and how many rows it had.
    last_batch: Option<(Duration, u64)>,
}

/// Sorted entries for rows that have been read, waiting to be committed in slices.
struct Chunk {
    entries: Entries,
    written: usize,
    read_at: Timestamp,
    rows: u64,
    /// The checkpoint before it, and once it is written.
    before: Pass,
    after: Pass,
}

impl Work {
    pub(super) fn note(&mut self, outcome: Outcome) {
        let (last, count) = self.lone_commits;
        self.lone_commits = match outcome {
            Outcome::Committed(at) if at == last + 1 => (at, count.saturating_add(1)),
            Outcome::Committed(at) => (at, 0),
            Outcome::Conflict | Outcome::Fenced => (last, 0),
        };
    }
}

impl Runner {
    /// Takes one batch of a [`Step::Reorganize`] or [`Step::Reclaim`].
    pub(super) fn reorganize(&mut self, turn: &mut Turn, step: &Step) -> Result<Progress> {
        if let Some(delay) = self.throttle_delay(turn) {
            return Ok(turn.blocked_on_job(delay));
        }
        if let Some(chunk) =
            self.work.chunk.take().filter(|it| turn.job.pass.as_ref() == Some(&it.before))
        {
            return self.write_slice(turn, chunk);
        }
        let node = Arc::clone(self.node());
        let view = Reader::of_all(&node, Arc::clone(&turn.snapshot), Arc::clone(&turn.catalog));
        let task =
            Task::new(&view, &self.plan, step, turn.job.course == Course::Back, self.own.as_ref())?;
        if awaits_own_rows(&*turn.snapshot, &task.stripped_tables())? {
            return Ok(turn.blocked(Space::Claim.range(), LONGEST_WAIT));
        }
        let batch = self.batch_rows(turn);
        let pass = match turn.job.pass.clone() {
            Some(pass) => pass,
            None => {
                let (ranges, rows) = task.survey(node.environment.parallelism(), batch)?;
                let pass = Pass { since: turn.snapshot.timestamp(), ranges, rows_done: 0 };
                (turn.job.pass, turn.job.phase) = (Some(pass.clone()), self.plan.phase(step));
                if task.counts_rows() {
                    (turn.job.rows_done, turn.job.rows_total) = (0, rows);
                }
                if turn.job.is_due_to_pause() || rows > batch as u64 {
                    return self.save(turn, Commit::default());
                }
                pass
            }
        };
        let reads_ahead = task.reads_ahead() && turn.job.throttle.is_none();
        let limit = match (reads_ahead, self.work.unordered_step == Some(turn.job.step)) {
            (true, true) => self.usual_batch().max(1) * BATCHES_PER_CHUNK,
            (true, false) => self.usual_batch().max(1) * BATCHES_PER_ORDERED_CHUNK,
            (false, _) => batch,
        };
        let (mut piece, ranges) = run_ranges(&task, &pass, limit, node.environment.parallelism())?;
        let rows = if task.counts_rows() { piece.rows } else { 0 };
        let after = Pass { ranges, rows_done: pass.rows_done + rows, ..pass };
        if !piece.entries.is_sorted() {
            piece.entries.sort();
            self.work.unordered_step = Some(turn.job.step);
        }
        if reads_ahead && self.job.pass.is_some() && piece.entries.len() > batch {
            self.work.chunk = Some(Chunk {
                entries: piece.entries,
                written: 0,
                read_at: turn.snapshot.timestamp(),
                rows,
                before: pass,
                after,
            });
            return Ok(Progress::Worked);
        }
        sort_writes(&mut piece.writes);
        piece.writes.extend(piece.entries.writes(0..piece.entries.len()));
        self.work.last_batch = Some((node.environment.now(), piece.rows));
        // Until its release, a job's claim keeps every other change off its tables. A fence would
        // only let changes to other tables refuse its batches.
        let fence = turn.job.released.then(|| turn.catalog.version());
        let (Piece { checks, writes, .. }, guards_read_at) =
            (piece, Some(turn.snapshot.timestamp()));
        self.checkpoint(
            turn,
            after,
            Commit { fence, checks, writes, guards_read_at, ..Commit::default() },
        )
    }

    fn batch_rows(&self, turn: &Turn) -> usize {
        let throttled =
            turn.job.throttle.map_or(u64::MAX, |rate| rate / THROTTLED_BATCHES_PER_SECOND);
        throttled.min(self.largest_batch() as u64).max(1) as usize
    }

    fn largest_batch(&self) -> usize {
        let is_alone = self.work.lone_commits.1 >= LONE_BATCHES && !self.work.was_too_large;
        self.usual_batch() * if is_alone { LONE_BATCH_FACTOR } else { 1 }
    }

    fn usual_batch(&self) -> usize {
        self.node().options.batch_rows >> self.work.halvings
    }

    /// For a store that finds a commit too large. Returns false once batches cannot be smaller.
    pub(super) fn halve_batches(&mut self) -> bool {
        let refused = self.largest_batch();
        self.work.was_too_large = true;
        self.work.halvings += u32::from(refused > 1 && self.largest_batch() == refused);
        refused > 1
    }

    fn throttle_delay(&self, turn: &Turn) -> Option<Duration> {
        let (rate, (at, rows)) = turn.job.throttle.zip(self.work.last_batch)?;
        let due = at + Duration::from_secs_f64(rows as f64 / rate.max(1) as f64);
        due.checked_sub(self.node().environment.now()).filter(|delay| !delay.is_zero())
    }

    fn write_slice(&mut self, turn: &mut Turn, mut chunk: Chunk) -> Result<Progress> {
        let total = chunk.entries.len();
        let end = total.min(chunk.written + self.batch_rows(turn));
        let commit = Commit {
            writes: chunk.entries.writes(chunk.written..end),
            guards_read_at: Some(chunk.read_at),
            ..Commit::default()
        };
        let share = |writes: usize| chunk.rows * writes as u64 / total as u64;
        self.work.last_batch = Some((self.node().environment.now(), share(end - chunk.written)));
        if end == total {
            let progress = self.checkpoint(turn, chunk.after.clone(), commit);
            // It is dropped at the next step if the checkpoint has moved.
            self.work.chunk = Some(chunk);
            return progress;
        }
        turn.job.rows_done = (chunk.before.rows_done + share(end)).min(turn.job.rows_total);
        if self.try_save(turn, commit)? {
            chunk.written = end;
        }
        self.work.chunk = Some(chunk);
        Ok(Progress::Worked)
    }

    /// Commits a batch with the checkpoint that follows it.
    fn checkpoint(&mut self, turn: &mut Turn, pass: Pass, commit: Commit) -> Result<Progress> {
        if pass.ranges.is_empty() {
            turn.job.rows_done = turn.job.rows_total;
            return self.advance(turn, commit);
        }
        if pass.rows_done > 0 {
            turn.job.rows_done = pass.rows_done.min(turn.job.rows_total);
        }
        turn.job.pass = Some(pass);
        self.save(turn, commit)
    }

    /// Takes one batch of a [`Step::WriteAhead`].
    pub(super) fn write_ahead(&mut self, turn: &mut Turn) -> Result<Progress> {
        let own = self.own.as_ref().ok_or_else(|| conflict("schema change"))?;
        let (writes, next) =
            own.write_ahead(&self.work.write_ahead_from, self.largest_batch().max(1))?;
        let commit = Commit { writes, ..Commit::default() };
        let Some(next) = next else { return self.advance(turn, commit) };
        if self.try_save(turn, commit)? {
            self.work.write_ahead_from = next;
        }
        Ok(Progress::Worked)
    }
}

/// Works through about `limit` rows at the starts of the ranges, and returns what is left of them.
fn run_ranges(
    task: &Task<'_>,
    pass: &Pass,
    limit: usize,
    threads: usize,
) -> Result<(Piece, Vec<KeyRange>)> {
    let (mut total, mut ranges) = (Piece::default(), VecDeque::from(pass.ranges.clone()));
    let mut unfinished = Vec::new();
    while !ranges.is_empty() && unfinished.is_empty() && (total.rows as usize) < limit {
        let now: Vec<KeyRange> = ranges.drain(..threads.min(ranges.len()).min(limit)).collect();
        let share = (limit - total.rows as usize).div_ceil(now.len());
        for result in in_parallel(&now, |range| task.run(range, pass.since, share)) {
            let (piece, rest) = result?;
            total.writes.extend(piece.writes);
            total.checks.extend(piece.checks);
            total.entries.append(piece.entries);
            total.rows += piece.rows;
            unfinished.extend(rest);
        }
    }
    unfinished.extend(ranges);
    Ok((total, unfinished))
}

fn in_parallel<T: Send>(
    ranges: &[KeyRange],
    work: impl Fn(&KeyRange) -> Result<T> + Sync,
) -> Vec<Result<T>> {
    let Some((first, others)) = ranges.split_first() else { return Vec::new() };
    if others.is_empty() {
        return vec![work(first)];
    }
    std::thread::scope(|scope| {
        let work = &work;
        let spawn = |range| {
            std::thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, move || work(range))
        };
        let threads: Vec<_> = others.iter().map(spawn).collect();
        let own = work(first);
        let joined = threads.into_iter().zip(others).map(|(thread, range)| match thread {
            Ok(thread) => {
                thread.join().unwrap_or_else(|_| Err(Error::internal("a reorganization panicked")))
            }
            Err(_) => work(range),
        });
        [own].into_iter().chain(joined).collect()
    })
}
