//! Schema changes.
//!
//! For `ALTER TABLE t ADD UNIQUE (a)`, an [`Editor`] finds `t` in a copy of the transaction's
//! schema, makes PostgreSQL's checks, and adds an index and a constraint under new ids and the
//! name `t_a_key`. [`run`] then hands the copy to the transaction. States, backfills and validation
//! all follow from comparing the two schemas, and none of them is decided here.

mod access;
mod comment;
mod containers;
mod dependency;
mod drop;
mod editor;
mod enums;
mod naming;
mod rename;
mod sequence;
mod table;
mod view;

use std::sync::Arc;

use lockstep_catalog::Oid;
use lockstep_tables::{Check, Transaction};
use lockstep_values::Result;

pub(crate) use self::containers::PUBLIC_SCHEMA_COMMENT;
use self::dependency::Item;
use self::editor::Backing;
pub(crate) use self::editor::Editor;
pub(crate) use self::sequence::integer_range;
use crate::bind::{self, Names};
use crate::session::Context;
use crate::sql::ddl::{CreateTableAs, Ddl, OnCommit};
use crate::{execute, schema_file};

/// Makes the change in `transaction`, and returns the command tag. `check` says when stored rows
/// are first checked against new constraints.
pub(crate) fn run(
    ddl: &Ddl,
    context: &Arc<Context>,
    transaction: &mut Transaction,
    check: Check,
) -> Result<String> {
    let created = edit(context, transaction, check, |editor| editor.apply(ddl))?;
    if let (Some(table), Some(action)) = (created, ddl.on_commit()) {
        context.on_commit(table, action);
    }
    match (ddl, created) {
        (Ddl::CreateTableAs(create), Some(table)) if create.with_data => {
            fill(create, table, context, transaction).map(|rows| format!("SELECT {rows}"))
        }
        _ => Ok(ddl.command()),
    }
}

/// The versions and reorganizations that the change would take. It leaves no trace.
pub(crate) fn explain(
    ddl: &Ddl,
    context: &Arc<Context>,
    transaction: &mut Transaction,
) -> Result<Vec<String>> {
    let before = transaction.savepoint();
    let edited = edit(context, transaction, Check::AtCommit, |editor| editor.apply(ddl));
    let steps = edited.and_then(|_| transaction.explain_change());
    transaction.rollback_to(&before);
    steps
}

/// Drops or empties temporary tables as their ON COMMIT says, and forgets those that are gone.
pub(crate) fn end_transaction(
    tables: &mut Vec<(Oid, OnCommit)>,
    context: &Arc<Context>,
    transaction: &mut Transaction,
) -> Result<()> {
    tables.retain(|(id, _)| transaction.schema().table(*id).is_some());
    edit(context, transaction, Check::AtCommit, |editor| {
        for &(id, action) in tables.iter() {
            match action {
                OnCommit::Drop => editor.drop_items(vec![Item::Object(id)], true)?,
                OnCommit::DeleteRows => editor.empty_table(id)?,
                OnCommit::PreserveRows => {}
            }
        }
        editor.notices.clear();
        Ok(())
    })
}

/// Lets `change` edit the transaction's schema. Its notices are sent even if it fails.
fn edit<T>(
    context: &Context,
    transaction: &mut Transaction,
    check: Check,
    change: impl FnOnce(&mut Editor) -> Result<T>,
) -> Result<T> {
    let before = transaction.schema().clone();
    let names = Names { schema: &before, ..Names::of(context) };
    let mut editor = Editor::new(context, names, Backing::Transaction(transaction));
    let outcome = change(&mut editor);
    editor.notices.drain(..).for_each(|notice| context.notice(notice));
    outcome.and_then(|outcome| editor.settle(check).map(|()| outcome))
}

/// Stores the rows of CREATE TABLE AS, and counts them.
fn fill(
    create: &CreateTableAs,
    table: Oid,
    context: &Arc<Context>,
    transaction: &mut Transaction,
) -> Result<u64> {
    let Some(table) = transaction.schema().table(table).cloned() else { return Ok(0) };
    let insert = bind::insert_into(table, bind::query(&create.query, Names::of(context), &[])?);
    let executable = Arc::new(execute::prepare(insert, context, transaction)?);
    Ok(execute::start(&executable, context, transaction)?.affected())
}

impl Editor<'_> {
    /// As [`Editor::apply`], but a failure leaves the schema as it was.
    pub(crate) fn attempt(&mut self, ddl: &Ddl) -> Result<()> {
        let before = self.schema.clone();
        self.apply(ddl).map(drop).inspect_err(|_| self.schema = before)
    }

    /// Returns the id of the table that the statement creates, if it creates one.
    pub(crate) fn apply(&mut self, ddl: &Ddl) -> Result<Option<Oid>> {
        match ddl {
            Ddl::CreateTable(create) => return self.create_table(create),
            Ddl::CreateTableAs(create) => return self.create_table_as(create),
            Ddl::CreateDatabase { name, options } => self.create_database(name, options),
            Ddl::DropDatabase { name, if_exists, force } => {
                self.drop_database(name, *if_exists, *force)
            }
            Ddl::CreateSchema { name, if_not_exists, owner } => {
                self.create_schema(name, *if_not_exists, owner.as_ref())
            }
            Ddl::CreateIndex(create) => self.create_index(create),
            Ddl::CreateSequence(create) => self.create_sequence(create),
            Ddl::CreateView(create) => self.create_view(create),
            Ddl::CreateEnum { name, labels } => self.create_enum(name, labels),
            Ddl::AlterTable(alter) => self.alter_table(alter),
            Ddl::AlterSequence { name, if_exists, options } => {
                self.alter_sequence(name, *if_exists, options)
            }
            Ddl::AlterEnum { name, change } => self.alter_enum(name, change),
            Ddl::AlterObject { kind, name, if_exists, change } => {
                self.alter_object(*kind, name, *if_exists, change)
            }
            Ddl::Drop(drop) => self.drop_objects(drop),
            Ddl::Truncate { tables, restart_identity, cascade } => {
                self.truncate(tables, *restart_identity, *cascade)
            }
            Ddl::ApplySchema { file, expected } => {
                schema_file::apply(self, file, expected.as_deref())
            }
            Ddl::Access(change) => self.change_access(change),
            Ddl::Comment { target, text } => self.comment(target, text.clone()),
        }
        .map(|()| None)
    }
}
