//! `UPDATE` and `DELETE`, and the `SET` list that `ON CONFLICT` and `MERGE` also have.

use lockstep_values::{Error, Expr, Result};
use sqlparser::ast::{self, AssignmentTarget};

use super::column_default;
use super::target::{Destination, Target};
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, error, refuse, start};
use crate::bind::query::Rows;
use crate::bind::scope::Item;
use crate::bind::{Binder, Clause};
use crate::plan::{Assignment, ColumnId, Command, Delete, Plan, Update};
use crate::sql;

/// A bound `SET` list.
#[derive(Default)]
pub(super) struct Assignments {
    /// Subqueries that give several columns their values, as the columns that `list` reads.
    pub shared: Vec<(ColumnId, Expr)>,
    pub list: Vec<Assignment>,
}

impl Binder<'_> {
    pub(in crate::bind) fn update(&mut self, update: &ast::Update) -> Result<Rows> {
        let ast::Update {
            update_token: _,
            optimizer_hints: _,
            table,
            assignments,
            from,
            selection,
            returning,
            on_cluster,
            output,
            or,
            order_by,
            limit,
            settings,
        } = update;
        refuse(&[
            (on_cluster.is_some() || settings.is_some(), "ON CLUSTER or SETTINGS"),
            (output.is_some(), "OUTPUT"),
            (or.is_some(), "UPDATE OR"),
        ])?;
        check_unordered(order_by, limit.as_ref())?;
        let from = match from {
            None => &[][..],
            Some(ast::UpdateTableFromKind::AfterSet(entries)) => entries,
            Some(ast::UpdateTableFromKind::BeforeSet(_)) => {
                return Err(error!(SYNTAX_ERROR, "syntax error at or near \"FROM\""));
            }
        };
        let (target, from) = self.joined_target(Command::Update, table, from)?;
        let filter = self.condition(Clause::Where, selection.as_ref())?;
        let Assignments { shared, list } = self.assignments(&target, assignments)?;
        let mut columns = Vec::new();
        if returning.is_some() {
            columns = self.target_row(&target);
            self.level.scope[0] = target.item_over(&columns);
        }
        let rows = self.returning(Command::Update, Plan::unit(), returning.as_deref())?;
        let node = Update {
            table: target.table().clone(),
            input: Box::new(self.finish_from(from, filter).extend(shared)),
            key: target.key.id,
            exclusive: false,
            assignments: list,
            columns: columns.into_iter().enumerate().collect(),
        };
        Ok(Rows { input: Plan::Update(node), ..rows })
    }

    pub(in crate::bind) fn delete(&mut self, delete: &ast::Delete) -> Result<Rows> {
        let ast::Delete {
            delete_token: _,
            optimizer_hints: _,
            tables,
            from,
            using,
            selection,
            returning,
            on_cluster,
            output,
            order_by,
            limit,
            settings,
        } = delete;
        refuse(&[
            (on_cluster.is_some() || settings.is_some(), "ON CLUSTER or SETTINGS"),
            (output.is_some(), "OUTPUT"),
        ])?;
        check_unordered(order_by, limit.as_ref())?;
        let table = match from {
            ast::FromTable::WithFromKeyword(from) if from.len() == 1 && tables.is_empty() => {
                &from[0]
            }
            _ => return Err(error!(SYNTAX_ERROR, "DELETE FROM must name one table")),
        };
        let (target, from) =
            self.joined_target(Command::Delete, table, using.as_deref().unwrap_or_default())?;
        let filter = self.condition(Clause::Where, selection.as_ref())?;
        let rows = self.returning(Command::Delete, Plan::unit(), returning.as_deref())?;
        let input = Box::new(self.finish_from(from, filter));
        let node =
            Delete { table: target.table().clone(), input, key: target.key.id, exclusive: false };
        Ok(Rows { input: Plan::Delete(node), ..rows })
    }

    /// Makes the target the first item in scope, and joins it to the other tables.
    fn joined_target(
        &mut self,
        command: Command,
        table: &ast::TableWithJoins,
        others: &[ast::TableWithJoins],
    ) -> Result<(Target, Plan)> {
        if !table.joins.is_empty() {
            return Err(error!(SYNTAX_ERROR, "syntax error at or near \"JOIN\""));
        }
        let target = self.target_in(command, &table.relation)?;
        self.level.scope.push(Item { barred: true, ..target.item.clone() });
        let plan = self.from(Some(target.rows()), others)?;
        self.level.scope[0].barred = false;
        Ok((target, plan))
    }

    pub(super) fn assignments(
        &mut self,
        target: &Target,
        written: &[ast::Assignment],
    ) -> Result<Assignments> {
        self.in_clause(Clause::Set, |binder| {
            let mut bound = Assignments::default();
            for ast::Assignment { target: columns, value } in written {
                match columns {
                    AssignmentTarget::ColumnName(name) => {
                        binder.assign_one(target, &target.destination(name)?, value, &mut bound)?;
                    }
                    AssignmentTarget::Tuple(names) => {
                        binder.assign_many(target, names, value, &mut bound)?
                    }
                }
            }
            bound.list.sort_by_key(|assignment| assignment.position);
            Ok(bound)
        })
    }

    fn assign_one(
        &mut self,
        target: &Target,
        destination: &Destination,
        written: &ast::Expr,
        bound: &mut Assignments,
    ) -> Result<()> {
        let value = match written {
            _ if sql::is_default(written) => None,
            // Each assignment to an element starts from the result of the one before.
            ast::Expr::BinaryOp { left, op: ast::BinaryOperator::Assignment, right } => {
                let ast::Expr::CompoundFieldAccess { access_chain, .. } = &**left else {
                    return Err(Error::unsupported("this kind of assignment"));
                };
                let earlier = bound.list.iter().position(|it| it.position == destination.index);
                let base = match earlier {
                    Some(earlier) => bound.list.remove(earlier).value,
                    None => target.scan.columns[destination.index].1.expr(),
                };
                self.count_copy(&base)?;
                let expr = self.with_element(base, access_chain, right).at(destination.position)?;
                Some(Operand { expr, position: destination.position })
            }
            _ => Some(self.operand(written)?),
        };
        self.add_assignment(target, destination, value, bound)
    }

    /// `(a, b) = (1, 2)` or `(a, b) = (SELECT ...)`.
    fn assign_many(
        &mut self,
        target: &Target,
        names: &[ast::ObjectName],
        written: &ast::Expr,
        bound: &mut Assignments,
    ) -> Result<()> {
        let values = match written {
            ast::Expr::Tuple(fields) => self.row_values(fields)?,
            ast::Expr::Subquery(query) => {
                let row = self.row_subquery(query)?;
                let column = self.column_for(&row);
                bound.shared.push((column.id, row));
                self.all_fields(&column.expr())?
                    .into_iter()
                    .map(|it| Some(it.expr.into()))
                    .collect()
            }
            _ => {
                return Err(error!(
                    FEATURE_NOT_SUPPORTED,
                    "source for a multiple-column UPDATE item must be a sub-SELECT or ROW() expression"
                )
                .at(start(written)));
            }
        };
        if values.len() != names.len() {
            let error = error!(SYNTAX_ERROR, "number of columns does not match number of values");
            return Err(error.at(start(written)));
        }
        let mut pairs = names.iter().zip(values);
        pairs.try_for_each(|(name, value)| {
            self.add_assignment(target, &target.destination(name)?, value, bound)
        })
    }

    /// `None` is `DEFAULT`.
    fn add_assignment(
        &mut self,
        target: &Target,
        destination: &Destination,
        value: Option<Operand>,
        bound: &mut Assignments,
    ) -> Result<()> {
        let (column, name) = (target.column(destination), &destination.name);
        if bound.list.iter().any(|other| other.position == destination.index) {
            return Err(error!(SYNTAX_ERROR, "multiple assignments to same column \"{name}\""));
        }
        let fixed = |kind: &str| {
            error!(GENERATED_ALWAYS, "column \"{name}\" can only be updated to DEFAULT")
                .with_detail(format!("Column \"{name}\" is {kind}."))
        };
        let value = match value {
            None => column_default(column)?,
            Some(_) if column.generated.is_some() => return Err(fixed("a generated column")),
            Some(_) if column.identity.is_some_and(|identity| identity.always) => {
                return Err(fixed("an identity column defined as GENERATED ALWAYS"));
            }
            Some(value) => self.assign(value, name, (&column.ty, column.typmod))?,
        };
        bound.list.push(Assignment { position: destination.index, value });
        Ok(())
    }
}

fn check_unordered(order_by: &[ast::OrderByExpr], limit: Option<&ast::Expr>) -> Result<()> {
    match (order_by, limit) {
        ([], None) => Ok(()),
        ([], Some(_)) => Err(error!(SYNTAX_ERROR, "syntax error at or near \"LIMIT\"")),
        _ => Err(error!(SYNTAX_ERROR, "syntax error at or near \"ORDER\"")),
    }
}
