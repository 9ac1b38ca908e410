//! The `FROM` clause: each entry gives a plan and puts items in the level's scope.

use std::mem;

use lockstep_values::{Error, Expr, Result};
use sqlparser::ast::{self, TableFactor};

use super::Output;
use crate::bind::error::{error, refuse, too_complex};
use crate::bind::names::qualified_name;
use crate::bind::scope::Item;
use crate::bind::{Binder, Clause};
use crate::plan::{ColumnId, JoinKind, Label, Plan};

/// Each entry adds to the height of the plan.
const MAX_ITEMS: usize = 1_000;

impl Binder<'_> {
    /// Joins the entries to each other, and to `plan` if there is one already.
    pub(in crate::bind) fn from(
        &mut self,
        mut plan: Option<Plan>,
        entries: &[ast::TableWithJoins],
    ) -> Result<Plan> {
        for entry in entries {
            let (start, first) = (self.level.scope.len(), self.columns.len());
            let right = self.joined_tables(entry)?;
            self.check_distinct_names(0, start)?;
            plan = Some(match plan {
                Some(left) => self.join_plans(JoinKind::Inner, left, (right, first), None),
                None => right,
            });
        }
        Ok(plan.unwrap_or_else(Plan::unit))
    }

    /// Refuses a name that the items from `start` up to `middle` share with those after them.
    pub(in crate::bind) fn check_distinct_names(&self, start: usize, middle: usize) -> Result<()> {
        let (left, right) = self.level.scope[start..].split_at(middle - start);
        for item in right {
            let clashes = |other: &Item| other.name == item.name && !are_namesakes(item, other);
            if let Some(name) = item.name.as_ref().filter(|_| left.iter().any(clashes)) {
                return Err(error!(
                    DUPLICATE_ALIAS,
                    "table name \"{name}\" specified more than once"
                ));
            }
        }
        Ok(())
    }

    pub(in crate::bind) fn table_factor(&mut self, factor: &TableFactor) -> Result<Plan> {
        self.check_progress()?;
        if self.level.scope.len() >= MAX_ITEMS {
            return Err(too_complex("too many tables in one FROM clause"));
        }
        let (plan, item) = match factor {
            TableFactor::NestedJoin { table_with_joins, alias } => {
                return self.nested(|binder| binder.nested_join(table_with_joins, alias.as_ref()));
            }
            TableFactor::Table { name, args: None, .. } => {
                self.named_relation(&qualified_name(name)?)?
            }
            TableFactor::Table { name, args: Some(args), with_ordinality, .. } => {
                refuse(&[(args.settings.is_some(), "SETTINGS")])?;
                return self.table_function(name, &args.args, *with_ordinality, alias_of(factor)?);
            }
            TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => {
                return self.table_function(name, args, *with_ordinality, alias.as_ref());
            }
            TableFactor::Derived { lateral, subquery, .. } => self.derived(subquery, *lateral)?,
            _ => return Err(Error::unsupported("this kind of entry in FROM")),
        };
        self.enter(plan, item, alias_of(factor)?)
    }

    /// Puts an item in scope under its alias.
    pub(in crate::bind) fn enter(
        &mut self,
        mut plan: Plan,
        mut item: Item,
        alias: Option<&ast::TableAlias>,
    ) -> Result<Plan> {
        if let Some(alias) = alias {
            apply_alias(&mut item, alias)?;
        }
        let relation = item.name.clone().unwrap_or_default();
        for column in &item.columns {
            if let Expr::Column { index, .. } = column.expr {
                self.columns[index].label =
                    Label { relation: relation.clone(), name: column.name.clone() };
            }
        }
        match &mut plan {
            Plan::Scan(scan) => scan.alias = relation,
            Plan::System { alias, .. } => *alias = relation,
            _ => {}
        }
        self.level.scope.push(item);
        Ok(plan)
    }

    fn derived(&mut self, query: &ast::Query, lateral: bool) -> Result<(Plan, Item)> {
        let first = self.columns.len();
        let hidden = if lateral { 0 } else { self.level.scope.len() };
        let rows = self.hiding(hidden, Clause::FromSubquery, |binder| binder.query(query))?;
        let (plan, outputs) = self.project(rows)?;
        Ok((plan, self.item_of(first, &outputs)))
    }

    pub(super) fn item_of(&mut self, first: ColumnId, outputs: &[Output]) -> Item {
        self.new_item(first, outputs.iter().map(Output::named).collect())
    }

    /// Binds a part of `FROM` that cannot see the first `hidden` items.
    pub(super) fn hiding<T>(
        &mut self,
        hidden: usize,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let before = mem::replace(&mut self.level.hidden, hidden);
        let bound = self.in_clause(clause, bind);
        self.level.hidden = before;
        bound
    }

    /// Adds each of [`Level::presences`](crate::bind::scope::Level) below the outer joins that pad it.
    pub(super) fn mark_presences(&mut self, from: &mut Plan) {
        for (presence, columns) in mem::take(&mut self.level.presences) {
            let source = smallest_with(from, &columns);
            *source = source.take().extend(vec![(presence, Expr::boolean(true))]);
        }
    }
}

