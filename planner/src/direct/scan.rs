//! Reads a stored table.

use std::collections::VecDeque;
use std::sync::Arc;

use lockstep_tables::Cursor;
use lockstep_values::{Env, Error, Expr, Result, Row, Value, Volatility};

use super::rows::Keys;
use super::{Frame, Operator, Source, Visit, nothing, ranges, screen, show_next, source};
use crate::optimize::{Path, Scan};
use crate::plan::ColumnId;

/// Bounds the first batch, which is sized by the optimizer's estimate. Later batches grow.
const MAX_FIRST_BATCH_ROWS: f64 = 1024.0;

pub(super) fn open<'p>(scan: &'p Scan, frame: &mut Frame) -> Result<Source<'p>> {
    if let Some(operands) = scan.row_key() {
        let mut key = Vec::new();
        frame.eval_into(operands, &mut key)?;
        return get(scan, &key, frame);
    }
    let early_filter = scan.filter.as_ref().filter(|filter| is_self_contained(filter, scan));
    Ok(Box::new(Ranges {
        scan,
        paths: scan.paths.iter(),
        cursor: None,
        early_filter,
        late_filter: scan.filter.as_ref().filter(|_| early_filter.is_none()),
        batch: VecDeque::new(),
        error: None,
        rows_left: 0,
        seen: (scan.paths.len() > 1).then(Keys::default),
    }))
}

/// Whether `filter` needs neither the row's handle nor anything that could read the store.
fn is_self_contained(filter: &Expr, scan: &Scan) -> bool {
    !filter.any(&mut |part| match part {
        Expr::Column { index, .. } => scan.key.as_ref().is_some_and(|key| key.id == *index),
        Expr::Param { .. } => false,
        _ => part.own_volatility() != Volatility::Immutable,
    })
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
    paths: std::slice::Iter<'p, Path>,
    cursor: Option<Cursor>,
    /// The scan's filter is one or the other: tested while the store lends the row, or afterwards.
    early_filter: Option<&'p Expr>,
    late_filter: Option<&'p Expr>,
    /// For each row, its columns and then its handle if that is needed.
    batch: VecDeque<Value>,
    rows_left: usize,
    /// From the row after the batch. It counts only if that row is asked for.
    error: Option<Error>,
    /// With several paths, the handles of the rows that have been given.
    seen: Option<Keys>,
}

impl Operator for Ranges<'_> {
    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        loop {
            while self.rows_left == 0 {
                if !self.read_batch(frame, None::<fn(&[Value]) -> _>)? {
                    return Ok(false);
                }
            }
            self.rows_left -= 1;
            for (_, column) in &self.scan.columns {
                frame.slots[column.id] = self.batch.pop_front().unwrap_or_default();
            }
            if self.take_handle(frame)? && frame.passes(self.late_filter)? {
                return Ok(true);
            }
        }
    }

    fn next_rows(
        &mut self,
        frame: &mut Frame<'_>,
        ids: &[ColumnId],
        visit: Visit<'_>,
    ) -> Result<bool> {
        if self.needs_handles() || self.late_filter.is_some() || self.rows_left > 0 {
            return show_next(self, frame, ids, visit);
        }
        let place = |id: &ColumnId| self.scan.columns.iter().position(|(_, it)| it.id == *id);
        let places: Option<Vec<usize>> = ids.iter().map(place).collect();
        let places = places.ok_or_else(|| Error::internal("a scan lacks a column"))?;
        self.read_batch(frame, Some(|values: &[Value]| visit(values, &places)))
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
        let handle = self.batch.pop_front().unwrap_or_default();
        let is_new = match &mut self.seen {
            Some(seen) => seen.add(std::slice::from_ref(&handle), frame.execution)?.1,
            None => true,
        };
        if let Some(key) = &self.scan.key {
            frame.slots[key.id] = handle;
        }
        Ok(is_new)
    }

    /// Shows `visit` rows for as long as it has room, and keeps the rest. False if every path has
    /// been read to its end.
    fn read_batch(
        &mut self,
        frame: &mut Frame<'_>,
        mut visit: Option<impl FnMut(&[Value]) -> Result<bool>>,
    ) -> Result<bool> {
        self.error.take().map_or(Ok(()), Err)?;
        let mut cursor = match self.cursor.take() {
            Some(cursor) => cursor,
            None => match self.paths.next() {
                Some(path) => self.start(path, frame)?,
                None => return Ok(false),
            },
        };
        frame.execution.check_interrupt()?;
        let needs_handles = self.needs_handles();
        let more = cursor.next_batch(&mut |values, row| {
            if self.error.is_some() || !self.passes_early(values, frame) {
                return;
            }
            match visit.as_mut().map(|visit| visit(values)) {
                Some(Ok(true)) => {}
                Some(Ok(false)) => visit = None,
                Some(Err(error)) => self.error = Some(error),
                None => {
                    self.batch.extend(values.iter_mut().map(std::mem::take));
                    self.batch.extend(needs_handles.then(|| row.handle().to_value()));
                    self.rows_left += 1;
                }
            }
        })?;
        self.cursor = more.then_some(cursor);
        Ok(true)
    }

    #[inline]
    fn passes_early(&mut self, values: &[Value], frame: &Frame<'_>) -> bool {
        let Some(filter) = self.early_filter else { return true };
        match filter.test(&Lent { scan: self.scan, values, slots: frame.slots }, frame.execution) {
            Ok(truth) => truth == Some(true),
            Err(error) => {
                self.error = Some(error);
                false
            }
        }
    }

    fn start(&self, path: &Path, frame: &Frame<'_>) -> Result<Cursor> {
        let table = &self.scan.table;
        let index =
            table.index(path.index).ok_or_else(|| Error::internal("an index is missing"))?;
        let ranges = match self.scan.part.clone() {
            Some(part) => vec![part],
            None => ranges::of_path(path, index, frame)?,
        };
        let mut cursor = frame.execution.reader.scan(lockstep_tables::Scan {
            table: Arc::clone(table),
            index: path.index,
            ranges,
            backward: path.backward,
            columns: positions(self.scan),
            first_batch: self.scan.examined.ceil().clamp(1.0, MAX_FIRST_BATCH_ROWS) as usize,
            needs_handles: self.needs_handles(),
        })?;
        if self.early_filter.is_some() {
            screen::apply(self.scan, &mut cursor, frame);
        }
        Ok(cursor)
    }
}

/// A row that a cursor is showing, over the frame's other columns.
struct Lent<'a> {
    scan: &'a Scan,
    values: &'a [Value],
    slots: &'a [Value],
}

impl Row for Lent<'_> {
    #[inline]
    fn value(&self, id: usize) -> &Value {
        match self.scan.columns.iter().position(|(_, column)| column.id == id) {
            Some(at) => &self.values[at],
            None => &self.slots[id],
        }
    }
}
