//! Calls of aggregates and of `GROUPING`, each of which becomes a column of the level it belongs to.

use lockstep_values::{Callee, Coercion, Expr, Result, Type, Volatility};

use super::CallSyntax;
use crate::bind::coerce::Operand;
use crate::bind::columns::ColumnKind;
use crate::bind::error::error;
use crate::bind::{Binder, Clause};
use crate::plan::{AggregateCall, Column, SortKey};

const MAX_GROUPING_ARGUMENTS: usize = 31;

impl Binder<'_> {
    pub(super) fn aggregate(
        &mut self,
        syntax: &CallSyntax<'_>,
        callee: Callee,
        args: Vec<Expr>,
    ) -> Result<Expr> {
        check_aggregate_syntax(syntax, &callee)?;
        let order_by = self.aggregate_order(syntax, &args)?;
        let filter = self.condition(Clause::Filter, syntax.filter)?;
        let call = AggregateCall { callee, args, distinct: syntax.distinct, filter, order_by };
        self.add_aggregate(syntax, call)
    }

    pub(super) fn add_aggregate(
        &mut self,
        syntax: &CallSyntax<'_>,
        call: AggregateCall,
    ) -> Result<Expr> {
        let keys = call.order_by.iter().map(|key| &key.expr);
        let inputs: Vec<&Expr> = call.args.iter().chain(&call.filter).chain(keys).collect();
        let depth = self.aggregate_depth(&inputs, "aggregate functions")?;
        let is_repeatable = inputs.iter().all(|input| input.volatility() != Volatility::Volatile);
        self.forget_mentions(depth, syntax);
        let mut earlier = self.level_at(depth).aggregates.iter();
        if let Some((column, _)) = earlier.find(|(_, other)| is_repeatable && *other == call) {
            return Ok(column.expr());
        }
        let column = self.aggregate_column(depth, call.callee.returns().clone());
        self.level_at(depth).aggregates.push((column.clone(), call));
        Ok(column.expr())
    }

    fn aggregate_order(&mut self, syntax: &CallSyntax<'_>, args: &[Expr]) -> Result<Vec<SortKey>> {
        let mut keys = Vec::new();
        for (written, arg) in syntax.within_group.iter().zip(args.iter().skip(syntax.args.len())) {
            keys.push(self.sort_key(arg.clone(), written)?);
        }
        for written in syntax.order_by {
            let expr = self.value(&written.expr)?;
            keys.push(self.sort_key(expr, written)?);
        }
        if !syntax.distinct {
            return Ok(keys);
        }
        let is_argument = |key: &SortKey| {
            args.iter().any(|arg| *arg == key.expr || *without_implicit_cast(arg) == key.expr)
        };
        if !keys.iter().all(is_argument) {
            return Err(error!(
                INVALID_COLUMN_REFERENCE,
                "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list"
            ));
        }
        args.iter().try_for_each(|arg| self.check_comparable(arg.ty(), "equality"))?;
        // PostgreSQL finds duplicates by sorting, and clients rely on the order that results.
        if keys.is_empty() && is_order_sensitive(&syntax.name.name) {
            let ascending = |expr| SortKey { expr, descending: false, nulls_first: false };
            keys.extend(args.first().cloned().map(ascending));
        }
        Ok(keys)
    }

    pub(super) fn grouping(&mut self, operands: Vec<Operand>) -> Result<Expr> {
        if operands.len() > MAX_GROUPING_ARGUMENTS {
            return Err(error!(TOO_MANY_ARGUMENTS, "GROUPING must have fewer than 32 arguments"));
        }
        let args: Vec<Expr> = operands.into_iter().map(|operand| operand.expr).collect();
        let depth =
            self.aggregate_depth(&args.iter().collect::<Vec<_>>(), "grouping operations")?;
        let mut earlier = self.level_at(depth).groupings.iter();
        if let Some((column, _)) = earlier.find(|(_, other)| *other == args) {
            return Ok(column.expr());
        }
        let column = self.aggregate_column(depth, Type::Int4);
        self.level_at(depth).groupings.push((column.clone(), args));
        Ok(column.expr())
    }

    fn aggregate_column(&mut self, depth: usize, ty: Type) -> Column {
        let column = self.new_column_of(ColumnKind::Aggregate, ty);
        self.columns[column.id].depth = depth;
        column
    }

    /// An aggregate belongs to the innermost level whose columns it reads (manual §4.2.7).
    fn aggregate_depth(&mut self, inputs: &[&Expr], what: &str) -> Result<usize> {
        let read = || inputs.iter().flat_map(|input| input.columns()).map(|id| &self.columns[id]);
        let depth = read().map(|column| column.depth).max().unwrap_or(self.outer.len());
        for column in read().filter(|column| column.depth == depth) {
            match column.kind {
                ColumnKind::Input => {}
                ColumnKind::Aggregate => {
                    return Err(error!(
                        GROUPING_ERROR,
                        "aggregate function calls cannot be nested"
                    ));
                }
                ColumnKind::Window => {
                    let message = "aggregate function calls cannot contain window function calls";
                    return Err(error!(GROUPING_ERROR, "{message}"));
                }
                ColumnKind::Set => {
                    let message =
                        "aggregate function calls cannot contain set-returning function calls";
                    return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
                }
            }
        }
        match self.level_at(depth).clause {
            clause if clause.follows_grouping() => Ok(depth),
            clause => Err(error!(GROUPING_ERROR, "{what} are not allowed in {}", clause.name())),
        }
    }

    /// Columns within an aggregate need no grouping, so no error should point at them.
    fn forget_mentions(&mut self, depth: usize, call: &CallSyntax<'_>) {
        let mentions = &mut self.level_at(depth).mentions;
        while mentions.last().is_some_and(|(_, position)| *position > call.name.position) {
            mentions.pop();
        }
    }
}

fn without_implicit_cast(expr: &Expr) -> &Expr {
    match expr {
        Expr::Cast { arg, cast } if cast.coercion() == Coercion::Implicit => arg,
        _ => expr,
    }
}

fn is_order_sensitive(aggregate: &str) -> bool {
    aggregate.contains("_agg")
}

/// The rules that hold for an aggregate with or without `OVER`.
pub(super) fn check_aggregate_syntax(syntax: &CallSyntax<'_>, callee: &Callee) -> Result<()> {
    let name = &syntax.name;
    let is_ordered_set = !syntax.within_group.is_empty();
    match callee.function().direct_params {
        Some(_) if !is_ordered_set => Err(error!(
            WRONG_OBJECT_TYPE,
            "WITHIN GROUP is required for ordered-set aggregate {name}"
        )),
        None if is_ordered_set => Err(error!(
            WRONG_OBJECT_TYPE,
            "{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"
        )),
        Some(_) if syntax.distinct || !syntax.order_by.is_empty() => {
            Err(error!(SYNTAX_ERROR, "cannot use DISTINCT or ORDER BY with WITHIN GROUP"))
        }
        None if syntax.args.is_empty() && !syntax.star => Err(error!(
            WRONG_OBJECT_TYPE,
            "{name}(*) must be used to call a parameterless aggregate function"
        )),
        _ if !syntax.arg_names.is_empty() => {
            Err(error!(FEATURE_NOT_SUPPORTED, "aggregates cannot use named arguments"))
        }
        _ => Ok(()),
    }
}
