//! From physical nodes to DataFusion's logical plans. The column with id 7 is named `c7`, and the
//! plan of a node has exactly that node's columns.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::{JoinConstraint, JoinType, NullEquality, internal_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{self as df, AggregateUDF, LogicalPlan, LogicalPlanBuilder};
use lockstep_values::Expr;

use super::bridge;
use super::columns::Form;
use super::runtime::{FusionResult, to_fusion};
use super::scalar::{cannot_fail, compares_natively, name_of, named};
use crate::direct::{Frame, resolve_bounds};
use crate::optimize::{Engine, JoinKind, Node, Op};
use crate::plan::{AggregateCall, Column, ColumnId, SortKey};

/// DataFusion adds a limit to its offset, so neither may be near the largest integer.
const MAX_LIMIT_ROWS: usize = 1 << 60;

pub(super) struct Lowering<'a, 'f> {
    /// For what is evaluated before the plan starts: parameters, limits and gates.
    pub frame: &'a Frame<'f>,
    parallel: bool,
    names: Cell<usize>,
}

impl<'a, 'f> Lowering<'a, 'f> {
    pub(super) fn new(frame: &'a Frame<'f>, parallel: bool) -> Self {
        Lowering { frame, parallel, names: Cell::new(0) }
    }

    /// A name that no other column or function of the plan has.
    pub(super) fn new_name(&self) -> String {
        format!("n{}", self.names.replace(self.names.get() + 1))
    }

    pub(super) fn node(&self, node: &Node) -> FusionResult<LogicalPlan> {
        let input = || self.node(&node.inputs[0]);
        let plan = match &node.op {
            _ if node.engine == Engine::Direct => return self.bridged(node),
            Op::Scan(_) => return self.bridged(node),
            Op::Filter(predicate) => self.filter(input()?, predicate)?,
            Op::Gate(condition) if self.frame.passes(Some(condition)).map_err(to_fusion)? => {
                input()?
            }
            Op::Gate(_) => LogicalPlan::EmptyRelation(df::EmptyRelation {
                produce_one_row: false,
                schema: input()?.schema().clone(),
            }),
            Op::Project(columns) => {
                let computed =
                    columns.iter().map(|(id, e)| Ok(self.scalar(e)?.alias(name_of(*id))));
                extend(input()?, computed.collect::<FusionResult<_>>()?)?
            }
            Op::Join { kind, keys, residual } => self.join(node, *kind, keys, residual.as_ref())?,
            Op::Aggregate(aggregate) => {
                self.aggregate(input()?, &aggregate.keys, &aggregate.calls)?
            }
            Op::Distinct(on) => {
                let keys = on.iter().filter_map(|key| Some((*key.columns().first()?, key.clone())));
                let mut keys: Vec<_> = keys.collect();
                keys.sort_by_key(|(id, _)| *id);
                keys.dedup_by_key(|(id, _)| *id);
                self.aggregate(input()?, &keys, &[])?
            }
            Op::Sort { keys, .. } => self.sort(input()?, keys)?,
            Op::Limit { bounds, .. } => {
                let (skip, keep) = resolve_bounds(bounds, self.frame).map_err(to_fusion)?;
                let keep = keep.filter(|keep| *keep < MAX_LIMIT_ROWS);
                LogicalPlanBuilder::from(input()?).limit(skip.min(MAX_LIMIT_ROWS), keep)?.build()?
            }
            other => return internal_err!("DataFusion was given {other:?}"),
        };
        project(plan, node.columns.iter().map(|column| named(name_of(column.id))).collect())
    }

    fn bridged(&self, node: &Node) -> FusionResult<LogicalPlan> {
        let table = bridge::table(node, self.parallel, self.frame.execution.shared())?;
        LogicalPlanBuilder::scan(self.new_name(), provider_as_source(Arc::new(table)), None)?
            .build()
    }

    /// Adds `expr` to the columns that are to be `computed`, and gives a reference to it.
    fn set_aside(&self, expr: df::Expr, computed: &mut Vec<df::Expr>) -> df::Expr {
        if matches!(expr, df::Expr::Column(_)) {
            return expr;
        }
        let name = self.new_name();
        computed.push(expr.alias(&name));
        named(name)
    }

    fn filter(&self, input: LogicalPlan, predicate: &Expr) -> FusionResult<LogicalPlan> {
        df::Filter::try_new(self.scalar(predicate)?, Arc::new(input)).map(LogicalPlan::Filter)
    }

    fn sort(&self, input: LogicalPlan, keys: &[SortKey]) -> FusionResult<LogicalPlan> {
        let (mut computed, mut expr) = (Vec::new(), Vec::new());
        for key in keys {
            let column = self.set_aside(self.key(&key.expr)?, &mut computed);
            expr.push(column.sort(!key.descending, key.nulls_first));
        }
        Ok(LogicalPlan::Sort(df::Sort {
            expr,
            input: Arc::new(extend(input, computed)?),
            fetch: None,
        }))
    }

