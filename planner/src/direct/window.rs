//! Window functions, over an input that is sorted by partition. One partition is held at a time.

use std::ops::Range;

use lockstep_values::function::{Body, WindowFunction};
use lockstep_values::{Accumulator, Error, Result, SqlState, Value};

use super::rows::Spool;
use super::window_frame::WindowFrame;
use super::{Frame, Operator, Source, input};
use crate::optimize::{Node, Window};
use crate::plan::{Column, WindowCall};

pub(super) fn open<'p>(
    node: &'p Node,
    window: &'p Window,
    frame: &mut Frame,
) -> Result<Source<'p>> {
    let columns = &node.inputs[0].columns;
    let mut offset = window.order_by.len() + columns.len();
    let mut calls = Vec::new();
    for (column, call) in &window.calls {
        let args = offset..offset + call.args.len();
        offset = args.end + 1;
        let frame = WindowFrame::new(&call.frame, frame)?;
        calls.push(Call { column, call, args, frame, running: None });
    }
    Ok(Box::new(Windows {
        input: Some(input(node, frame)?),
        columns,
        calls,
        width: offset,
        partition: Partition::new(window, offset),
        next_row: 0,
        ahead: None,
    }))
}

/// The rows of one partition. Each has its sort keys, the input's columns, and then for each call
/// its arguments and whether it passes the call's filter.
pub(super) struct Partition<'p> {
    pub window: &'p Window,
    rows: Spool,
    /// For each row, the number of its group of peers.
    pub groups: Vec<usize>,
    /// The first row of each group, and then the number of rows.
    pub group_starts: Vec<usize>,
}

impl<'p> Partition<'p> {
    fn new(window: &'p Window, width: usize) -> Partition<'p> {
        Partition { window, rows: Spool::new(width), groups: Vec::new(), group_starts: vec![0] }
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn peers(&self, row: usize) -> Range<usize> {
        self.group_starts[self.groups[row]]..self.group_starts[self.groups[row] + 1]
    }

    /// The first row whose sort keys pass `test`, which must hold of all later rows too.
    pub(super) fn first_where(&self, test: impl Fn(&[Value]) -> bool) -> usize {
        let starts = &self.group_starts[..self.group_starts.len() - 1];
        self.group_starts[starts.partition_point(|row| !test(self.rows.row(*row)))]
    }

    fn push(&mut self, row: Vec<Value>, frame: &Frame<'_>) -> Result<()> {
        let (len, keys) = (self.len(), self.window.order_by.len());
        if len > 0 && self.rows.row(len - 1)[..keys] == row[..keys] {
            self.group_starts.pop();
        }
        self.groups.push(self.group_starts.len() - 1);
        self.group_starts.push(len + 1);
        self.rows.push(row, frame.execution)
    }
}

struct Windows<'p> {
    /// `None` once it is exhausted.
    input: Option<Source<'p>>,
    columns: &'p [Column],
    calls: Vec<Call<'p>>,
    width: usize,
    partition: Partition<'p>,
    next_row: usize,
    /// The first row of the next partition, after its partition key.
    ahead: Option<(Vec<Value>, Vec<Value>)>,
}

impl Operator for Windows<'_> {
    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        frame.tick()?;
        if self.next_row == self.partition.len() && !self.read_partition(frame)? {
            return Ok(false);
        }
        let row = self.next_row;
        self.next_row += 1;
        self.restore(self.partition.rows.row(row), frame);
        for call in &mut self.calls {
            frame.slots[call.column.id] = call.value(&self.partition, row, frame)?;
        }
        Ok(true)
    }
}

impl Windows<'_> {
    fn restore(&self, row: &[Value], frame: &mut Frame<'_>) {
        frame.restore(self.columns, &row[self.partition.window.order_by.len()..]);
    }

    fn read_partition(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        let first = match self.ahead.take() {
            Some((key, row)) => {
                // The input expects to find the row that it gave last.
                self.restore(&row, frame);
                Some((key, row))
            }
            None => self.read_row(frame)?,
        };
        let Some((key, row)) = first else { return Ok(false) };
        self.partition = Partition::new(self.partition.window, self.width);
        self.next_row = 0;
        self.calls.iter_mut().for_each(|call| call.running = None);
        self.partition.push(row, frame)?;
        while let Some((its_key, row)) = self.read_row(frame)? {
            if its_key != key {
                self.ahead = Some((its_key, row));
                break;
            }
            self.partition.push(row, frame)?;
        }
        Ok(true)
    }

    fn read_row(&mut self, frame: &mut Frame<'_>) -> Result<Option<(Vec<Value>, Vec<Value>)>> {
        let Some(input) = &mut self.input else { return Ok(None) };
        if !input.next(frame)? {
            self.input = None;
            return Ok(None);
        }
        let window = self.partition.window;
        let (mut key, mut row) = (Vec::new(), Vec::with_capacity(self.width));
        frame.eval_into(&window.partition_by, &mut key)?;
        frame.eval_into(window.order_by.iter().map(|key| &key.expr), &mut row)?;
        row.extend(frame.values(self.columns));
        for (_, call) in &window.calls {
            let passes = frame.passes(call.filter.as_ref())?;
            for arg in &call.args {
                row.push(if passes { frame.eval(arg)? } else { Value::Null });
            }
            row.push(passes.into());
        }
        Ok(Some((key, row)))
    }
}

