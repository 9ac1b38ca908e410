//! Schema files: a database's whole schema as plain SQL (F1 §4.2).
//!
//! `load` runs a file's statements against an empty schema. An `outline` describes a schema by
//! names and SQL text alone, so that two can be compared, and written out as a `dump`. `migrate`
//! writes the DDL that leads from the database's outline to the file's, and runs it in one
//! [`Editor`], which makes it one schema change.

mod dump;
mod load;
mod migrate;
mod outline;

use lockstep_values::function::{self, Registry};
use lockstep_values::{Call, Expr, Result, Type, Value};

use self::dump::dump;
use self::migrate::migrate;
use self::outline::Outline;
use crate::bind::{Names, error};
use crate::ddl::Editor;
use crate::session::Context;

pub(crate) fn register(registry: &mut Registry) {
    let columns = function::columns(&[("statement", Type::Text), ("destroys", Type::Text)]);
    registry.scalar("schema_dump", [], Type::Text, schema_dump).stable().in_schema("lockstep");
    registry
        .set("schema_changes", [Type::Text], columns, schema_changes)
        .stable()
        .in_schema("lockstep");
}

fn schema_dump(call: &Call) -> Result<Value> {
    let names = Names::of(Context::of(call.env)?);
    names.authority().require_owner(names.database)?;
    Ok(Value::text(dump(&Outline::of(names)?)))
}

fn schema_changes(call: &Call) -> Result<function::Rows> {
    let context = Context::of(call.env)?;
    context.authority().require_owner(context.authority().database)?;
    let changes = migrate(&mut Editor::draft(context, Names::of(context)), call.str(0)?)?;
    function::rows(changes.into_iter().map(|change| {
        let destroys = change.destroys.map_or(Value::Null, Value::text);
        Value::Record([Value::text(change.statement), destroys].into())
    }))
}

/// `APPLY SCHEMA`. `expected` is the MD5 of the dump that the database must still have.
pub(crate) fn apply(editor: &mut Editor, file: &str, expected: Option<&str>) -> Result<()> {
    editor.names().authority().require_owner(editor.names().database)?;
    let before = editor.schema.clone();
    if let Some(expected) = expected {
        let names = editor.names();
        let dump = Expr::constant(Value::text(dump(&Outline::of(names)?)), Type::Text);
        if Expr::call("md5", vec![dump], &names)?.eval_constant(&names)? != Value::text(expected) {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "the schema has changed since the plan was made"
            )
            .with_hint("Nothing was applied. Plan again."));
        }
    }
    migrate(editor, file)?;
    editor.restore_view_access(&before)
}
