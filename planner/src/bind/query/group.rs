//! `GROUP BY`: its keys and grouping sets, and the rule that later clauses read only what is grouped.

use std::mem;

use lockstep_values::{Error, Expr, Result, Type, Value};
use sqlparser::ast;

use super::order::SelectList;
use super::stages::Stages;
use crate::bind::columns::ColumnKind;
use crate::bind::error::{Locate, error, start, too_complex};
use crate::bind::limits::check_entries;
use crate::bind::scope::Item;
use crate::bind::{Binder, Clause};
use crate::plan::{Aggregate, AggregateCall, Column, ColumnId, FrameBound, GroupingSets, Plan};
use crate::sql;

const MAX_GROUPING_SETS: usize = 4_096;
const MAX_CUBE_ELEMENTS: usize = 12;

/// Positions in [`Grouping::keys`].
type Set = Vec<usize>;

pub(super) struct Grouping {
    /// Each with the column that holds it after aggregation.
    keys: Vec<(ColumnId, Expr)>,
    /// A plain `GROUP BY` is one set of all the keys.
    sets: Vec<Set>,
}

impl Binder<'_> {
    pub(super) fn group_by(
        &mut self,
        written: &ast::GroupByExpr,
        list: &mut SelectList,
    ) -> Result<Option<Grouping>> {
        let (distinct, items) = match written {
            ast::GroupByExpr::Expressions(items, modifiers) if modifiers.is_empty() => {
                sql::group_by(items)
            }
            _ => return Err(Error::unsupported("this form of GROUP BY")),
        };
        let mut grouping = Grouping { keys: Vec::new(), sets: vec![Set::new()] };
        for item in items {
            self.check_progress()?;
            let sets = self.grouping_sets(item, &mut grouping.keys, list)?;
            check_set_count(grouping.sets.len() * sets.len())?;
            let with_each = |left: &Set| sets.iter().map(|right| union([left, right])).collect();
            grouping.sets = grouping.sets.iter().flat_map::<Vec<_>, _>(with_each).collect();
        }
        if distinct {
            grouping.sets.sort();
            grouping.sets.dedup();
        }
        Ok((!items.is_empty()).then_some(grouping))
    }

    /// The sets that one item of `GROUP BY` stands for.
    fn grouping_sets(
        &mut self,
        item: &ast::Expr,
        keys: &mut Vec<(ColumnId, Expr)>,
        list: &mut SelectList,
    ) -> Result<Vec<Set>> {
        let mut sets_of = |binder: &mut Self, elements: &[Vec<ast::Expr>]| -> Result<Vec<Set>> {
            check_set_count(elements.len())?;
            elements.iter().map(|members| binder.grouping_set(members, keys, list)).collect()
        };
        match item {
            ast::Expr::Rollup(elements) => {
                let parts = sets_of(self, elements)?;
                Ok((0..=parts.len()).rev().map(|length| union(&parts[..length])).collect())
            }
            ast::Expr::Cube(elements) if elements.len() > MAX_CUBE_ELEMENTS => {
                Err(error!(TOO_MANY_COLUMNS, "CUBE is limited to {MAX_CUBE_ELEMENTS} elements"))
            }
            ast::Expr::Cube(elements) => Ok(subsets(&sets_of(self, elements)?)),
            ast::Expr::GroupingSets(elements) => {
                let mut sets = Vec::new();
                for members in elements {
                    match members.as_slice() {
                        [only] => {
                            sets.extend(self.nested(|it| it.grouping_sets(only, keys, list))?)
                        }
                        _ => sets.push(self.grouping_set(members, keys, list)?),
                    }
                    check_set_count(sets.len())?;
                }
                Ok(sets)
            }
            ast::Expr::Tuple(members) => Ok(vec![self.grouping_set(members, keys, list)?]),
            _ => Ok(vec![self.grouping_set(std::slice::from_ref(item), keys, list)?]),
        }
    }

    fn grouping_set(
        &mut self,
        members: &[ast::Expr],
        keys: &mut Vec<(ColumnId, Expr)>,
        list: &mut SelectList,
    ) -> Result<Set> {
        let mut set = Set::new();
        for written in members {
            self.check_progress()?;
            let expr = self.key(written, Clause::GroupBy, list)?;
            self.check_comparable(expr.ty(), "equality").at(start(written))?;
            set.push(keys.iter().position(|(_, key)| *key == expr).unwrap_or_else(|| {
                keys.push((self.column_for(&expr).id, expr));
                keys.len() - 1
            }));
            check_entries("GROUP BY lists", keys.len())?;
        }
        Ok(union([&set]))
    }

    pub(super) fn is_aggregated(&self, stages: &Stages) -> bool {
        let has_calls = !self.level.aggregates.is_empty() || !self.level.groupings.is_empty();
        has_calls || stages.grouping.is_some() || stages.having.is_some()
    }

    /// Adds aggregation and `HAVING` if the query has them, and makes later clauses read their result.
    pub(super) fn aggregation(&mut self, mut plan: Plan, stages: &mut Stages) -> Result<Plan> {
        if !self.is_aggregated(stages) {
            return Ok(plan);
        }
        let whole_input = || Grouping { keys: Vec::new(), sets: vec![Set::new()] };
        let mut grouping = stages.grouping.take().unwrap_or_else(whole_input);
        plan = self.expand_for_keys(plan, &grouping);
        self.regroup_all(stages, &mut grouping)?;
        let index = (grouping.sets.len() > 1).then(|| self.new_column(Type::Int4));
        let mut masks = Vec::new();
        for (column, args) in mem::take(&mut self.level.groupings) {
            masks.push((
                column.id,
                grouping_mask(&args, &grouping, index.as_ref().map(|it| it.expr()))?,
            ));
        }
        let Grouping { keys, sets } = grouping;
        let calls = mem::take(&mut self.level.aggregates);
        let sets = index.map(|index| GroupingSets { sets, index });
        plan =
            Plan::Aggregate(Aggregate { input: Box::new(plan), keys, calls, sets }).extend(masks);
        Ok(stages.having.take().into_iter().fold(plan, Plan::filter))
    }

    /// Runs the set-returning calls that the keys need, and only those, before grouping.
    fn expand_for_keys(&mut self, plan: Plan, grouping: &Grouping) -> Plan {
        let mut needed: Vec<ColumnId> =
            grouping.keys.iter().flat_map(|(_, key)| key.columns()).collect();
        for call in self.level.set_calls.iter().rev() {
            if needed.contains(&call.column.id) {
                needed.extend(call.args.iter().flat_map(Expr::columns));
            }
        }
        let calls = mem::take(&mut self.level.set_calls).into_iter();
        let (before, after): (Vec<_>, _) = calls.partition(|call| needed.contains(&call.column.id));
        for call in &before {
            self.columns[call.column.id].kind = ColumnKind::Input;
        }
        self.level.set_calls = before;
        let plan = self.expand_remaining(plan);
        self.level.set_calls = after;
        plan
    }

    fn regroup_all(&mut self, stages: &mut Stages, grouping: &mut Grouping) -> Result<()> {
        let mut windows = mem::take(&mut self.level.windows);
        let mut set_calls = mem::take(&mut self.level.set_calls);
        let mut exprs: Vec<&mut Expr> =
            stages.targets.iter_mut().map(|it| &mut it.value.expr).collect();
        exprs.extend(stages.order_by.iter_mut().map(|key| &mut key.expr));
        exprs.extend(stages.distinct.iter_mut().flatten().chain(&mut stages.having));
        exprs.extend(set_calls.iter_mut().flat_map(|call| &mut call.args));
        // Direct arguments are evaluated before grouping, but must be the same throughout a group.
        let mut direct: Vec<Expr> =
            self.level.aggregates.iter().flat_map(direct_arguments).collect();
        exprs.extend(&mut direct);
        for window in &mut windows {
            exprs.extend(&mut window.partition_by);
            exprs.extend(window.order_by.iter_mut().map(|key| &mut key.expr));
            for (_, call) in &mut window.calls {
                exprs.extend(call.args.iter_mut().chain(&mut call.filter));
                for bound in [&mut call.frame.start, &mut call.frame.end] {
                    if let FrameBound::Preceding(by) | FrameBound::Following(by) = bound {
                        exprs.extend(&mut by.edge);
                    }
                }
            }
        }
        exprs.into_iter().try_for_each(|expr| self.regroup(expr, grouping, false))?;
        (self.level.windows, self.level.set_calls) = (windows, set_calls);
        Ok(())
    }

    /// Replaces each largest part of `expr` that is a key by the key's column.
    fn regroup(
        &mut self,
        expr: &mut Expr,
        grouping: &mut Grouping,
        in_subquery: bool,
    ) -> Result<()> {
        if let Some((id, _)) = grouping.keys.iter().find(|(_, key)| key == expr) {
            *expr = Expr::column(*id, expr.ty().clone());
            return Ok(());
        }
        if let Expr::Column { index, .. } = *expr
            && self.is_local(index)
            && self.columns[index].kind == ColumnKind::Input
        {
            if !self.is_determined(index, grouping) {
                return Err(self.ungrouped(index, in_subquery));
            }
            let column = self.column_for(expr);
            let position = grouping.keys.len();
            grouping.sets.iter_mut().for_each(|set| set.push(position));
            grouping.keys.push((column.id, mem::replace(expr, column.expr())));
            return Ok(());
        }
        let in_subquery = in_subquery || matches!(expr, Expr::Subquery { .. });
        for child in expr.children_mut() {
            self.nested(|binder| binder.regroup(child, grouping, in_subquery))?;
        }
        Ok(())
    }

    /// The item in `FROM` that a column belongs to.
    fn owner(&self, column: ColumnId) -> Option<&Item> {
        self.level.scope.iter().find(|item| item.ids.contains(&column))
    }

    /// Whether every set holds the primary key of the column's table.
    fn is_determined(&self, column: ColumnId, grouping: &Grouping) -> bool {
        let Some(Item { table: Some(table), ids, .. }) = self.owner(column) else { return false };
        let Some((constraint, index)) = table.primary_key() else { return false };
        let is_grouped = |number: i16, set: &Set| {
            set.iter().any(|key| match grouping.keys[*key].1 {
                Expr::Column { index, .. } if ids.contains(&index) => {
                    self.columns[index].origin == Some((table.id, number))
                }
                _ => false,
            })
        };
        let mut key = index.key_columns().filter_map(|id| table.column(id));
        !constraint.deferral.is_deferrable()
            && key.all(|part| grouping.sets.iter().all(|set| is_grouped(part.number, set)))
    }

    fn ungrouped(&self, column: ColumnId, in_subquery: bool) -> Error {
        let item = self.owner(column);
        let table = item.and_then(|item| item.name.as_deref()).unwrap_or("unnamed_subquery");
        let is_column =
            |expr: &Expr| matches!(expr, Expr::Column { index, .. } if *index == column);
        let named = item.and_then(|item| item.columns.iter().find(|it| is_column(&it.expr)));
        let name = format!("{table}.{}", named.map_or("*", |it| &it.name));
        let error = if in_subquery {
            error!(GROUPING_ERROR, "subquery uses ungrouped column \"{name}\" from outer query")
        } else {
            error!(
                GROUPING_ERROR,
                "column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate \
                 function"
            )
        };
        error.at(self.level.mentions.iter().find(|(id, _)| *id == column).and_then(|it| it.1))
    }
}

