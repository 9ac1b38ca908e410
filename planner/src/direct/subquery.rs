//! Evaluates the subqueries in expressions. None runs before its value is needed.

use std::sync::Arc;

use foldhash::HashMap;
use lockstep_values::array::Array;
use lockstep_values::{Env, Error, Expr, Result, SqlState, Type, Value};

use super::memory::{Charge, bytes_of};
use super::rows::RowTable;
use super::{Execution, Frame, Source, open};
use crate::optimize::{Query, Reuse, Subquery, SubqueryKind};

/// A correlated subquery remembers its results until they take this much.
const MAX_REMEMBERED_BYTES: usize = 1 << 20;

/// What is known of a subquery from earlier evaluations.
#[derive(Default)]
pub(super) struct Remembered {
    /// By arguments.
    results: HashMap<Box<[Value]>, Value>,
    result_bytes: usize,
    /// The rows of an `ANY` whose query is the same for all arguments.
    rows: Option<Arc<RowTable>>,
}

pub(super) fn evaluate(execution: &Execution, id: usize, args: &[Value]) -> Result<Value> {
    let subquery = execution.program.subqueries.get(&id);
    let subquery = subquery.ok_or_else(|| Error::internal("a subquery has no plan"))?;
    let key = match (subquery.reuse, &subquery.kind) {
        (Reuse::Never, _) => return run(execution, subquery, args),
        (Reuse::Always, SubqueryKind::Any { test, keys }) => {
            let mut slots = execution.slots_for(&subquery.query, args);
            let mut frame = Frame::new(&mut slots, execution);
            let rows = kept_rows(id, &subquery.query, keys, &mut frame)?;
            return any_kept(&rows, &subquery.query, test, keys, &mut frame);
        }
        (Reuse::Always, _) => &[],
        (Reuse::WithEqualArguments, _) => args,
    };
    let recall = |known: &mut Remembered| known.results.get(key).cloned();
    if subquery.reuse == Reuse::Always {
        // Other threads wait for the one run.
        return execution.subqueries.with(id, |known| match recall(known) {
            Some(result) => Ok(result),
            None => Ok(known.remember(key, run(execution, subquery, args)?)),
        });
    }
    if let Some(result) = execution.subqueries.with(id, recall) {
        return Ok(result);
    }
    let result = run(execution, subquery, args)?;
    Ok(execution.subqueries.with(id, |known| known.remember(key, result)))
}

impl Remembered {
    fn remember(&mut self, key: &[Value], result: Value) -> Value {
        if self.result_bytes < MAX_REMEMBERED_BYTES {
            self.result_bytes += bytes_of(key) + bytes_of(std::slice::from_ref(&result));
            self.results.insert(key.into(), result.clone());
        }
        result
    }
}

fn run(execution: &Execution, subquery: &Subquery, args: &[Value]) -> Result<Value> {
    execution.check_interrupt()?;
    let query = &subquery.query;
    let mut slots = execution.slots_for(query, args);
    let frame = &mut Frame::new(&mut slots, execution);
    let mut rows = open(&query.root, frame)?;
    match &subquery.kind {
        SubqueryKind::Exists => rows.next(frame).map(Value::Bool),
        SubqueryKind::Scalar => scalar(rows, query, frame),
        SubqueryKind::Array => array(rows, query, frame),
        SubqueryKind::Any { test, .. } => {
            let mut result = Value::Bool(false);
            while !result.is_true() && rows.next(frame)? {
                result = either(result, frame.eval(test)?);
            }
            Ok(result)
        }
    }
}

/// `OR`, where `so_far` is not true.
fn either(so_far: Value, next: Value) -> Value {
    if next == Value::Bool(false) { so_far } else { next }
}

fn scalar(mut rows: Source<'_>, query: &Query, frame: &mut Frame<'_>) -> Result<Value> {
    if !rows.next(frame)? {
        return Ok(Value::Null);
    }
    let value = frame.values(&query.output).next().unwrap_or_default();
    if rows.next(frame)? {
        let message = "more than one row returned by a subquery used as an expression";
        return Err(Error::new(SqlState::CARDINALITY_VIOLATION, message));
    }
    Ok(value)
}

fn array(mut rows: Source<'_>, query: &Query, frame: &mut Frame<'_>) -> Result<Value> {
    let (mut elements, mut charge) = (Vec::new(), Charge::default());
    while rows.next(frame)? {
        elements.extend(frame.values(&query.output));
        charge.add(bytes_of(&elements[elements.len() - 1..]), frame.execution)?;
    }
    match query.output.first().map(|column| &column.ty) {
        Some(Type::Array(_) | Type::Int2Vector | Type::OidVector) => Array::stack(elements),
        _ => Ok(Array::from(elements).into()),
    }
}

fn kept_rows(
    id: usize,
    query: &Query,
    keys: &[(Expr, Expr)],
    frame: &mut Frame<'_>,
) -> Result<Arc<RowTable>> {
    let execution = frame.execution;
    execution.subqueries.with(id, |known| {
        let rows = match known.rows.take() {
            Some(rows) => rows,
            None => {
                Arc::new(RowTable::build(open(&query.root, frame)?, &query.output, keys, frame)?)
            }
        };
        Ok(Arc::clone(known.rows.insert(rows)))
    })
}

/// `ANY` over rows that were read before. If the test is an equality, the hash table says whether
/// it is true, and only a NULL on one side can then make it anything but false.
fn any_kept(
    table: &RowTable,
    query: &Query,
    test: &Expr,
    keys: &[(Expr, Expr)],
    frame: &mut Frame<'_>,
) -> Result<Value> {
    let mut key = Vec::new();
    frame.eval_into(keys.iter().map(|(outer, _)| outer), &mut key)?;
    let hashed = !keys.is_empty();
    if hashed && table.first(&key).is_some() {
        return Ok(Value::Bool(true));
    }
    let rows: &mut dyn Iterator<Item = usize> = match hashed && !key.iter().any(Value::is_null) {
        true => &mut table.unkeyed.iter().copied(),
        false => &mut (0..table.rows.len()),
    };
    let mut result = Value::Bool(false);
    for row in rows {
        frame.tick()?;
        frame.restore(&query.output, table.rows.row(row));
        result = either(result, frame.eval(test)?);
        if result.is_true() || hashed && result.is_null() {
            break;
        }
    }
    Ok(result)
}
