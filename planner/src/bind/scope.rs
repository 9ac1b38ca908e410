//! Query levels, the relations in their scope, and what a column's name means there.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_values::{Error, Expr, Result, Type};
use sqlparser::ast;

use super::error::{Position, error};
use super::expr::{PendingWindow, record};
use super::names::too_many_dots;
use super::{Binder, Clause};
use crate::plan::{AggregateCall, Column, ColumnId, SetCall};

/// One `SELECT`, `VALUES` or write, while it is being bound.
#[derive(Default)]
pub(super) struct Level {
    pub clause: Clause,
    pub scope: Vec<Item>,
    /// How many leading items of `scope` the present part of `FROM` cannot see.
    pub hidden: usize,
    /// This is a view's outermost level, which sees nothing around it.
    pub isolated: bool,
    pub aggregates: Vec<(Column, AggregateCall)>,
    /// Calls of `GROUPING`, with their arguments.
    pub groupings: Vec<(Column, Vec<Expr>)>,
    pub windows: Vec<PendingWindow>,
    pub named_windows: Vec<(String, ast::WindowSpec)>,
    /// Set-returning calls that no node computes yet, each after those that it reads.
    pub set_calls: Vec<SetCall>,
    /// Columns that are true wherever the columns listed with them are not an outer join's padding.
    pub presences: Vec<(ColumnId, Vec<ColumnId>)>,
    /// Where expressions are compared with each other, the subqueries so far, as written and bound.
    pub shared_subqueries: Option<Vec<(ast::Expr, Expr)>>,
    /// Where columns were named after grouping, for the error if they are not grouped.
    pub mentions: Vec<(ColumnId, Position)>,
}

/// A table, subquery, function or join in `FROM`.
#[derive(Clone)]
pub(super) struct Item {
    /// What qualifies its columns. A join has no name unless it is given one.
    pub name: Option<String>,
    /// The schema and name of the relation, if it is one.
    pub relation: Option<(String, String)>,
    pub columns: Vec<Named>,
    /// Columns that `*` leaves out.
    pub system_columns: Vec<Named>,
    /// False once a join has taken over its columns, which then need qualifying.
    pub offers_columns: bool,
    /// The stored table, whose primary key determines `columns`.
    pub table: Option<Arc<Table>>,
    /// What the table's scan is to give as its key, if `ctid` is mentioned.
    pub key: Option<Column>,
    /// Every column that was made while it was bound.
    pub ids: Range<ColumnId>,
    /// Set aside for [`Level::presences`].
    pub presence: Column,
    /// An outer join may have replaced its row by NULLs.
    pub nullable: bool,
    /// A function with one column, whose name alone stands for that value.
    pub scalar: bool,
    /// In scope for a lateral reference, but not allowed to be its target.
    pub barred: bool,
}

#[derive(Clone)]
pub(super) struct Named {
    pub name: String,
    pub expr: Expr,
}

/// Where an item is: the depth of its level, and its index in that scope.
pub(super) type ItemRef = (usize, usize);

impl Level {
    pub(super) fn visible(&self) -> impl Iterator<Item = (usize, &Item)> {
        self.scope.iter().enumerate().skip(self.hidden)
    }
}

impl Item {
    fn matching<'i>(&'i self, name: &'i str) -> impl Iterator<Item = &'i Expr> {
        let all = self.columns.iter().chain(&self.system_columns);
        all.filter(move |column| column.name == name).map(|column| &column.expr)
    }

    fn is_called(&self, schema: Option<&str>, name: &str) -> bool {
        let unaliased = |schema| {
            self.relation.as_ref().is_some_and(|(within, own)| within == schema && own == name)
        };
        self.name.as_deref() == Some(name) && schema.is_none_or(unaliased)
    }

    fn check_allowed(&self) -> Result<()> {
        match &self.name {
            Some(name) if self.barred => Err(error!(
                INVALID_COLUMN_REFERENCE,
                "invalid reference to FROM-clause entry for table \"{name}\""
            )),
            _ => Ok(()),
        }
    }
}

