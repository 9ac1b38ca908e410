//! Recursive queries, and the forms that SQL allows them (manual §7.8.2).

use lockstep_values::{Error, Result, Type};
use sqlparser::ast;

use super::cte::{Role, rename};
use super::set_op::Operator;
use super::{Output, Rows, Tail};
use crate::bind::Binder;
use crate::bind::error::error;
use crate::plan::{CteId, Join, JoinKind, Lateral, Plan, Recursive, SetOpKind};

impl Binder<'_> {
    /// Binds the query of a common table expression that names itself.
    pub(super) fn recursive(
        &mut self,
        alias: &ast::TableAlias,
        query: &ast::Query,
    ) -> Result<Rows> {
        let mut tail = Tail::default();
        tail.add(query)?;
        let obstacles = [
            (!tail.order_by.is_empty(), "ORDER BY"),
            (tail.is_limited(), "LIMIT or OFFSET"),
            (!tail.locks.is_empty(), "FOR UPDATE/SHARE"),
        ];
        let bind = |binder: &mut Self| match &*query.body {
            ast::SetExpr::SetOperation {
                left,
                op: op @ ast::SetOperator::Union,
                set_quantifier,
                right,
            } => {
                if let Some((_, clause)) = obstacles.iter().find(|(present, _)| *present) {
                    return Err(Error::unsupported(format_args!("{clause} in a recursive query")));
                }
                let operator = Operator::of(op, set_quantifier)?;
                binder.in_level(|binder| binder.recursive_union(alias, operator, left, right))
            }
            ast::SetExpr::Query(inner) if obstacles.iter().all(|(present, _)| !present) => {
                binder.nested(|binder| binder.recursive(alias, inner))
            }
            _ => Err(error!(
                INVALID_RECURSION,
                "recursive query \"{}\" does not have the form non-recursive-term UNION [ALL] \
                 recursive-term",
                alias.name.value
            )),
        };
        match &query.with {
            Some(with) => self.nested(|binder| binder.with(with, bind)),
            None => bind(self),
        }
    }

    fn recursive_union(
        &mut self,
        alias: &ast::TableAlias,
        operator: Operator,
        initial: &ast::SetExpr,
        step: &ast::SetExpr,
    ) -> Result<Rows> {
        let name = &alias.name.value;
        self.enter_cte(name, Role::Starting, Vec::new());
        let initial = self.body(initial, Tail::default())?;
        self.ctes.pop();
        let (initial, initial_outputs) = self.project(initial)?;
        let mut outputs = initial_outputs.clone();
        rename(&mut outputs, alias)?;
        for Output { column, .. } in &mut outputs {
            *column = self.new_column(column.ty.clone());
        }
        let role = Role::Working { subquery_depth: self.subquery_depth };
        let working = self.enter_cte(name, role, outputs.clone());
        let varying_scans = self.varying_scans;
        let step = self.body(step, Tail::default())?;
        // Seen from outside, the working table does not make the query vary.
        let references = self.ctes.pop().map_or(0, |table| table.references);
        if self.varying_scans == varying_scans + references {
            self.varying_scans = varying_scans;
        }
        let mut rows = Rows::of(Plan::unit(), outputs.clone());
        let types = self.combined_types(operator, &rows, &step)?;
        self.check_recursive_types(name, &outputs, &types)?;
        let (step, step_outputs) = self.project_as(step, &types)?;
        check_step(&step, working, name)?;
        let columns: Vec<_> = outputs.into_iter().map(|output| output.column).collect();
        for ((column, first), next) in columns.iter().zip(initial_outputs).zip(step_outputs) {
            let terms = [&first.column.expr(), &next.column.expr()];
            self.columns[column.id].typmod = self.common_typmod(terms);
        }
        let (initial, step) = (Box::new(initial), Box::new(step));
        rows.input =
            Plan::Recursive(Recursive { working, initial, step, all: operator.all, columns });
        Ok(rows)
    }

    fn check_recursive_types(
        &self,
        name: &str,
        initial: &[Output],
        overall: &[Type],
    ) -> Result<()> {
        for ((output, ty), number) in initial.iter().zip(overall).zip(1..) {
            if output.column.ty != *ty {
                let (first, ty) = (self.type_name(&output.column.ty), self.type_name(ty));
                return Err(error!(
                    DATATYPE_MISMATCH,
                    "recursive query \"{name}\" column {number} has type {first} in non-recursive \
                     term but type {ty} overall"
                )
                .with_hint("Cast the output of the non-recursive term to the correct type."));
            }
        }
        Ok(())
    }
}

/// Refuses a step whose result for some rows would depend on which others came in the same round.
fn check_step(step: &Plan, working: CteId, name: &str) -> Result<()> {
    // Each plan comes with what it lies within, and whether it is the direct input of an aggregate.
    let mut pending = vec![(step, None, false)];
    while let Some((plan, within, aggregated)) = pending.pop() {
        if matches!(plan, Plan::CteScan { cte, .. } if *cte == working) {
            return match within {
                Some(place) => Err(error!(
                    INVALID_RECURSION,
                    "recursive reference to query \"{name}\" must not appear within {place}"
                )),
                None if aggregated => Err(error!(
                    INVALID_RECURSION,
                    "aggregate functions are not allowed in a recursive query's recursive term"
                )),
                None => Ok(()),
            };
        }
        let aggregated = match plan {
            Plan::Aggregate(node) => !node.calls.is_empty(),
            Plan::Project { .. } => false,
            _ => aggregated,
        };
        for (side, input) in plan.inputs().into_iter().enumerate() {
            pending.push((input, within.or(forbidden_input(plan, side)), aggregated));
        }
    }
    Ok(())
}

fn forbidden_input(plan: &Plan, side: usize) -> Option<&'static str> {
    match plan {
        Plan::Join(Join { kind, .. }) | Plan::Lateral(Lateral { join: Join { kind, .. }, .. }) => {
            (*kind == JoinKind::Full || (*kind == JoinKind::Left && side == 1))
                .then_some("an outer join")
        }
        Plan::SetOp(node) if node.kind == SetOpKind::Intersect && node.all => Some("INTERSECT"),
        Plan::SetOp(node) if node.kind == SetOpKind::Except && (node.all || side == 1) => {
            Some("EXCEPT")
        }
        _ => None,
    }
}
