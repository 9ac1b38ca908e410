//! Rows held in memory: in order, and by key.

use std::sync::Arc;

use foldhash::HashMap;
use lockstep_values::{Expr, Result, Value};

use super::memory::{Charge, bytes_of};
use super::{Execution, Frame, Source, source};
use crate::plan::Column;
use crate::system::SystemTable;

/// What a hash table spends on an entry, beyond the key's values.
const ENTRY_BYTES: usize = 64;

/// Rows of one width, in the order in which they came.
pub(crate) struct Spool {
    width: usize,
    len: usize,
    values: Vec<Value>,
    charge: Charge,
}

impl Spool {
    pub(super) fn new(width: usize) -> Spool {
        Spool { width, len: 0, values: Vec::new(), charge: Charge::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn row(&self, index: usize) -> &[Value] {
        &self.values[index * self.width..][..self.width]
    }

    pub(super) fn push(
        &mut self,
        row: impl IntoIterator<Item = Value>,
        execution: &Execution,
    ) -> Result<()> {
        let start = self.values.len();
        self.values.extend(row);
        debug_assert_eq!(self.values.len() - start, self.width);
        self.len += 1;
        self.charge.add(bytes_of(&self.values[start..]), execution)
    }
}

/// Gives the rows of `spool`.
pub(super) fn replay(spool: Arc<Spool>, columns: &[(usize, Column)]) -> Source<'_> {
    let mut indexes = 0..spool.len();
    source(move |frame| {
        frame.tick()?;
        Ok(indexes.next().map(|index| frame.pick(columns, spool.row(index))).is_some())
    })
}

/// Gives the rows of a system table.
pub(super) fn system<'p>(
    table: &SystemTable,
    columns: &'p [(usize, Column)],
    frame: &Frame<'_>,
) -> Result<Source<'p>> {
    let rows = table.rows(&frame.execution.context)?;
    let mut indexes = 0..rows.len();
    Ok(source(move |frame| {
        frame.tick()?;
        Ok(indexes.next().map(|index| frame.pick(columns, &rows[index])).is_some())
    }))
}

/// Numbers distinct keys in the order in which they first appear. NULL equals NULL here.
#[derive(Default)]
pub(super) struct Keys {
    numbers: HashMap<Box<[Value]>, usize>,
    charge: Charge,
}

impl Keys {
    pub(super) fn get(&self, key: &[Value]) -> Option<usize> {
        self.numbers.get(key).copied()
    }

    /// The key's number, and whether it is new.
    pub(super) fn add(&mut self, key: &[Value], execution: &Execution) -> Result<(usize, bool)> {
        if let Some(number) = self.get(key) {
            return Ok((number, false));
        }
        self.charge.add(ENTRY_BYTES + bytes_of(key), execution)?;
        let number = self.numbers.len();
        self.numbers.insert(key.into(), number);
        Ok((number, true))
    }

    /// Moves the keys out, in the order of their numbers. Their memory stays charged to `self`.
    pub(super) fn take_in_order(&mut self) -> Vec<Box<[Value]>> {
        let mut keys = vec![Box::default(); self.numbers.len()];
        self.numbers.drain().for_each(|(key, number)| keys[number] = key);
        keys
    }
}

/// Rows that can be found by key. A key that holds a NULL equals none.
pub(super) struct RowTable {
    pub rows: Spool,
    keys: Keys,
    /// For each key, its first and last rows.
    ends: Vec<(usize, usize)>,
    /// For each row, the next with the same key.
    links: Vec<Option<usize>>,
    /// The rows whose key holds a NULL.
    pub unkeyed: Vec<usize>,
}

impl RowTable {
    /// Reads all of `input`, keeping `columns` under the second operands of `keys`.
    pub(super) fn build(
        mut input: Source<'_>,
        columns: &[Column],
        keys: &[(Expr, Expr)],
        frame: &mut Frame<'_>,
    ) -> Result<RowTable> {
        let mut table = RowTable {
            rows: Spool::new(columns.len()),
            keys: Keys::default(),
            ends: Vec::new(),
            links: Vec::new(),
            unkeyed: Vec::new(),
        };
        let mut key = Vec::new();
        while input.next(frame)? {
            frame.eval_into(keys.iter().map(|(_, own)| own), &mut key)?;
            table.link(&key, frame.execution)?;
            table.rows.push(frame.values(columns), frame.execution)?;
        }
        Ok(table)
    }

    /// Files the row that is about to be added under `key`.
    fn link(&mut self, key: &[Value], execution: &Execution) -> Result<()> {
        let row = self.links.len();
        self.keys.charge.add(size_of::<Option<usize>>(), execution)?;
        self.links.push(None);
        if key.iter().any(Value::is_null) {
            self.unkeyed.push(row);
            return Ok(());
        }
        match self.keys.add(key, execution)? {
            (_, true) => self.ends.push((row, row)),
            (number, false) => {
                let last = std::mem::replace(&mut self.ends[number].1, row);
                self.links[last] = Some(row);
            }
        }
        Ok(())
    }

    pub(super) fn first(&self, key: &[Value]) -> Option<usize> {
        self.keys.get(key).map(|number| self.ends[number].0)
    }

    pub(super) fn after(&self, row: usize) -> Option<usize> {
        self.links[row]
    }
}
