//! Reads a stored table.

use std::sync::Arc;

use lockstep_tables::{Cursor, IndexRange};
use lockstep_values::{Env, Error, Result, Value};

use super::rows::Keys;
use super::{Frame, Operator, Source, nothing, ranges, source};
use crate::optimize::{Path, Scan};

/// Bounds the first batch, which is sized by the optimizer's estimate. Later batches grow.
const MAX_FIRST_BATCH_ROWS: f64 = 1024.0;

/// A share of a whole table, for one of several threads.
pub(crate) type Part = IndexRange;

pub(super) fn open<'p>(
    scan: &'p Scan,
    part: Option<Part>,
    frame: &mut Frame,
) -> Result<Source<'p>> {
    if let Some(operands) = scan.row_key() {
        let mut key = Vec::new();
        frame.eval_into(operands, &mut key)?;
        return get(scan, &key, frame);
    }
    Ok(Box::new(Ranges {
        scan,
        part,
        paths: scan.paths.iter(),
        cursor: None,
        batch: Vec::new().into_iter(),
        rows_left: 0,
        seen: (scan.paths.len() > 1).then(Keys::default),
    }))
}

fn positions(scan: &Scan) -> Vec<usize> {
    scan.columns.iter().map(|(position, _)| *position).collect()
}

fn get<'p>(scan: &'p Scan, key: &[Value], frame: &Frame<'_>) -> Result<Source<'p>> {
    if key.iter().any(Value::is_null) {
        return Ok(nothing());
    }
    let mut row = frame.execution.reader.get(&scan.table, key, &positions(scan))?;
    Ok(source(move |frame| {
        let Some((values, handle)) = row.take() else { return Ok(false) };
        for ((_, column), value) in scan.columns.iter().zip(values) {
            frame.slots[column.id] = value;
        }
        if let Some(key) = &scan.key {
            frame.slots[key.id] = handle.to_value();
        }
        frame.passes(scan.filter.as_ref())
    }))
}

struct Ranges<'p> {
    scan: &'p Scan,
    part: Option<Part>,
    paths: std::slice::Iter<'p, Path>,
    cursor: Option<Cursor>,
    /// For each row, its columns and then its handle if that is needed.
    batch: std::vec::IntoIter<Value>,
    rows_left: usize,
    /// With several paths, the handles of the rows that have been given.
    seen: Option<Keys>,
}

impl Operator for Ranges<'_> {
    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        loop {
            while self.rows_left == 0 {
                if !self.read_batch(frame)? {
                    return Ok(false);
                }
            }
            self.rows_left -= 1;
            for ((_, column), value) in self.scan.columns.iter().zip(&mut self.batch) {
                frame.slots[column.id] = value;
            }
            if self.take_handle(frame)? && frame.passes(self.scan.filter.as_ref())? {
                return Ok(true);
            }
        }
    }
}

impl Ranges<'_> {
    fn needs_handles(&self) -> bool {
        self.scan.key.is_some() || self.seen.is_some()
    }

    /// Deals with the current row's handle, and says whether the row is new.
    #[inline]
    fn take_handle(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        if !self.needs_handles() {
            return Ok(true);
        }
        let handle = self.batch.next().unwrap_or_default();
        let is_new = match &mut self.seen {
            Some(seen) => seen.add(std::slice::from_ref(&handle), frame.execution)?.1,
            None => true,
        };
        if let Some(key) = &self.scan.key {
            frame.slots[key.id] = handle;
        }
        Ok(is_new)
    }

    /// False if every path has been read to its end.
    fn read_batch(&mut self, frame: &Frame<'_>) -> Result<bool> {
        let mut cursor = match self.cursor.take() {
            Some(cursor) => cursor,
            None => match self.paths.next() {
                Some(path) => self.start(path, frame)?,
                None => return Ok(false),
            },
        };
        frame.execution.check_interrupt()?;
        let (mut batch, mut rows, needs_handles) = (Vec::new(), 0, self.needs_handles());
        let more = cursor.next_batch(&mut |values, row| {
            batch.extend(values.iter_mut().map(std::mem::take));
            if needs_handles {
                batch.push(row.handle().to_value());
            }
            rows += 1;
        })?;
        (self.batch, self.rows_left) = (batch.into_iter(), rows);
        self.cursor = more.then_some(cursor);
        Ok(true)
    }

    fn start(&mut self, path: &Path, frame: &Frame<'_>) -> Result<Cursor> {
        let table = &self.scan.table;
        let index =
            table.index(path.index).ok_or_else(|| Error::internal("an index is missing"))?;
        let ranges = match self.part.take() {
            Some(part) => vec![part],
            None => ranges::of_path(path, index, frame)?,
        };
        frame.execution.reader.scan(lockstep_tables::Scan {
            table: Arc::clone(table),
            index: path.index,
            ranges,
            backward: path.backward,
            columns: positions(self.scan),
            first_batch: self.scan.examined.ceil().clamp(1.0, MAX_FIRST_BATCH_ROWS) as usize,
            needs_handles: self.needs_handles(),
        })
    }
}
