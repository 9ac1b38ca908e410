//! Runs a statement in a real transaction, as the planner would.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use lockstep_catalog::{Column, Index, Table};
use lockstep_values::{BareEnv, Result, Value};

use super::model::{self, Cell, Filter, Label, Model, PARTIAL_FROM, Query, ROW_ID, RowId, Rows};
use super::model::{Source, Statement, VOLATILE};
use super::realize::{self, column, realize, value};
use super::world::Dice;
use crate::{Check, IndexRange, RowHandle, Scan, Transaction};

/// Returns what the statement read. `model` is as the statement leaves it.
pub(super) fn execute(
    txn: &mut Transaction,
    statement: &Statement,
    model: &Model,
    check: Check,
    dice: &Dice,
) -> Result<Option<Rows>> {
    let table =
        |label| Arc::clone(realize::table(txn.schema(), label).expect("the table is there"));
    let (query, table) = match statement {
        Statement::Alter(..) => {
            return txn.alter(realize(txn, model)?, check, &BareEnv).map(|()| None);
        }
        Statement::Insert(label, row) => {
            let (table, mut row) = (table(*label), row.clone());
            for (label, column) in &model.tables[label].columns {
                row.entry(*label).or_insert(VOLATILE.filter(|_| column.source == Source::Volatile));
            }
            let given =
                |column: &Column| row.iter().find(|(it, _)| realize::name(**it) == column.name);
            let values = table.columns.iter().map(|it| value(*given(it).unwrap().1)).collect();
            txn.insert(&table, values, &BareEnv)?;
            return txn.end_statement(&BareEnv).map(|()| None);
        }
        Statement::Select(query) | Statement::Update(query, ..) | Statement::Delete(query) => {
            (query, table(query.table))
        }
    };
    let writes = !matches!(statement, Statement::Select(_));
    let mut rows = Rows::new();
    for (id, cells, handle) in
        select(txn, &table, &model.tables[&query.table], query, writes, dice)?
    {
        match statement {
            Statement::Update(_, label, assignment) => {
                let change = (position(&table, *label), value(assignment.value(&cells)));
                txn.update(&table, &handle, vec![change], &BareEnv)?;
            }
            Statement::Delete(_) => _ = txn.delete(&table, &handle, &BareEnv)?,
            _ => {}
        }
        assert!(rows.insert(id, cells).is_none(), "{query:?} found row {id} twice");
    }
    txn.end_statement(&BareEnv)?;
    Ok(Some(rows))
}

/// A real value as the model would have it.
pub(super) fn cell(value: &Value, column: &model::Column) -> Cell {
    match value {
        Value::Null => None,
        Value::Int(_) if column.source == Source::Volatile => VOLATILE,
        Value::Int(number) => Some(*number),
        other => panic!("{other:?} is not an integer"),
    }
}

pub(super) fn position(table: &Table, label: Label) -> usize {
    table.position(column(table, label).id).unwrap()
}

/// Reads through any index that serves, or else through the whole table.
fn select(
    txn: &Transaction,
    table: &Arc<Table>,
    modelled: &model::Table,
    query: &Query,
    needs_handles: bool,
    dice: &Dice,
) -> Result<Vec<(RowId, Vec<Cell>, RowHandle)>> {
    let ranges =
        table.named_indexes().filter_map(|it| Some((it, range(table, it, query.filter?)?)));
    let chosen = dice.pick(ranges).filter(|_| dice.chance(0.9));
    let filter = query.filter.filter(|_| chosen.is_none());
    let whole = || (table.primary_index(), IndexRange::all(table.primary_index()));
    let (index, range) = chosen.unwrap_or_else(whole);

    let labels: Vec<Label> =
        query.columns.iter().copied().chain([ROW_ID]).chain(filter.map(|it| it.column)).collect();
    let mut cursor = txn.reader().scan(Scan {
        table: Arc::clone(table),
        index: index.id,
        ranges: vec![range],
        backward: dice.chance(0.3),
        columns: labels.iter().map(|label| position(table, *label)).collect(),
        first_batch: dice.roll(1..12),
        needs_handles,
    })?;
    let mut found = Vec::new();
    while cursor.next_batch(&mut |values, row| {
        let read = |(value, label)| cell(value, &modelled.columns[label]);
        let mut cells: Vec<Cell> = values.iter().zip(&labels).map(read).collect();
        if filter.is_none_or(|filter| filter.admits(cells.pop().flatten())) {
            found.push((cells.pop().flatten().expect("a row has its number"), cells, row.handle()));
        }
    })? {}
    Ok(found)
}

fn range(table: &Table, index: &Index, filter: Filter) -> Option<IndexRange> {
    let serves = index.keys[0].column() == Some(column(table, filter.column).id)
        && (index.predicate.is_none() || filter.low >= PARTIAL_FROM);
    let (low, high) = (Value::Int(filter.low), Value::Int(filter.high));
    serves.then(|| match low == high {
        true => IndexRange::new(index, &[low], Unbounded, Unbounded),
        false => IndexRange::new(index, &[], Included(&low), Included(&high)),
    })
}
