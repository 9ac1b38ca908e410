//! Expressions that stand outside any query: those that the catalog stores, and the arguments of
//! `EXECUTE`. In what these functions give, a column's index is its id in the catalog.

use lockstep_catalog::Table;
use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Expr, Result, Type, Volatility};
use sqlparser::ast;

use super::error::{Locate, error, start};
use super::scope::{Item, Named};
use super::{Binder, Clause, Names};

/// Binds an expression over the columns of `table`.
///
/// A check or a predicate is boolean, and an index key has a type. The others may still be untyped
/// literals, and go on to [`assign`].
pub(crate) fn stored(
    written: &ast::Expr,
    table: Option<&Table>,
    clause: Clause,
    names: Names<'_>,
) -> Result<Expr> {
    let mut binder = Binder::new(names, None);
    binder.level.clause = clause;
    if let Some(table) = table {
        binder.enter_table(table);
    }
    let operand = binder.operand(written)?;
    let expr = match clause {
        Clause::Check | Clause::IndexPredicate => {
            binder.require(operand, &Type::Bool, clause.keyword())?
        }
        Clause::IndexExpression => binder.settle(operand)?,
        _ => operand.expr,
    };
    check_immutable(&expr, clause)?;
    let Some(table) = table else { return Ok(expr) };
    if clause == Clause::Generated {
        check_reads_no_generated(&expr, table).at(start(written))?;
    }
    Ok(expr.map_columns(|position| table.columns[position].id as usize))
}

/// Converts a [`stored`] expression to the type of the column, or parameter, that it is for.
pub(crate) fn assign(
    expr: Expr,
    column: &str,
    ty: &Type,
    typmod: i32,
    clause: Clause,
    names: Names<'_>,
) -> Result<Expr> {
    let mut binder = Binder::new(names, None);
    binder.level.clause = clause;
    // The modifier is applied here because the binder knows nothing of these columns.
    let read_as = if *expr.ty() == Type::Unknown { typmod } else { typmod::NONE };
    let expr = binder.assign(expr.into(), column, (ty, read_as))?;
    if read_as == typmod { Ok(expr) } else { expr.cast(ty, typmod, Coercion::Assignment, &names) }
}

impl Binder<'_> {
    /// Puts a table in the scope of a new binder, so that its columns' ids are their positions.
    fn enter_table(&mut self, table: &Table) {
        let mut columns = Vec::new();
        for stored in &table.columns {
            let column = self.new_column(stored.ty.clone());
            self.columns[column.id].typmod = stored.typmod;
            columns.push(Named { name: stored.name.clone(), expr: column.expr() });
        }
        let schema = self.names.schema.namespace(table.namespace);
        let item = Item {
            name: Some(table.name.clone()),
            relation: schema.map(|schema| (schema.name.clone(), table.name.clone())),
            ..self.new_item(0, columns)
        };
        self.level.scope.push(item);
    }
}

fn check_immutable(expr: &Expr, clause: Clause) -> Result<()> {
    let message = match clause {
        Clause::IndexExpression => "functions in index expression must be marked IMMUTABLE",
        Clause::IndexPredicate => "functions in index predicate must be marked IMMUTABLE",
        Clause::Generated => "generation expression is not immutable",
        _ => return Ok(()),
    };
    match expr.volatility() {
        Volatility::Immutable => Ok(()),
        _ => Err(error!(INVALID_OBJECT_DEFINITION, "{message}")),
    }
}

fn check_reads_no_generated(expr: &Expr, table: &Table) -> Result<()> {
    let mut read = expr.columns().into_iter().map(|position| &table.columns[position]);
    match read.find(|column| column.generated.is_some()) {
        Some(column) => Err(error!(
            INVALID_OBJECT_DEFINITION,
            "cannot use generated column \"{}\" in column generation expression", column.name
        )
        .with_detail("A generated column cannot reference another generated column.")),
        None => Ok(()),
    }
}
