//! Making columns, and what the binder knows of each beyond its type.

use lockstep_values::types::typmod;
use lockstep_values::{Expr, Type};

use super::Binder;
use crate::plan::{Column, ColumnId, Label, Plan, SubqueryKind};

pub(super) struct ColumnInfo {
    pub label: Label,
    pub typmod: i32,
    /// The relation and attribute number that it is a plain copy of.
    pub origin: Option<(u32, i16)>,
    /// The number of levels around the one that it belongs to.
    pub depth: usize,
    pub kind: ColumnKind,
    /// The text refers to it, by name or through `*`.
    pub mentioned: bool,
}

/// The stage of its query at which a column comes to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ColumnKind {
    Input,
    Aggregate,
    Window,
    Set,
}

impl Binder<'_> {
    pub(super) fn new_column(&mut self, ty: Type) -> Column {
        self.new_column_of(ColumnKind::Input, ty)
    }

    pub(super) fn new_column_of(&mut self, kind: ColumnKind, ty: Type) -> Column {
        self.columns.push(ColumnInfo {
            label: Label::default(),
            typmod: typmod::NONE,
            origin: None,
            depth: self.outer.len(),
            kind,
            mentioned: false,
        });
        Column { id: self.columns.len() - 1, ty }
    }

    /// A new column that holds the value of `expr`, and is described as it would be.
    pub(super) fn column_for(&mut self, expr: &Expr) -> Column {
        let column = self.new_column(expr.ty().clone());
        self.columns[column.id].typmod = self.typmod(expr);
        if let Expr::Column { index, .. } = expr {
            self.columns[column.id].origin = self.columns[*index].origin;
            self.columns[column.id].label = self.columns[*index].label.clone();
        }
        column
    }

    /// Computes each of `row` as a new column.
    pub(super) fn project_row(&mut self, input: Plan, row: Vec<Expr>) -> Plan {
        let columns = row.into_iter().map(|expr| (self.new_column(expr.ty().clone()).id, expr));
        input.project(columns.collect())
    }

    /// The type modifier that every value of `expr` is known to fit.
    pub(super) fn typmod(&self, expr: &Expr) -> i32 {
        match expr {
            Expr::Column { index, .. } => self.columns[*index].typmod,
            Expr::Cast { cast, .. } => cast.typmod(),
            Expr::NullIf { left, .. } => self.typmod(left),
            Expr::Coalesce(args) | Expr::Greatest(args) | Expr::Least(args) => {
                self.common_typmod(args)
            }
            Expr::Array { elements, .. } => self.common_typmod(elements),
            Expr::Case { branches, otherwise, .. } => {
                self.common_typmod(branches.iter().map(|(_, result)| result).chain([&**otherwise]))
            }
            Expr::Subquery { id, .. } => match &self.subqueries[*id] {
                subquery if matches!(subquery.kind, SubqueryKind::Scalar) => {
                    let columns = subquery.plan.columns();
                    columns.first().map_or(typmod::NONE, |column| self.columns[column.id].typmod)
                }
                _ => typmod::NONE,
            },
            _ => typmod::NONE,
        }
    }

    pub(super) fn common_typmod<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> i32 {
        let mut typmods = exprs.into_iter().map(|expr| self.typmod(expr));
        let first = typmods.next().unwrap_or(typmod::NONE);
        if typmods.all(|other| other == first) { first } else { typmod::NONE }
    }

    /// Whether `expr` reads a column of this kind that belongs to the current level.
    pub(super) fn reads(&self, expr: &Expr, kind: ColumnKind) -> bool {
        expr.any(&mut |node| {
            matches!(node, Expr::Column { index, .. }
                if self.columns[*index].kind == kind && self.is_local(*index))
        })
    }

    pub(super) fn is_local(&self, column: ColumnId) -> bool {
        self.columns[column].depth == self.outer.len()
    }

    /// Whether a column comes from outside the plan whose own columns start at `first`. An outer
    /// query's aggregate can be written, and so be numbered, inside that plan.
    fn is_free(&self, id: ColumnId, first: ColumnId) -> bool {
        let info = &self.columns[id];
        id < first || (info.kind == ColumnKind::Aggregate && info.depth <= self.outer.len())
    }

    /// The columns that `plan` reads from outside, where its own start at `first`.
    pub(super) fn free_columns(&self, plan: &Plan, first: ColumnId) -> Vec<Column> {
        let mut free = Vec::new();
        plan.each_expr(&mut |expr| {
            if let Expr::Column { index, ty } = expr
                && self.is_free(*index, first)
                && free.iter().all(|column: &Column| column.id != *index)
            {
                free.push(Column { id: *index, ty: ty.clone() });
            }
        });
        free
    }
}

/// Makes `plan` read the `free` columns as arguments, which are appended to `args`.
pub(super) fn close(plan: &mut Plan, free: &[Column], args: &mut Vec<Expr>) {
    if free.is_empty() {
        return;
    }
    let before = args.len();
    args.extend(free.iter().map(Column::expr));
    plan.each_node_mut(&mut |node| {
        for expr in node.exprs_mut() {
            expr.rewrite(&mut |expr| {
                if let Expr::Column { index, ty } = expr
                    && let Some(at) = free.iter().position(|column| column.id == *index)
                {
                    *expr = Expr::Outer { index: before + at, ty: ty.clone() };
                }
            });
        }
    });
}

/// Replaces each of the listed columns in `expr` by the expression that computes it.
pub(super) fn substitute(expr: &mut Expr, definitions: &[(ColumnId, Expr)]) {
    expr.rewrite(&mut |expr| {
        if let Expr::Column { index, .. } = expr
            && let Some((_, definition)) = definitions.iter().find(|(id, _)| id == index)
        {
            *expr = definition.clone();
        }
    });
}
