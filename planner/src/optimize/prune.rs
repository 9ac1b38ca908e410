//! Drops the columns that nothing reads, so that scans neither decode them nor conflict over them.

use lockstep_values::{Env, Expr, Result};

use super::dependence::calls_volatile;
use super::normalize::fold_in_place;
use super::{Merged, Node, Op, Planner, Update, descend};
use crate::plan::{Column, ColumnId};

impl Planner<'_> {
    /// Finishes a tree whose caller reads `output`, and notes the subqueries that it still calls.
    pub(super) fn prune(&mut self, root: &mut Node, output: &[Column]) -> Result<()> {
        let mut pruner = Pruner {
            env: self.world.env,
            first_reader: vec![usize::MAX; self.labels.len()],
            visited: 0,
            called: Vec::new(),
        };
        output.iter().for_each(|column| pruner.read(column.id));
        pruner.node(root)?;
        self.called.extend(pruner.called);
        Ok(())
    }
}

/// Visits each node before every node whose columns it can read.
struct Pruner<'a> {
    env: &'a dyn Env,
    /// For each column, the number of the first node that reads it.
    first_reader: Vec<usize>,
    visited: usize,
    called: Vec<(usize, Vec<Expr>)>,
}

impl Pruner<'_> {
    fn read(&mut self, column: ColumnId) {
        self.first_reader[column] = self.first_reader[column].min(self.visited);
    }

    fn is_read(&self, column: ColumnId) -> bool {
        self.first_reader[column] != usize::MAX
    }

    fn node(&mut self, node: &mut Node) -> Result<()> {
        self.visited += 1;
        let number = self.visited;
        self.drop_unread(&mut node.op)?;
        self.note_reads(&mut node.op);
        if let Op::Update(update) = &node.op {
            self.note_returned(update, &node.inputs[0]);
        }
        let mut columns = self.own_columns(&mut node.op);
        descend(|| node.inputs.iter_mut().rev().try_for_each(|input| self.node(input)))?;
        if passes_columns_on(&node.op) {
            columns.extend(node.inputs.iter().flat_map(|input| input.columns.iter().cloned()));
        }
        columns.retain(|column| self.first_reader[column.id] < number);
        node.columns = columns;
        Ok(())
    }

    /// Removes what an operator computes for nobody.
    fn drop_unread(&mut self, op: &mut Op) -> Result<()> {
        match op {
            Op::Project(columns) => {
                columns.retain(|(id, expr)| self.is_read(*id) || calls_volatile(expr));
                columns.iter_mut().try_for_each(|(_, expr)| fold_in_place(expr, self.env))?;
            }
            Op::Aggregate(aggregate) => aggregate.calls.retain(|(c, _)| self.is_read(c.id)),
            Op::Window(window) => window.calls.retain(|(column, _)| self.is_read(column.id)),
            Op::Append(Merged { columns, sources }) => {
                for source in sources {
                    let mut read = columns.iter().map(|column| self.is_read(column.id));
                    source.retain(|_| read.next() == Some(true));
                }
                columns.retain(|column| self.is_read(column.id));
            }
            _ => {}
        }
        Ok(())
    }

    fn note_reads(&mut self, op: &mut Op) {
        for expr in op.exprs_mut() {
            expr.walk(&mut |part| match part {
                Expr::Column { index, .. } => self.read(*index),
                Expr::Subquery { id, args, .. } => self.called.push((*id, args.clone())),
                _ => {}
            });
        }
        match op {
            Op::Append(merged) | Op::SetOperation { merged, .. } | Op::Recursive { merged, .. } => {
                merged.sources.iter().flatten().for_each(|id| self.read(*id));
            }
            Op::Insert(insert) => insert.source.iter().for_each(|id| self.read(*id)),
            Op::Update(update) => self.read(update.target.key),
            Op::Delete(target) => self.read(target.key),
            _ => {}
        }
    }

    /// Returning a column that an update does not set is a read of the old row.
    fn note_returned(&mut self, update: &Update, input: &Node) {
        let is_set = |position: &usize| update.assignments.iter().any(|a| a.position == *position);
        let returned =
            update.columns.iter().filter(|(at, new)| self.is_read(new.id) && !is_set(at));
        let returned: Vec<usize> = returned.map(|(position, _)| *position).collect();
        input.any(&mut |node| match &node.op {
            Op::Scan(scan) if scan.key.as_ref().is_some_and(|key| key.id == update.target.key) => {
                let old = scan.columns.iter().filter(|(position, _)| returned.contains(position));
                old.for_each(|(_, column)| self.read(column.id));
                true
            }
            _ => false,
        });
    }

    /// The columns that an operator makes, once it has stopped fetching those that nothing reads.
    fn own_columns(&self, op: &mut Op) -> Vec<Column> {
        let fetched = |columns: &mut Vec<(usize, Column)>| {
            columns.retain(|(_, column)| self.is_read(column.id));
            columns.iter().map(|(_, column)| column.clone()).collect::<Vec<_>>()
        };
        let computed = |(id, expr): &(ColumnId, Expr)| Column { id: *id, ty: expr.ty().clone() };
        match op {
            // Locking a row is reading all of it: any change to it is then a conflict.
            Op::Scan(scan) if scan.locked => {
                scan.columns.iter().map(|(_, column)| column).chain(&scan.key).cloned().collect()
            }
            Op::Scan(scan) => {
                let mut columns = fetched(&mut scan.columns);
                scan.key.take_if(|key| !self.is_read(key.id));
                columns.extend(scan.key.clone());
                columns
            }
            Op::System { columns, .. } | Op::CteScan { columns, .. } => fetched(columns),
            Op::Insert(insert) => {
                let mut columns = fetched(&mut insert.columns);
                columns.extend(insert.update.iter().map(|update| update.updated.clone()));
                columns
            }
            Op::Update(update) => fetched(&mut update.columns),
            Op::Values { columns, .. } => columns.clone(),
            Op::Project(columns) => columns.iter().map(computed).collect(),
            Op::Expand { calls, ordinality } => {
                calls.iter().map(|call| &call.column).chain(&*ordinality).cloned().collect()
            }
            Op::Aggregate(aggregate) => (aggregate.keys.iter().map(computed))
                .chain(aggregate.calls.iter().map(|(column, _)| column.clone()))
                .chain(aggregate.sets.iter().map(|sets| sets.index.clone()))
                .collect(),
            Op::Window(window) => window.calls.iter().map(|(column, _)| column.clone()).collect(),
            Op::Append(merged) | Op::SetOperation { merged, .. } | Op::Recursive { merged, .. } => {
                merged.columns.clone()
            }
            _ => Vec::new(),
        }
    }
}

fn passes_columns_on(op: &Op) -> bool {
    !matches!(
        op,
        Op::Aggregate(_)
            | Op::Append(_)
            | Op::SetOperation { .. }
            | Op::Recursive { .. }
            | Op::Insert(_)
    )
}
