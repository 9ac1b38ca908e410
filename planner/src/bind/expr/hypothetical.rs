//! `rank(x) WITHIN GROUP (ORDER BY y)` and its kin, as counts of the rows that sort before `x`.

use lockstep_values::{Comparison, Expr, Result, Type, function};

use super::CallSyntax;
use crate::bind::coerce::Operand;
use crate::bind::error::error;
use crate::bind::{Binder, Clause};
use crate::plan::{AggregateCall, SortKey};

/// Whether the call is of a hypothetical-set aggregate.
pub(super) fn is_hypothetical(call: &CallSyntax<'_>) -> bool {
    matches!(call.name.name.as_str(), "rank" | "dense_rank" | "percent_rank" | "cume_dist")
        && matches!(call.name.schema.as_deref(), None | Some("pg_catalog"))
        && !call.within_group.is_empty()
        && call.over.is_none()
}

impl Binder<'_> {
    /// `operands` are the hypothetical row's values, then the sort keys.
    pub(super) fn hypothetical(
        &mut self,
        call: &CallSyntax<'_>,
        mut operands: Vec<Operand>,
    ) -> Result<Expr> {
        let name = call.name.name.as_str();
        if call.args.len() != call.within_group.len() || call.distinct || !call.order_by.is_empty()
        {
            return Err(error!(UNDEFINED_FUNCTION, "{name} needs one argument for each sort key"));
        }
        let keys = operands.split_off(call.args.len());
        let row = self.row_of(keys.clone())?;
        let mut before = Expr::boolean(name == "cume_dist");
        for ((value, key), written) in operands.into_iter().zip(keys).zip(call.within_group).rev() {
            let mut pair = self.unify("WITHIN GROUP", vec![key, value])?;
            let key = self.sort_key(pair.remove(0), written)?;
            before = sorts_before(key, pair.remove(0), before);
        }
        self.count_copy(&before)?;
        let filter = self.condition(Clause::Filter, call.filter)?;
        let earlier = Some(Expr::and(filter.iter().cloned().chain([before])));
        let earlier = self.count(call, (name == "dense_rank").then_some(row), earlier)?;
        let one = || Expr::constant(1_i64, Type::Int8);
        let plus_one =
            |binder: &mut Self, count: Expr| binder.operator("+", vec![count.into(), one().into()]);
        let (part, whole) = match name {
            "percent_rank" => {
                (earlier, Expr::Greatest(vec![self.count(call, None, filter)?, one()]))
            }
            "cume_dist" => {
                let all = self.count(call, None, filter)?;
                (plus_one(self, earlier)?, plus_one(self, all)?)
            }
            _ => return plus_one(self, earlier),
        };
        let part = self.coerce(part.into(), &Type::Float8)?;
        self.operator("/", vec![part.into(), whole.into()])
    }

    /// The number of rows that pass `filter`, or of the distinct values among them.
    fn count(
        &mut self,
        syntax: &CallSyntax<'_>,
        distinct: Option<Expr>,
        filter: Option<Expr>,
    ) -> Result<Expr> {
        let args: Vec<Expr> = distinct.into_iter().collect();
        let types: Vec<Type> = args.iter().map(|arg| arg.ty().clone()).collect();
        let callee = function::resolve("count", &types, &self.names)?.callee;
        let distinct = !args.is_empty();
        self.add_aggregate(
            syntax,
            AggregateCall { callee, args, distinct, filter, order_by: Vec::new() },
        )
    }
}

/// Whether the key comes before `value`, with `on_tie` deciding if they are peers.
fn sorts_before(key: SortKey, value: Expr, on_tie: Expr) -> Expr {
    let op = if key.descending { Comparison::Gt } else { Comparison::Lt };
    let is_null = Box::new(if key.nulls_first { key.expr.clone() } else { value.clone() });
    let by_order = Expr::Coalesce(vec![
        Expr::compare(op, key.expr.clone(), value.clone()),
        Expr::IsNull { arg: is_null, negated: false },
    ]);
    let is_tie = Expr::Distinct { left: Box::new(key.expr), right: Box::new(value), negated: true };
    Expr::Case { operand: None, branches: vec![(is_tie, on_tie)], otherwise: Box::new(by_order) }
}
