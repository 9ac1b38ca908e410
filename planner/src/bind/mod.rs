//! Parsed SQL to typed plans, by PostgreSQL's rules for names, types and overloads.
//!
//! For `SELECT name, count(*) FROM shop GROUP BY 1`, [`query`] opens a level and puts `shop` in
//! its `scope`. `expr` turns `name` into the scan's column, and `count(*)` into a new column that
//! the level remembers to compute. When every clause is bound, the level's aggregates, windows and
//! set-returning calls become plan nodes, and the select list is checked against the grouping.
//!
//! A reference to an outer level is at first an ordinary column that no node below makes. It
//! becomes an argument when the subquery around it is closed.

mod clause;
mod coerce;
mod column_name;
mod columns;
mod error;
mod expr;
mod limits;
mod missing;
mod names;
mod needs;
mod query;
mod scope;
mod stored;
mod view;
mod write;

use std::sync::Arc;

use lockstep_catalog::{Table, View, ViewSource};
use lockstep_values::{Error, Result, SqlState, Type};
use sqlparser::ast;

pub(crate) use self::clause::Clause;
pub(crate) use self::column_name::column_name;
use self::columns::ColumnInfo;
pub(crate) use self::error::error;
pub(crate) use self::expr::check_collation;
use self::limits::Spent;
pub(crate) use self::names::{Names, Relation};
use self::needs::Needs;
use self::query::{CommonTable, Rows};
use self::scope::Level;
pub(crate) use self::stored::{assign, stored};
pub(crate) use self::view::{BoundView, view};
pub(crate) use self::write::column_default;
use crate::plan::{Command, Field, Insert, Plan, Statement, Subquery};

/// Binds a query or a write. A parameter that is not `declared`, or is `Unknown`, is inferred.
pub(crate) fn statement(
    statement: &ast::Statement,
    names: Names<'_>,
    declared: &[Type],
) -> Result<Statement> {
    let mut binder = Binder::new(names, Some(declared));
    let rows = binder.statement(statement)?;
    binder.finish(rows)
}

/// As [`statement`], for a query.
pub(crate) fn query(query: &ast::Query, names: Names<'_>, declared: &[Type]) -> Result<Statement> {
    let mut binder = Binder::new(names, Some(declared));
    let rows = binder.query(query)?;
    binder.finish(rows)
}

/// Makes a query store its rows in `table`, whose columns are exactly the query's.
pub(crate) fn insert_into(table: Arc<Table>, mut query: Statement) -> Statement {
    let columns = table.columns.iter().map(|column| query.new_column(column.ty.clone())).collect();
    let insert = Insert { table, input: query.plan.take(), on_conflict: None, columns };
    let plan = Plan::Insert(Box::new(insert)).project(Vec::new());
    Statement { command: Command::Insert, plan, fields: None, writes: Some("INSERT"), ..query }
}

/// The state of binding one statement.
struct Binder<'a> {
    names: Names<'a>,
    /// The innermost query being bound.
    level: Level,
    /// The queries around it, outermost first.
    outer: Vec<Level>,
    /// The common table expressions in scope, innermost last.
    ctes: Vec<CommonTable>,
    /// Indexed by column id.
    columns: Vec<ColumnInfo>,
    /// `None` where the text may have no parameters.
    parameters: Option<Vec<Type>>,
    subqueries: Vec<Subquery>,
    /// The views being expanded, innermost last.
    views: Vec<&'a View>,
    /// While a view is being defined, the objects that its text names.
    sources: Option<Vec<ViewSource>>,
    writes: Option<&'static str>,
    needs: Needs,
    /// The present nesting of subqueries within expressions.
    subquery_depth: usize,
    /// How many ids have been given to common table expressions.
    cte_count: usize,
    /// References so far to common table expressions whose rows depend on an outer row.
    varying_scans: usize,
    spent: Spent,
}

impl<'a> Binder<'a> {
    fn new(names: Names<'a>, parameters: Option<&[Type]>) -> Self {
        Binder {
            names,
            level: Level::default(),
            outer: Vec::new(),
            ctes: Vec::new(),
            columns: Vec::new(),
            parameters: parameters.map(<[Type]>::to_vec),
            subqueries: Vec::new(),
            views: Vec::new(),
            sources: None,
            writes: None,
            needs: Needs::default(),
            subquery_depth: 0,
            cte_count: 0,
            varying_scans: 0,
            spent: Spent::default(),
        }
    }

    fn statement(&mut self, statement: &ast::Statement) -> Result<Rows> {
        match statement {
            ast::Statement::Query(query) => self.query(query),
            ast::Statement::Insert(insert) => self.in_level(|binder| binder.insert(insert)),
            ast::Statement::Update(update) => self.in_level(|binder| binder.update(update)),
            ast::Statement::Delete(delete) => self.in_level(|binder| binder.delete(delete)),
            ast::Statement::Merge(merge) => self.in_level(|binder| binder.merge(merge)),
            _ => Err(Error::unsupported("this kind of statement")),
        }
    }

    fn finish(mut self, rows: Rows) -> Result<Statement> {
        let (command, returns_rows) = (rows.command, rows.returns_rows);
        let (plan, outputs) = self.project(rows)?;
        let fields = returns_rows.then(|| self.fields(outputs));
        let parameters = self.parameters.unwrap_or_default();
        if let Some(index) = parameters.iter().position(|ty| *ty == Type::Unknown) {
            let message = format!("could not determine data type of parameter ${}", index + 1);
            return Err(Error::new(SqlState::INDETERMINATE_DATATYPE, message));
        }
        Ok(Statement {
            command,
            plan,
            fields,
            parameters,
            subqueries: self.subqueries,
            labels: self.columns.into_iter().map(|column| column.label).collect(),
            writes: self.writes,
            needs: self.needs.finish(),
        })
    }

    fn fields(&self, outputs: Vec<query::Output>) -> Vec<Field> {
        let describe = |output: query::Output| {
            let ColumnInfo { typmod, origin, .. } = self.columns[output.column.id];
            Field { name: output.name, ty: output.column.ty, typmod, origin }
        };
        outputs.into_iter().map(describe).collect()
    }
}
