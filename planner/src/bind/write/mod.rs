//! Statements that write a table, directly or through a simple view.

mod conflict;
mod insert;
mod merge;
mod target;
mod update;

use lockstep_catalog::Column as TableColumn;
use lockstep_values::{BareEnv, Coercion, Expr, Result, Type};
use sqlparser::ast;

use super::error::error;
use super::query::{Rows, oid_constant};
use super::{Binder, Clause};
use crate::plan::{Command, Plan};

/// What a column gets when a statement gives it nothing. That is NULL for a generated column.
pub(crate) fn column_default(column: &TableColumn) -> Result<Expr> {
    match (&column.identity, &column.default) {
        (Some(identity), _) => {
            let sequence = oid_constant(identity.sequence, Type::RegClass);
            let next = Expr::call("nextval", vec![sequence], &BareEnv)?;
            next.cast(&column.ty, column.typmod, Coercion::Assignment, &BareEnv)
        }
        (None, Some(default)) if *default.ty() == column.ty => Ok(default.clone()),
        (None, Some(default)) => {
            default.clone().cast(&column.ty, column.typmod, Coercion::Assignment, &BareEnv)
        }
        (None, None) => Ok(Expr::null(column.ty.clone())),
    }
}

impl Binder<'_> {
    /// The result of a write, whose scope now describes the rows that `plan` gives.
    fn returning(
        &mut self,
        command: Command,
        plan: Plan,
        written: Option<&[ast::SelectItem]>,
    ) -> Result<Rows> {
        let items = written.unwrap_or_default();
        let targets = self.in_clause(Clause::Returning, |binder| binder.targets(items))?;
        if written.is_some() && targets.is_empty() {
            return Err(error!(SYNTAX_ERROR, "RETURNING must have at least one column"));
        }
        Ok(Rows { input: plan, targets, command, returns_rows: written.is_some() })
    }
}