impl Binder<'_> {
    /// Runs `bind` in a new level within the current one.
    pub(super) fn in_level<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_progress()?;
        self.outer.push(mem::take(&mut self.level));
        let bound = self.nested(bind);
        self.level = self.outer.pop().unwrap_or_default();
        bound
    }

    pub(super) fn in_clause<T>(&mut self, clause: Clause, bind: impl FnOnce(&mut Self) -> T) -> T {
        let before = mem::replace(&mut self.level.clause, clause);
        let bound = bind(self);
        self.level.clause = before;
        bound
    }

    pub(super) fn level_at(&mut self, depth: usize) -> &mut Level {
        self.outer.get_mut(depth).unwrap_or(&mut self.level)
    }

    /// The levels that a name can refer to, innermost first, each with its depth.
    pub(super) fn levels(&self) -> impl Iterator<Item = (usize, &Level)> {
        let outer = self.outer.iter().enumerate().rev();
        let all = std::iter::once((self.outer.len(), &self.level)).chain(outer);
        all.take_while(|(_, level)| !level.isolated)
    }

    fn item(&self, (depth, index): ItemRef) -> &Item {
        &self.outer.get(depth).unwrap_or(&self.level).scope[index]
    }

    /// An item without a name yet, for columns made since `first`.
    pub(super) fn new_item(&mut self, first: ColumnId, columns: Vec<Named>) -> Item {
        let presence = self.new_column(Type::Bool);
        Item {
            name: None,
            relation: None,
            columns,
            system_columns: Vec::new(),
            offers_columns: true,
            table: None,
            key: None,
            ids: first..self.columns.len(),
            presence,
            nullable: false,
            scalar: false,
            barred: false,
        }
    }

    /// `column`, `table.column` or `schema.table.column`; or a table's name, for its whole row.
    pub(super) fn column_reference(&mut self, parts: &[&str], position: Position) -> Result<Expr> {
        if self.level.clause == Clause::Default {
            let message = "cannot use column reference in DEFAULT expression";
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        let expr = match parts {
            [] | [_, _, _, _, _, ..] => return Err(too_many_dots(parts)),
            [name] => match (self.find_column(name)?, self.find_item(None, name)) {
                (Some(expr), _) => expr,
                (None, Ok(Some(item))) => self.whole_row(item),
                (None, _) => return Err(self.missing_column(None, name)),
            },
            [qualifier @ .., name] => self.qualified_column(qualifier, name)?,
        };
        self.mention(&expr, position);
        Ok(expr)
    }

    /// Notes that the text refers to the columns in `expr`.
    pub(super) fn mention(&mut self, expr: &Expr, position: Position) {
        self.needs.note_read(expr);
        expr.walk(&mut |node| {
            self.spent.copied_nodes += 1;
            if let Expr::Column { index, .. } = node {
                self.columns[*index].mentioned = true;
                let level = self.level_at(self.columns[*index].depth);
                if level.clause.follows_grouping() {
                    level.mentions.push((*index, position));
                }
            }
        });
    }

    fn find_column(&self, name: &str) -> Result<Option<Expr>> {
        let mut found = self.levels().map(|(_, level)| column_of_level(level, name));
        found.find_map(Result::transpose).transpose()
    }

    /// Whether the current level's own `FROM` has a column of this name.
    pub(super) fn has_input_column(&self, name: &str) -> Result<bool> {
        Ok(column_of_level(&self.level, name)?.is_some())
    }

    fn qualified_column(&mut self, qualifier: &[&str], name: &str) -> Result<Expr> {
        let item = self.named_item(qualifier)?;
        let found = only(self.item(item).matching(name), name)?
            .cloned()
            .ok_or_else(|| self.missing_column(qualifier.last().copied(), name))?;
        Ok(if found.as_constant().is_some() { self.if_present(item, found) } else { found })
    }

    fn find_item(&self, schema: Option<&str>, name: &str) -> Result<Option<ItemRef>> {
        for (depth, level) in self.levels() {
            let mut called = level.visible().filter(|(_, item)| item.is_called(schema, name));
            let Some((index, item)) = called.next() else { continue };
            if called.next().is_some() {
                return Err(error!(AMBIGUOUS_ALIAS, "table reference \"{name}\" is ambiguous"));
            }
            item.check_allowed()?;
            return Ok(Some((depth, index)));
        }
        Ok(None)
    }

    /// The item that `table`, `schema.table` or `database.schema.table` stands for.
    pub(super) fn named_item(&self, qualifier: &[&str]) -> Result<ItemRef> {
        let (schema, name) = match *qualifier {
            [name] => (None, name),
            [schema, name] => (Some(schema), name),
            [database, schema, name] if self.names.is_database(database) => (Some(schema), name),
            [_, _, _] => return Err(Error::unsupported("a reference to another database")),
            _ => return Err(too_many_dots(qualifier)),
        };
        let schema = schema.map(|name| self.names.namespace(name).map_or(name, |real| &real.name));
        self.find_item(schema, name)?.ok_or_else(|| self.missing_item(name))
    }

    /// What `table.*` expands to.
    pub(super) fn item_columns(&self, item: ItemRef) -> Vec<Named> {
        self.item(item).columns.clone()
    }

    pub(super) fn whole_row(&mut self, at: ItemRef) -> Expr {
        match self.item(at) {
            Item { scalar: true, columns, .. } if columns.len() == 1 => columns[0].expr.clone(),
            item => self.if_present(at, record(item.columns.clone())),
        }
    }

    /// `value`, or NULL where an outer join found no row of the item.
    fn if_present(&mut self, at: ItemRef, value: Expr) -> Expr {
        let item = self.item(at);
        if !item.nullable {
            return value;
        }
        let presence = item.presence.clone();
        let columns = item.columns.iter().flat_map(|column| column.expr.columns()).collect();
        let presences = &mut self.level_at(at.0).presences;
        if presences.iter().all(|(id, _)| *id != presence.id) {
            presences.push((presence.id, columns));
        }
        let otherwise = Box::new(Expr::null(value.ty().clone()));
        Expr::Case { operand: None, branches: vec![(presence.expr(), value)], otherwise }
    }
}

fn column_of_level(level: &Level, name: &str) -> Result<Option<Expr>> {
    let items = level.visible().map(|(_, item)| item).filter(|item| item.offers_columns);
    let found = items.flat_map(|item| item.matching(name).map(move |expr| (item, expr)));
    let Some((item, expr)) = only(found, name)? else { return Ok(None) };
    item.check_allowed()?;
    Ok(Some(expr.clone()))
}

fn only<T>(mut found: impl Iterator<Item = T>, name: &str) -> Result<Option<T>> {
    match (found.next(), found.next()) {
        (first, None) => Ok(first),
        _ => Err(error!(AMBIGUOUS_COLUMN, "column reference \"{name}\" is ambiguous")),
    }
}
