//! A statement that has been parsed and, if it holds a query, planned.

use std::sync::Arc;

use lockstep_catalog::Schema;
use lockstep_tables::Transaction;
use lockstep_values::{Error, Result, SqlState, Type};
use parking_lot::Mutex;
use sqlparser::ast;

use super::client::result_type_changed;
use super::settings::Planning;
use super::{Context, Session, Severity};
use crate::bind::{self, Names};
use crate::execute::{self, Executable};
use crate::plan::{self, Command, Field};
use crate::sql::{CopyDirection, Parsed, Statement};
use crate::{copy, sql};

pub(super) struct Prepared {
    pub text: Arc<str>,
    /// `None` for a text with no statement in it.
    pub statement: Option<Statement>,
    /// Fixed when it is prepared. Every later plan takes the same.
    pub parameters: Vec<Type>,
    /// The plan of the query that the statement is or holds.
    plan: Option<Mutex<Arc<Plan>>>,
    /// Whether the same text will mean the same later, as it does not with the literal `'now'`.
    pub is_reusable: bool,
    /// Whether the client may know its columns before it runs.
    is_described: bool,
}

pub(super) struct Plan {
    pub executable: Arc<Executable>,
    pub command: Command,
    pub fields: Option<Arc<[Field]>>,
    /// What a read-only transaction calls it, if it writes.
    pub writes: Option<&'static str>,
    writes_only_temporary: bool,
    basis: Basis,
}

/// What a plan was made for.
pub(super) struct Basis {
    schema: Schema,
    planning: Arc<Planning>,
}

impl Basis {
    pub(super) fn new(schema: &Schema, planning: &Arc<Planning>) -> Basis {
        Basis { schema: schema.clone(), planning: Arc::clone(planning) }
    }

    pub(super) fn holds(&self, schema: &Schema, planning: &Arc<Planning>) -> bool {
        self.schema.is(schema) && self.planning == *planning
    }
}

impl Plan {
    fn new(
        statement: &Statement,
        declared: &[Type],
        context: &Context,
        transaction: &Transaction,
    ) -> Result<(Plan, Vec<Type>)> {
        let names = Names::of(context);
        let mut bound = match Planned::of(statement) {
            Some(Planned::Query(query)) => bind::statement(query, names, declared)?,
            Some(Planned::Table(table, columns)) => {
                bind::query(&*copy::query_of_table(table, columns, names)?, names, declared)?
            }
            None => return Err(no_query()),
        };
        let parameters = bound.parameters.clone();
        let plan = Plan {
            command: bound.command,
            fields: bound.fields.as_deref().map(Arc::from),
            writes: bound.writes,
            writes_only_temporary: writes_only_temporary(&mut bound.plan, context),
            executable: Arc::new(execute::prepare(bound, context, transaction)?),
            basis: Basis::new(context.schema(), &context.options().planning),
        };
        Ok((plan, parameters))
    }

    pub(super) fn check_allowed(&self, context: &Context) -> Result<()> {
        let command = self.writes.filter(|_| !self.writes_only_temporary);
        command.map_or(Ok(()), |command| context.check_writable(command))
    }

    fn is_current(&self, transaction: &Transaction, planning: &Arc<Planning>) -> bool {
        self.basis.holds(transaction.schema(), planning) && !self.executable.is_stale(transaction)
    }

    fn result_types(&self) -> impl Iterator<Item = (&str, &Type, i32)> {
        self.fields.iter().flat_map(|it| it.iter()).map(|it| (it.name.as_str(), &it.ty, it.typmod))
    }
}

fn writes_only_temporary(root: &mut plan::Plan, context: &Context) -> bool {
    let mut namespaces = Vec::new();
    root.each_node_mut(&mut |node| match node {
        plan::Plan::Insert(insert) => namespaces.push(insert.table.namespace),
        plan::Plan::Update(update) => namespaces.push(update.table.namespace),
        plan::Plan::Delete(delete) => namespaces.push(delete.table.namespace),
        _ => {}
    });
    !namespaces.is_empty() && namespaces.into_iter().all(|id| context.is_temporary(id))
}

