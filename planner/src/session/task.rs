//! Statements that act on the transaction alone, and can therefore be run again.

use std::sync::Arc;

use lockstep_catalog::{Deferral, Oid};
use lockstep_tables::{Check, Transaction};
use lockstep_values::{Error, Result, SqlState, Value};

use super::prepared::Prepared;
use super::stream::Stream;
use super::{Context, Tag};
use crate::bind::Names;
use crate::sql::{self, Ddl, Name, UtilityOption};
use crate::{copy, ddl, execute, explain};

pub(super) enum Task {
    Query(Arc<Prepared>),
    ExplainQuery(Arc<Prepared>, Vec<UtilityOption>),
    Ddl(Box<Ddl>),
    ExplainDdl(Box<Ddl>, Vec<UtilityOption>),
    /// No names means all.
    SetConstraints {
        names: Vec<Name>,
        deferred: bool,
    },
    /// A COPY FROM, with the data that the client sent.
    Load(Box<sql::Copy>, Vec<u8>),
}

impl Task {
    /// Everything that it writes has been written when this returns.
    pub(super) fn start(
        &self,
        context: &Arc<Context>,
        transaction: &mut Transaction,
    ) -> Result<Stream> {
        match self {
            Task::Query(prepared) => {
                let plan = prepared.plan(context, transaction)?;
                plan.check_allowed(context)?;
                if plan.writes.is_none() && context.is_alone() {
                    transaction.stop_recording_reads();
                }
                let rows = execute::start(&plan.executable, context, transaction)?;
                Ok(Stream::of_query(rows, &plan, context))
            }
            Task::ExplainQuery(prepared, options) => {
                let options = explain::Options::parse(options)?;
                let plan = prepared.plan(context, transaction)?;
                if options.analyze {
                    plan.check_allowed(context)?;
                }
                let lines = explain::run(&plan.executable, &options, context, transaction)?;
                Ok(explanation(lines, &options, context))
            }
            Task::Ddl(statement) => {
                context.check_writable(&statement.command())?;
                let check = if context.is_alone() { Check::AtCommit } else { Check::Now };
                Ok(Stream::done(
                    Tag::new(ddl::run(statement, context, transaction, check)?),
                    context,
                ))
            }
            Task::ExplainDdl(statement, options) => {
                let options = explain::Options::parse(options)?;
                if options.analyze || options.field().ty != lockstep_values::Type::Text {
                    return Err(Error::unsupported("EXPLAIN of DDL with ANALYZE or a FORMAT"));
                }
                let lines = ddl::explain(statement, context, transaction)?;
                Ok(explanation(lines.into_iter().map(Value::from).collect(), &options, context))
            }
            Task::SetConstraints { names, deferred } => {
                let ids = names.iter().map(|name| constraints_named(name, *deferred, context));
                let ids = ids.collect::<Result<Vec<_>>>()?.concat();
                let ids = (!names.is_empty()).then_some(ids.as_slice());
                transaction.set_constraints(ids, *deferred, &**context)?;
                Ok(Stream::done(Tag::new("SET CONSTRAINTS"), context))
            }
            Task::Load(statement, data) => {
                let mut pieces = data.chunks(64 << 10);
                let mut source = |piece: &mut Vec<u8>| {
                    Ok(pieces.next().map(|next| next.clone_into(piece)).is_some())
                };
                let rows = copy::Loader::new(statement, context)?.load(&mut source, transaction)?;
                Ok(Stream::done(Tag::counting("COPY", rows), context))
            }
        }
    }

    pub(super) fn may_write(&self) -> bool {
        match self {
            Task::Query(prepared) | Task::ExplainQuery(prepared, _) => {
                prepared.last_plan().is_some_and(|plan| plan.writes.is_some())
            }
            Task::Ddl(_) | Task::Load(..) => true,
            Task::ExplainDdl(..) | Task::SetConstraints { .. } => false,
        }
    }

    /// Roughly the memory that it keeps. A syntax tree and a plan take many times their text.
    pub(super) fn size_bytes(&self) -> usize {
        const BYTES_PER_CHARACTER: usize = 16;
        match self {
            Task::Query(prepared) | Task::ExplainQuery(prepared, _) => {
                prepared.text.len() * BYTES_PER_CHARACTER
            }
            Task::Load(_, data) => data.len(),
            Task::Ddl(_) | Task::ExplainDdl(..) | Task::SetConstraints { .. } => size_of::<Ddl>(),
        }
    }
}

fn explanation(lines: Vec<Value>, options: &explain::Options, context: &Arc<Context>) -> Stream {
    let rows = lines.into_iter().map(|line| vec![line]).collect();
    Stream::listed(Arc::new([options.field()]), rows, Tag::new("EXPLAIN"), context)
}

/// All constraints of that name in the first schema that has any.
fn constraints_named(name: &Name, deferring: bool, context: &Context) -> Result<Vec<Oid>> {
    let names = Names::of(context);
    let path = names.schema_of(name)?.map_or_else(|| names.path(), |schema| vec![schema]);
    for namespace in path.into_iter().filter_map(|schema| names.namespace(schema)) {
        let tables = names.schema.dependents(namespace.id).filter_map(|object| object.as_table());
        let constraints = tables.flat_map(|table| &table.constraints);
        let found: Vec<_> = constraints.filter(|constraint| constraint.name == name.name).collect();
        if deferring && found.iter().any(|it| it.deferral == Deferral::NotDeferrable) {
            let message = format!("constraint \"{}\" is not deferrable", name.name);
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        if !found.is_empty() {
            return Ok(found.iter().map(|constraint| constraint.id).collect());
        }
    }
    let message = format!("constraint \"{}\" does not exist", name.name);
    Err(Error::new(SqlState::UNDEFINED_OBJECT, message))
}
