//! Visiting and rewriting the parts of an expression.

use std::collections::BTreeSet;

use super::Expr;
use crate::Volatility;

const STACK_MARGIN_BYTES: usize = 128 << 10;
const STACK_GROWTH_BYTES: usize = 2 << 20;

/// Runs one level of a recursion, on a new stack segment if this one is nearly used up.
#[inline]
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_MARGIN_BYTES, STACK_GROWTH_BYTES, level)
}

/// Calls `$visit` on each child in the order of evaluation, by shared or by mutable reference.
macro_rules! each_child {
    ($expr:expr, $visit:ident, $iter:ident) => {{
        use Expr::*;
        match $expr {
            Const { .. } | Column { .. } | Param { .. } | Outer { .. } => {}
            Cast { arg, .. } | Not(arg) | IsNull { arg, .. } | Is { arg, .. } => $visit(arg),
            InSet { arg, .. } | Field { arg, .. } => $visit(arg),
            Compare { left, right, .. }
            | Distinct { left, right, .. }
            | NullIf { left, right }
            | Quantified { arg: left, array: right, .. } => {
                $visit(left);
                $visit(right);
            }
            Subquery { args, .. }
            | Call { args, .. }
            | And(args)
            | Or(args)
            | Coalesce(args)
            | Greatest(args)
            | Least(args)
            | Array { elements: args, .. }
            | Record { fields: args, .. } => args.$iter().for_each($visit),
            InList { arg, list } => {
                $visit(arg);
                list.$iter().for_each($visit);
            }
            CompareRows { pairs, .. } => {
                pairs.$iter().flat_map(|(left, right)| [left, right]).for_each($visit);
            }
            Case { operand, branches, otherwise } => {
                operand.$iter().for_each(|operand| $visit(operand));
                branches.$iter().flat_map(|(when, then)| [when, then]).for_each(&mut $visit);
                $visit(otherwise);
            }
        }
    }};
}

impl Expr {
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(&'a Expr)) {
        each_child!(self, visit, iter)
    }

    pub fn for_each_child_mut<'a>(&'a mut self, mut visit: impl FnMut(&'a mut Expr)) {
        each_child!(self, visit, iter_mut)
    }

    pub fn children(&self) -> Vec<&Expr> {
        let mut children = Vec::new();
        self.for_each_child(|child| children.push(child));
        children
    }

    pub fn children_mut(&mut self) -> Vec<&mut Expr> {
        let mut children = Vec::new();
        self.for_each_child_mut(|child| children.push(child));
        children
    }

    /// Visits every node, parents first.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        with_stack(|| self.for_each_child(|child| child.walk(visit)));
    }

    /// Whether any node satisfies `test`.
    pub fn any(&self, test: &mut impl FnMut(&Expr) -> bool) -> bool {
        let mut found = test(self);
        with_stack(|| self.for_each_child(|child| found = found || child.any(test)));
        found
    }

    /// Offers every node for change, children first. What is put in is not visited.
    pub fn rewrite(&mut self, change: &mut impl FnMut(&mut Expr)) {
        with_stack(|| self.for_each_child_mut(|child| child.rewrite(change)));
        change(self);
    }

    /// The indexes of the columns that it reads.
    pub fn columns(&self) -> BTreeSet<usize> {
        let mut columns = BTreeSet::new();
        self.walk(&mut |expr| {
            if let Expr::Column { index, .. } = expr {
                columns.insert(*index);
            }
        });
        columns
    }

    /// A copy that reads column `renumber(i)` wherever this one reads column `i`.
    pub fn map_columns(&self, mut renumber: impl FnMut(usize) -> usize) -> Expr {
        let mut copy = self.clone();
        copy.rewrite(&mut |expr| {
            if let Expr::Column { index, .. } = expr {
                *index = renumber(*index);
            }
        });
        copy
    }

    /// That of its most volatile part. Parameters and subqueries count as stable.
    pub fn volatility(&self) -> Volatility {
        let mut most = Volatility::Immutable;
        self.walk(&mut |expr| most = most.max(expr.own_volatility()));
        most
    }

    /// That of this node alone, whatever its children are.
    pub fn own_volatility(&self) -> Volatility {
        match self {
            Expr::Call { callee, .. } | Expr::Quantified { op: callee, .. } => callee.volatility(),
            Expr::Cast { cast, .. } => cast.volatility(),
            Expr::Param { .. } | Expr::Outer { .. } | Expr::Subquery { .. } => Volatility::Stable,
            _ => Volatility::Immutable,
        }
    }
}