/// The lowest of the joined plans that gives all of `columns`.
fn smallest_with<'p>(mut plan: &'p mut Plan, columns: &[ColumnId]) -> &'p mut Plan {
    let gives_all = |side: &&Plan| {
        let given = side.columns();
        columns.iter().all(|id| given.iter().any(|column| column.id == *id))
    };
    while matches!(plan, Plan::Join(_) | Plan::Lateral(_)) {
        let Some(side) = plan.inputs().iter().rposition(gives_all) else { break };
        plan = plan.inputs_mut().swap_remove(side);
    }
    plan
}

/// Tables of one name in different schemas may meet without aliases.
fn are_namesakes(one: &Item, other: &Item) -> bool {
    let is_unaliased =
        |item: &Item| item.relation.as_ref().map(|(_, name)| name) == item.name.as_ref();
    is_unaliased(one) && is_unaliased(other) && one.relation != other.relation
}

pub(super) fn apply_alias(item: &mut Item, alias: &ast::TableAlias) -> Result<()> {
    let ast::TableAlias { explicit: _, name, columns, at } = alias;
    refuse(&[(at.is_some(), "AT in an alias")])?;
    if columns.len() > item.columns.len() {
        let (name, available, specified) = (&name.value, item.columns.len(), columns.len());
        return Err(error!(
            INVALID_COLUMN_REFERENCE,
            "table \"{name}\" has {available} columns available but {specified} columns specified"
        ));
    }
    if !name.value.is_empty() {
        item.name = Some(name.value.clone());
    }
    for (column, written) in item.columns.iter_mut().zip(columns) {
        column.name.clone_from(&written.name.value);
    }
    Ok(())
}

/// The alias of a table or a subquery, having refused what other dialects allow around them.
pub(in crate::bind) fn alias_of(factor: &TableFactor) -> Result<Option<&ast::TableAlias>> {
    let (alias, sample, is_function) = match factor {
        TableFactor::Table {
            name: _,
            alias,
            args,
            with_hints,
            version,
            with_ordinality,
            partitions,
            json_path,
            sample,
            index_directives,
            // No table has descendants.
            inheritance: _,
        } => {
            refuse(&[
                (!with_hints.is_empty() || !index_directives.is_empty(), "a table hint"),
                (version.is_some(), "a table version"),
                (*with_ordinality && args.is_none(), "WITH ORDINALITY on a table"),
                (!partitions.is_empty(), "PARTITION"),
                (json_path.is_some(), "a path after a table"),
            ])?;
            (alias, sample, args.is_some())
        }
        TableFactor::Derived { alias, sample, .. } => (alias, sample, false),
        _ => return Err(Error::unsupported("this kind of entry in FROM")),
    };
    refuse(&[(sample.is_some(), "TABLESAMPLE")])?;
    let mut columns = alias.iter().flat_map(|alias| &alias.columns);
    if !is_function && columns.any(|column| column.data_type.is_some()) {
        return Err(error!(SYNTAX_ERROR, "only a function can have a column definition list"));
    }
    Ok(alias.as_ref())
}