fn direct_arguments((_, call): &(Column, AggregateCall)) -> impl Iterator<Item = Expr> {
    call.args.iter().take(call.callee.function().direct_params.unwrap_or(0)).cloned()
}

/// The value of `GROUPING(args)`: a bit for each argument, set if it is not in the row's set.
fn grouping_mask(args: &[Expr], grouping: &Grouping, index: Option<Expr>) -> Result<Expr> {
    let positions = args.iter().map(|arg| grouping.keys.iter().position(|(_, key)| key == arg));
    let positions: Vec<usize> = positions.collect::<Option<_>>().ok_or_else(|| {
        error!(
            GROUPING_ERROR,
            "arguments to GROUPING must be grouping expressions of the associated query level"
        )
    })?;
    let integer = |value| Expr::constant(Value::Int(value), Type::Int4);
    let mask = |set: &Set| {
        integer(positions.iter().fold(0, |mask, key| mask << 1 | i64::from(!set.contains(key))))
    };
    let Some(index) = index else { return Ok(integer(0)) };
    let branches = (0..).map(integer).zip(grouping.sets.iter().map(mask)).collect();
    Ok(Expr::Case { operand: Some(Box::new(index)), branches, otherwise: Box::new(integer(0)) })
}

fn union<'s>(sets: impl IntoIterator<Item = &'s Set>) -> Set {
    let mut all: Set = sets.into_iter().flatten().copied().collect();
    all.sort_unstable();
    all.dedup();
    all
}

/// The union of every choice among `parts`, from all of them down to none.
fn subsets(parts: &[Set]) -> Vec<Set> {
    let chosen = |mask: usize| {
        let last_first = parts.iter().rev().enumerate();
        union(last_first.filter(|(bit, _)| mask >> bit & 1 == 1).map(|(_, part)| part))
    };
    (0..1 << parts.len()).rev().map(chosen).collect()
}

fn check_set_count(count: usize) -> Result<()> {
    if count > MAX_GROUPING_SETS {
        let message = format!("too many grouping sets present (maximum {MAX_GROUPING_SETS})");
        return Err(too_complex(&message));
    }
    Ok(())
}