    fn join(
        &self,
        node: &Node,
        kind: JoinKind,
        keys: &[(Expr, Expr)],
        residual: Option<&Expr>,
    ) -> FusionResult<LogicalPlan> {
        let (mut for_first, mut for_second, mut on) = (Vec::new(), Vec::new(), Vec::new());
        for (first, second) in keys {
            let key = |operand| match compares_natively(first, second) {
                true => self.scalar(operand),
                false => Ok(self.evaluated(operand, Form::Key)),
            };
            on.push((
                self.set_aside(key(first)?, &mut for_first),
                self.set_aside(key(second)?, &mut for_second),
            ));
        }
        let mut left = extend(self.node(&node.inputs[0])?, for_first)?;
        let mut right = extend(self.node(&node.inputs[1])?, for_second)?;
        // DataFusion hashes its left input, and we our second, unless the first is the smaller.
        let first_is_smaller = node.inputs[0].rows < node.inputs[1].rows;
        let join_type = match kind {
            JoinKind::Semi if first_is_smaller => JoinType::LeftSemi,
            JoinKind::Anti if first_is_smaller => JoinType::LeftAnti,
            JoinKind::Semi => JoinType::RightSemi,
            JoinKind::Anti => JoinType::RightAnti,
            JoinKind::Inner => JoinType::Inner,
            JoinKind::Left => JoinType::Right,
            JoinKind::Right => JoinType::Left,
            JoinKind::Full => JoinType::Full,
        };
        if !matches!(join_type, JoinType::LeftSemi | JoinType::LeftAnti) {
            std::mem::swap(&mut left, &mut right);
            on.iter_mut().for_each(|(first, second)| std::mem::swap(first, second));
        }
        let filter = residual.map(|residual| self.scalar(residual)).transpose()?;
        let (left, right, nulls) =
            (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
        df::Join::try_new(left, right, on, filter, join_type, JoinConstraint::On, nulls, false)
            .map(LogicalPlan::Join)
    }

    fn aggregate(
        &self,
        input: LogicalPlan,
        keys: &[(ColumnId, Expr)],
        calls: &[(Column, AggregateCall)],
    ) -> FusionResult<LogicalPlan> {
        let (mut computed, mut groups, mut results) = (Vec::new(), Vec::new(), Vec::new());
        for (id, key) in keys {
            let value = self.set_aside(self.scalar(key)?, &mut computed);
            if Form::of(key.ty()).compares_natively() {
                groups.push(value.alias(name_of(*id)));
            } else {
                groups.push(self.set_aside(self.key(key)?, &mut computed));
                results
                    .push(call(self.first_value(key.ty()), vec![value], None).alias(name_of(*id)));
            }
        }
        for (column, aggregate) in calls {
            let types = aggregate.args.iter().map(|arg| arg.ty().clone()).collect();
            let mut args = Vec::new();
            for arg in &aggregate.args {
                args.push(self.scalar(&guarded(arg, aggregate.filter.as_ref()))?);
            }
            if args.is_empty() {
                args.push(df::lit(1_i64));
            }
            let filter = aggregate.filter.as_ref().map(|filter| self.scalar(filter)).transpose()?;
            let function = self.aggregate_function(&aggregate.callee, types);
            results.push(call(function, args, filter).alias(name_of(column.id)));
        }
        let input = Arc::new(extend(input, computed)?);
        df::Aggregate::try_new(input, groups, results).map(LogicalPlan::Aggregate)
    }
}

/// DataFusion computes an aggregate's argument even for the rows that its filter refuses.
fn guarded(arg: &Expr, filter: Option<&Expr>) -> Expr {
    match filter {
        Some(filter) if !cannot_fail(arg) => Expr::Case {
            operand: None,
            branches: vec![(filter.clone(), arg.clone())],
            otherwise: Box::new(Expr::null(arg.ty().clone())),
        },
        _ => arg.clone(),
    }
}

fn call(function: Arc<AggregateUDF>, args: Vec<df::Expr>, filter: Option<df::Expr>) -> df::Expr {
    let filter = filter.map(Box::new);
    df::Expr::AggregateFunction(AggregateFunction::new_udf(
        function,
        args,
        false,
        filter,
        vec![],
        None,
    ))
}

/// `input` with the `computed` columns after its own.
fn extend(input: LogicalPlan, computed: Vec<df::Expr>) -> FusionResult<LogicalPlan> {
    let own = input.schema().fields().iter().map(|field| named(field.name()));
    let columns = own.chain(computed).collect();
    project(input, columns)
}

fn project(input: LogicalPlan, columns: Vec<df::Expr>) -> FusionResult<LogicalPlan> {
    let own = input.schema().fields().iter().map(|field| named(field.name()));
    if own.eq(columns.iter().cloned()) {
        return Ok(input);
    }
    df::Projection::try_new(columns, Arc::new(input)).map(LogicalPlan::Projection)
}
