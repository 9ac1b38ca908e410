//! Hash aggregation. Groups come out in the order in which they first appeared.

use foldhash::HashSet;
use lockstep_values::{Accumulator, Result, Value};

use super::memory::{Charge, bytes_of};
use super::rows::Keys;
use super::{Execution, Frame, Source, sort, source};
use crate::optimize::Aggregate;
use crate::plan::AggregateCall;

/// What an accumulator takes beyond what it reports, and a row beyond its values.
const STATE_BYTES: usize = 96;
const GATHERED_ROW_BYTES: usize = 32;

/// One call's progress on one group.
enum State {
    Running(Box<dyn Accumulator>),
    /// For `ORDER BY`: each row's sort keys, then its arguments.
    Gathered(Vec<Box<[Value]>>),
    /// The same for `DISTINCT`, whose sort keys are among its arguments.
    Distinct(HashSet<Box<[Value]>>),
}

/// The groups of one grouping set.
struct Grouping {
    /// Positions in `Aggregate::keys`.
    set: Vec<usize>,
    keys: Keys,
    /// For each group, one for each call.
    states: Vec<State>,
}

pub(super) fn open<'p>(
    mut input: Source<'_>,
    aggregate: &'p Aggregate,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let mut groups = Groups::new(aggregate, frame.execution)?;
    while input.next(frame)? {
        groups.add_row(frame)?;
    }
    let keys: Vec<_> = groups.groupings.iter_mut().map(|g| g.keys.take_in_order()).collect();
    let mut found = keys.into_iter().enumerate().flat_map(|(set, keys)| {
        keys.into_iter().enumerate().map(move |(group, key)| (set, group, key))
    });
    Ok(source(move |frame| {
        frame.tick()?;
        let Some((set, group, key)) = found.next() else { return Ok(false) };
        groups.emit(set, group, key, frame)?;
        Ok(true)
    }))
}

struct Groups<'p> {
    aggregate: &'p Aggregate,
    groupings: Vec<Grouping>,
    charge: Charge,
    /// These three describe the current row.
    key: Vec<Value>,
    args: Vec<Value>,
    groups: Vec<usize>,
}

impl<'p> Groups<'p> {
    fn new(aggregate: &'p Aggregate, execution: &Execution) -> Result<Groups<'p>> {
        let sets = match &aggregate.sets {
            Some(sets) => sets.sets.clone(),
            None => vec![(0..aggregate.keys.len()).collect()],
        };
        let mut charge = Charge::default();
        let mut groupings = Vec::new();
        for set in sets {
            let mut grouping = Grouping { set, keys: Keys::default(), states: Vec::new() };
            if grouping.set.is_empty() {
                grouping.group(&[], aggregate, &mut charge, execution)?;
            }
            groupings.push(grouping);
        }
        let (key, args, groups) = (Vec::new(), Vec::new(), Vec::new());
        Ok(Groups { aggregate, groupings, charge, key, args, groups })
    }

    fn add_row(&mut self, frame: &Frame<'_>) -> Result<()> {
        let Groups { aggregate, groupings, charge, key, args, groups } = self;
        let execution = frame.execution;
        frame.eval_into(aggregate.keys.iter().map(|(_, expr)| expr), key)?;
        groups.clear();
        for grouping in groupings.iter_mut() {
            groups.push(if grouping.set.is_empty() {
                0
            } else if grouping.set.len() == key.len() {
                grouping.group(key, aggregate, charge, execution)?
            } else {
                let part: Vec<Value> = grouping.set.iter().map(|at| key[*at].clone()).collect();
                grouping.group(&part, aggregate, charge, execution)?
            });
        }
        for (at, (_, call)) in aggregate.calls.iter().enumerate() {
            if !frame.passes(call.filter.as_ref())? {
                continue;
            }
            frame.eval_into(call.order_by.iter().map(|key| &key.expr).chain(&call.args), args)?;
            for (grouping, group) in groupings.iter_mut().zip(&*groups) {
                let state = &mut grouping.states[group * aggregate.calls.len() + at];
                charge.add(state.update(args, execution)?, execution)?;
            }
        }
        Ok(())
    }

    fn emit(
        &mut self,
        set: usize,
        group: usize,
        key: Box<[Value]>,
        frame: &mut Frame,
    ) -> Result<()> {
        let Aggregate { keys, calls, sets } = self.aggregate;
        let grouping = &mut self.groupings[set];
        if let Some(sets) = sets {
            keys.iter().for_each(|(id, _)| frame.slots[*id] = Value::Null);
            frame.slots[sets.index.id] = Value::Int(set as i64);
        }
        for (at, value) in grouping.set.iter().zip(key) {
            frame.slots[keys[*at].0] = value;
        }
        for ((column, call), state) in calls.iter().zip(&mut grouping.states[group * calls.len()..])
        {
            frame.slots[column.id] = state.finish(call, frame.execution)?;
        }
        Ok(())
    }
}

impl Grouping {
    /// The number of the group with this key, which is started if it is new.
    fn group(
        &mut self,
        key: &[Value],
        aggregate: &Aggregate,
        charge: &mut Charge,
        execution: &Execution,
    ) -> Result<usize> {
        let (number, is_new) = self.keys.add(key, execution)?;
        if is_new {
            charge.add(STATE_BYTES * aggregate.calls.len(), execution)?;
            for (_, call) in &aggregate.calls {
                self.states.push(match (call.distinct, call.order_by.is_empty()) {
                    (true, _) => State::Distinct(HashSet::default()),
                    (false, false) => State::Gathered(Vec::new()),
                    (false, true) => State::Running(call.callee.accumulator()?),
                });
            }
        }
        Ok(number)
    }
}

impl State {
    /// Takes in a row, and says by how many bytes it has grown.
    fn update(&mut self, row: &[Value], execution: &Execution) -> Result<usize> {
        match self {
            State::Running(accumulator) => {
                let before = accumulator.heap_bytes();
                accumulator.update(row, execution)?;
                Ok(accumulator.heap_bytes().saturating_sub(before))
            }
            State::Gathered(rows) => {
                rows.push(row.into());
                Ok(GATHERED_ROW_BYTES + bytes_of(row))
            }
            State::Distinct(rows) if rows.contains(row) => Ok(0),
            State::Distinct(rows) => {
                rows.insert(row.into());
                Ok(GATHERED_ROW_BYTES + bytes_of(row))
            }
        }
    }

    fn finish(&mut self, call: &AggregateCall, execution: &Execution) -> Result<Value> {
        let mut rows = match self {
            State::Running(accumulator) => return accumulator.finish(execution),
            State::Gathered(rows) => std::mem::take(rows),
            State::Distinct(rows) if call.callee.name() == "count" => {
                return Ok(Value::Int(rows.iter().filter(|row| !row[0].is_null()).count() as i64));
            }
            State::Distinct(rows) => std::mem::take(rows).into_iter().collect(),
        };
        let first_arg = call.order_by.len();
        rows.sort_by(|a, b| match sort::compare(&call.order_by, a, b) {
            ordering if call.distinct => ordering.then_with(|| a[first_arg..].cmp(&b[first_arg..])),
            ordering => ordering,
        });
        let mut accumulator = call.callee.accumulator()?;
        rows.iter().try_for_each(|row| accumulator.update(&row[first_arg..], execution))?;
        accumulator.finish(execution)
    }
}