/// The part of a statement that has a plan.
enum Planned<'a> {
    Query(&'a ast::Statement),
    Table(&'a sql::Name, &'a [String]),
}

impl Planned<'_> {
    fn of(statement: &Statement) -> Option<Planned<'_>> {
        match statement {
            Statement::Query(query) => Some(Planned::Query(query)),
            Statement::Declare(declare) => Some(Planned::Query(&declare.query)),
            Statement::Explain { statement, .. } => Planned::of(statement),
            Statement::Copy(copy) => match &copy.direction {
                CopyDirection::OutOfQuery(query) => Some(Planned::Query(query)),
                CopyDirection::OutOfTable { table, columns } => {
                    Some(Planned::Table(table, columns))
                }
                CopyDirection::IntoTable { .. } => None,
            },
            _ => None,
        }
    }
}

impl Prepared {
    pub(super) fn empty(text: Arc<str>, parameters: Vec<Type>) -> Prepared {
        Prepared {
            text,
            statement: None,
            parameters,
            plan: None,
            is_reusable: true,
            is_described: true,
        }
    }

    /// For the simple protocol, which describes a query's rows only as it sends them.
    pub(super) fn undescribed(self) -> Arc<Prepared> {
        let is_described = !matches!(self.statement, Some(Statement::Query(_)));
        Arc::new(Prepared { is_described, ..self })
    }

    /// The latest plan, which may be out of date.
    pub(super) fn last_plan(&self) -> Option<Arc<Plan>> {
        self.plan.as_ref().map(|plan| Arc::clone(&plan.lock()))
    }

    pub(super) fn has_plan(&self) -> bool {
        self.plan.is_some()
    }

    pub(super) fn is_current(&self, transaction: &Transaction, planning: &Arc<Planning>) -> bool {
        self.plan.as_ref().is_none_or(|plan| plan.lock().is_current(transaction, planning))
    }

    /// A plan for this transaction's schema. The client decodes rows by the description that it
    /// was given, so a plan whose result would differ is refused.
    pub(super) fn plan(&self, context: &Context, transaction: &Transaction) -> Result<Arc<Plan>> {
        let (statement, plan) =
            self.statement.as_ref().zip(self.plan.as_ref()).ok_or_else(no_query)?;
        let mut plan = plan.lock();
        if !plan.is_current(transaction, &context.options().planning) {
            let (fresh, _) = Plan::new(statement, &self.parameters, context, transaction)?;
            if self.is_described && !fresh.result_types().eq(plan.result_types()) {
                return Err(result_type_changed());
            }
            *plan = Arc::new(fresh);
        }
        Ok(Arc::clone(&plan))
    }
}

impl Session {
    /// A parameter that is not `declared`, or is `Unknown`, is inferred.
    pub(super) fn prepare(
        &mut self,
        statement: Statement,
        text: Arc<str>,
        declared: Vec<Type>,
    ) -> Result<Prepared> {
        self.check_accepts(Some(&statement))?;
        let mut prepared = Prepared::empty(text, declared);
        if Planned::of(&statement).is_some() {
            let context = self.context(Vec::new())?;
            let (plan, parameters) =
                Plan::new(&statement, &prepared.parameters, &context, self.transaction()?)?;
            prepared.plan = Some(Mutex::new(Arc::new(plan)));
            prepared.parameters = parameters;
            prepared.is_reusable = !context.has_read_time();
        }
        Ok(Prepared { statement: Some(statement), ..prepared })
    }

    pub(super) fn parse_text(
        &self,
        text: &str,
        client: &mut dyn super::Client,
    ) -> Result<Vec<Parsed>> {
        let statements = sql::parse(text)?;
        for notice in statements.iter().flat_map(|parsed| &parsed.notices) {
            self.notify(Severity::Notice, &Error::new(SqlState::NAME_TOO_LONG, notice), client);
        }
        Ok(statements)
    }
}

fn no_query() -> Error {
    Error::internal("the statement holds no query")
}