struct Call<'p> {
    column: &'p Column,
    call: &'p WindowCall,
    /// Where its arguments are in a partition's rows.
    args: Range<usize>,
    frame: WindowFrame<'p>,
    running: Option<Running>,
}

/// An aggregate over the last frame, which the next can extend if it starts at the same row.
struct Running {
    rows: Range<usize>,
    accumulator: Box<dyn Accumulator>,
    result: Value,
}

impl Call<'_> {
    fn args<'r>(&self, partition: &'r Partition<'_>, row: usize) -> &'r [Value] {
        &partition.rows.row(row)[self.args.clone()]
    }

    fn value(&mut self, partition: &Partition, row: usize, frame: &mut Frame) -> Result<Value> {
        let Body::Window(function) = self.call.callee.function().body else {
            return self.aggregate(partition, row, frame);
        };
        let (peers, len, args) = (partition.peers(row), partition.len(), self.args(partition, row));
        let argument_at = |row: Option<usize>| {
            row.filter(|row| *row < len).map(|row| self.args(partition, row)[0].clone())
        };
        let visible =
            || Ok::<_, Error>(self.frame.rows(partition, row, frame)?.into_iter().flatten());
        Ok(match function {
            WindowFunction::RowNumber => Value::Int(row as i64 + 1),
            WindowFunction::Rank => Value::Int(peers.start as i64 + 1),
            WindowFunction::DenseRank => Value::Int(partition.groups[row] as i64 + 1),
            WindowFunction::PercentRank => {
                Value::Float(peers.start as f64 / (len - 1).max(1) as f64)
            }
            WindowFunction::CumeDist => Value::Float(peers.end as f64 / len as f64),
            WindowFunction::Ntile => match self.args(partition, 0)[0].as_int() {
                Some(buckets) => bucket(row, len, buckets)?,
                None => Value::Null,
            },
            WindowFunction::Lag | WindowFunction::Lead => {
                let Some(steps) = args.get(1).map_or(Some(1), Value::as_int) else {
                    return Ok(Value::Null);
                };
                let steps = if function == WindowFunction::Lag { -steps } else { steps };
                let found = argument_at(row.checked_add_signed(steps as isize));
                found.or_else(|| args.get(2).cloned()).unwrap_or_default()
            }
            WindowFunction::FirstValue => argument_at(visible()?.next()).unwrap_or_default(),
            WindowFunction::LastValue => argument_at(visible()?.next_back()).unwrap_or_default(),
            WindowFunction::NthValue => match args[1].as_int() {
                Some(nth @ 1..) => {
                    argument_at(visible()?.nth(nth as usize - 1)).unwrap_or_default()
                }
                Some(_) => {
                    return Err(not_positive(
                        "nth_value",
                        SqlState::INVALID_ARGUMENT_FOR_NTH_VALUE_FUNCTION,
                    ));
                }
                None => Value::Null,
            },
        })
    }

    fn aggregate(&mut self, partition: &Partition, row: usize, frame: &mut Frame) -> Result<Value> {
        let [mut first, second, third] = self.frame.rows(partition, row, frame)?;
        let (whole, unbroken) = (first.clone(), second.is_empty() && third.is_empty());
        let extends = |last: &Running| {
            unbroken && last.rows.start == whole.start && last.rows.end <= whole.end
        };
        let mut accumulator = match self.running.take().filter(extends) {
            Some(last) if last.rows == whole => {
                return Ok(self.running.insert(last).result.clone());
            }
            Some(last) => {
                first.start = last.rows.end;
                last.accumulator
            }
            None => self.call.callee.accumulator()?,
        };
        for visible in first.chain(second).chain(third) {
            frame.tick()?;
            if partition.rows.row(visible)[self.args.end].is_true() {
                accumulator.update(self.args(partition, visible), frame.execution)?;
            }
        }
        let result = accumulator.finish(frame.execution)?;
        self.running =
            unbroken.then(|| Running { rows: whole, accumulator, result: result.clone() });
        Ok(result)
    }
}

/// Deals `len` rows into `buckets` runs, the longer ones first.
fn bucket(row: usize, len: usize, buckets: i64) -> Result<Value> {
    let Ok(buckets @ 1..) = usize::try_from(buckets) else {
        return Err(not_positive("ntile", SqlState::INVALID_ARGUMENT_FOR_NTILE_FUNCTION));
    };
    let (short, long_buckets) = (len / buckets, len % buckets);
    let bucket = match row.checked_sub(long_buckets * (short + 1)) {
        Some(past_long) => long_buckets + past_long / short,
        None => row / (short + 1),
    };
    Ok(Value::Int(bucket as i64 + 1))
}

fn not_positive(function: &str, state: SqlState) -> Error {
    Error::new(state, format!("argument of {function} must be greater than zero"))
}
