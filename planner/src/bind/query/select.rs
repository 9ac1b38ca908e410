//! `SELECT`: its clauses, in the order in which PostgreSQL reports their errors, and select lists.

use lockstep_values::{Error, Expr, Result};
use sqlparser::ast::{self, SelectItem, SelectItemQualifiedWildcardKind as Wildcard};

use super::order::SelectList;
use super::stages::Stages;
use super::{Rows, Tail, Target};
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, Position, error, name_position, refuse, start};
use crate::bind::limits::check_entries;
use crate::bind::names::parts;
use crate::bind::scope::Named;
use crate::bind::{Binder, Clause, column_name};
use crate::plan::Plan;
use crate::sql;

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &ast::Select, tail: &Tail<'_>) -> Result<Rows> {
        check_dialect(select)?;
        let from = self.from(None, &select.from)?;
        self.define_windows(&select.named_window)?;
        let is_grouped = select.group_by != ast::GroupByExpr::Expressions(Vec::new(), Vec::new());
        self.level.shared_subqueries = (is_grouped || select.distinct.is_some()).then(Vec::new);
        let mut list = SelectList { targets: self.targets(&select.projection)? };
        let filter = self.condition(Clause::Where, select.selection.as_ref())?;
        let having = self.condition(Clause::Having, select.having.as_ref())?;
        let order_by = self.order_by(tail.order_by, &mut list)?;
        let grouping = self.group_by(&select.group_by, &mut list)?;
        let distinct = self.distinct(select.distinct.as_ref(), tail, &order_by, &mut list)?;
        let limit = self.limit(tail, &order_by)?;
        let mut stages =
            Stages { grouping, having, order_by, distinct, limit, targets: list.targets };
        let mut plan = self.finish_from(from, filter);
        self.lock(&mut plan, &tail.locks, &stages)?;
        plan = self.aggregation(plan, &mut stages)?;
        Ok(self.after_aggregation(plan, stages))
    }

    /// Completes the `FROM` clause, now that no more of the level can refer to it, and filters it.
    pub(in crate::bind) fn finish_from(&mut self, mut from: Plan, filter: Option<Expr>) -> Plan {
        self.mark_keys(&mut from);
        self.mark_presences(&mut from);
        match filter {
            Some(predicate) => from.filter(predicate),
            None => from,
        }
    }

    /// Binds the list of `SELECT` or `RETURNING`.
    pub(in crate::bind) fn targets(&mut self, items: &[SelectItem]) -> Result<Vec<Target>> {
        let mut list = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(ast::Expr::QualifiedWildcard(table, _))
                | SelectItem::ExprWithAlias {
                    expr: ast::Expr::QualifiedWildcard(table, _), ..
                } => {
                    self.expand_table(table, &mut list)?;
                }
                SelectItem::UnnamedExpr(written) => {
                    let value = self.operand(written)?;
                    list.push(Target { name: self.target_name(written, &value.expr), value });
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    list.push(Target { name: alias.value.clone(), value: self.operand(expr)? });
                }
                SelectItem::Wildcard(options) => {
                    let position = wildcard_position(options)?;
                    self.expand(self.visible_columns().at(position)?, position, &mut list);
                }
                SelectItem::QualifiedWildcard(qualifier, options) => {
                    wildcard_position(options)?;
                    self.expand_qualified(qualifier, &mut list)?;
                }
                SelectItem::ExprWithAliases { .. } => {
                    return Err(Error::unsupported("several aliases for one column"));
                }
            }
            check_entries("target lists", list.len())?;
        }
        Ok(list)
    }

    /// A subquery is named after its column, which only binding reveals if it is written as `*`.
    fn target_name(&self, written: &ast::Expr, bound: &Expr) -> String {
        match (column_name(written), written, bound) {
            (name, ast::Expr::Subquery(_), Expr::Subquery { id, .. }) if name == "?column?" => {
                let columns = self.subqueries[*id].plan.columns();
                columns.first().map_or(name, |column| self.columns[column.id].label.name.clone())
            }
            (name, ..) => name,
        }
    }

    fn visible_columns(&self) -> Result<Vec<Named>> {
        let mut items = self.level.scope.iter().filter(|item| item.offers_columns).peekable();
        if items.peek().is_none() {
            return Err(error!(SYNTAX_ERROR, "SELECT * with no tables specified is not valid"));
        }
        Ok(items.flat_map(|item| item.columns.iter().cloned()).collect())
    }

    fn expand_qualified(&mut self, qualifier: &Wildcard, list: &mut Vec<Target>) -> Result<()> {
        match qualifier {
            Wildcard::ObjectName(table) => self.expand_table(table, list),
            Wildcard::Expr(written) => {
                let row = self.value(written)?;
                let fields = self.all_fields(&row).at(start(written))?;
                self.expand(fields, start(written), list);
                Ok(())
            }
        }
    }

    fn expand_table(&mut self, table: &ast::ObjectName, list: &mut Vec<Target>) -> Result<()> {
        let position = name_position(table);
        let item = self.named_item(&parts(table)).at(position)?;
        self.expand(self.item_columns(item), position, list);
        Ok(())
    }

    fn expand(&mut self, columns: Vec<Named>, position: Position, list: &mut Vec<Target>) {
        for Named { name, expr } in columns {
            self.mention(&expr, position);
            list.push(Target { name, value: Operand { expr, position } });
        }
    }
}

fn wildcard_position(options: &ast::WildcardAdditionalOptions) -> Result<Position> {
    let is_plain = *options == ast::WildcardAdditionalOptions::default();
    refuse(&[(!is_plain, "an option after *")])?;
    Ok(sql::position(options.wildcard_token.0.span))
}

fn check_dialect(select: &ast::Select) -> Result<()> {
    let ast::Select {
        select_token: _,
        optimizer_hints: _,
        distinct: _,
        projection: _,
        from: _,
        selection: _,
        group_by: _,
        having: _,
        named_window: _,
        top_before_distinct: _,
        window_before_qualify: _,
        select_modifiers,
        top,
        exclude,
        into,
        lateral_views,
        prewhere,
        connect_by,
        cluster_by,
        distribute_by,
        sort_by,
        qualify,
        value_table_mode,
        flavor,
    } = select;
    if into.is_some() {
        return Err(error!(SYNTAX_ERROR, "SELECT ... INTO is not allowed here"));
    }
    refuse(&[
        (select_modifiers.is_some() || value_table_mode.is_some(), "a modifier after SELECT"),
        (top.is_some(), "TOP"),
        (exclude.is_some(), "EXCLUDE"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (!cluster_by.is_empty() || !distribute_by.is_empty(), "CLUSTER BY or DISTRIBUTE BY"),
        (!sort_by.is_empty(), "SORT BY"),
        (qualify.is_some(), "QUALIFY"),
        (*flavor != ast::SelectFlavor::Standard, "FROM before SELECT"),
    ])
}
