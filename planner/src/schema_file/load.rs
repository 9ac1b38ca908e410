//! Reads a schema file, whose statements may come in any order.

use lockstep_catalog::{Access, FIRST_ID, Namespace, Object, Role, Schema};
use lockstep_values::{Env, Error, Result, SqlState};

use super::outline::Outline;
use crate::bind::{Names, error};
use crate::ddl::Editor;
use crate::session::Context;
use crate::sql::ddl::{
    AlterTable, Constraint, ConstraintKind, CreateTable, Ddl, EnumChange, NewTable, ObjectChange,
    ObjectKind, SequenceOption, TableAction, TableElement,
};
use crate::sql::{self, Parsed, Statement};

/// The schema that a file describes.
pub(super) struct SchemaFile {
    pub outline: Outline,
    /// Its RENAME and SET SCHEMA statements, which say what its objects were called before.
    pub renames: Vec<(String, Ddl)>,
}

/// A statement, or a part of one that may have to wait for another.
struct Definition {
    ddl: Ddl,
    /// Where the statement starts in the file.
    position: usize,
}

/// Where unqualified names in a file are, whatever the session's search path.
pub(super) fn search_path() -> [String; 1] {
    ["public".to_owned()]
}

pub(super) fn load(text: &str, context: &Context, names: Names<'_>) -> Result<SchemaFile> {
    let (mut definitions, mut renames) = (Vec::new(), Vec::new());
    for parsed in sql::parse(text).map_err(|error| locate(&error, text, 1))? {
        let Parsed { statement, position, text: written, .. } = parsed;
        match statement {
            Statement::Ddl(ddl) if is_rename(&ddl) => renames.push((written, *ddl)),
            Statement::Ddl(ddl) if rank(&ddl).is_some() => {
                definitions.extend(split(*ddl).into_iter().map(|ddl| Definition { ddl, position }));
            }
            _ => return Err(locate(&not_a_definition(), text, position)),
        }
    }
    definitions.sort_by_key(|definition| rank(&definition.ddl));

    let (schema, search_path) = (empty_database(names), search_path());
    let names = Names { schema: &schema, search_path: &search_path, ..names };
    let mut editor = Editor::draft(context, names);
    define_all(&mut editor, definitions, text)?;
    check_owners(editor.names())?;
    Ok(SchemaFile { outline: Outline::of(editor.names())?, renames })
}

/// A migration leaves owners alone, so a file may name only the one that new objects get.
fn check_owners(names: Names<'_>) -> Result<()> {
    let is_usual = |it: &Object| [names.role, Role::DATABASE_OWNER].contains(&it.access().owner);
    if names.schema.contents(names.database).all(is_usual) {
        return Ok(());
    }
    Err(Error::unsupported("an owner other than the current role in a schema file")
        .with_hint("Set owners and privileges with statements of their own."))
}

fn not_a_definition() -> Error {
    error!(FEATURE_NOT_SUPPORTED, "this statement does not belong in a schema file").with_hint(
        "A schema file has CREATE, ALTER and COMMENT statements for permanent objects. \
         To drop an object, leave it out.",
    )
}

fn is_rename(ddl: &Ddl) -> bool {
    use TableAction::{RenameColumn, RenameConstraint};
    match ddl {
        Ddl::AlterObject { kind: ObjectKind::Database, .. } => false,
        Ddl::AlterObject { change, .. } => !matches!(change, ObjectChange::Owner(_)),
        Ddl::AlterEnum { change, .. } => matches!(change, EnumChange::Rename { .. }),
        Ddl::AlterTable(alter) => {
            matches!(alter.actions[..], [RenameColumn { .. } | RenameConstraint { .. }])
        }
        _ => false,
    }
}

/// The order in which definitions are tried. `None` if the statement is not one.
fn rank(ddl: &Ddl) -> Option<u8> {
    Some(match ddl {
        Ddl::CreateSchema { .. } => 0,
        Ddl::CreateEnum { .. } | Ddl::AlterEnum { .. } => 1,
        Ddl::CreateSequence(create) if !create.temporary => 2,
        Ddl::CreateTable(CreateTable { table: NewTable { temporary: false, .. }, .. }) => 3,
        Ddl::AlterTable(_) | Ddl::AlterSequence { .. } => 4,
        Ddl::CreateIndex(_) => 5,
        Ddl::CreateView(create) if !create.temporary => 6,
        Ddl::AlterObject { change: ObjectChange::Owner(_), .. } | Ddl::Comment { .. } => 7,
        _ => return None,
    })
}

/// Sets apart foreign keys and OWNED BY, by which objects may refer to each other in a circle.
fn split(mut ddl: Ddl) -> Vec<Ddl> {
    let mut later = Vec::new();
    match &mut ddl {
        Ddl::CreateTable(create) => {
            later.extend(take_foreign_keys(create).into_iter().map(|key| {
                Ddl::AlterTable(AlterTable {
                    kind: ObjectKind::Table,
                    name: create.table.name.clone(),
                    if_exists: false,
                    actions: vec![TableAction::AddConstraint(Box::new(Constraint {
                        not_valid: false,
                        ..key
                    }))],
                })
            }))
        }
        Ddl::CreateSequence(create) => {
            let owners =
                create.options.extract_if(.., |it| matches!(it, SequenceOption::OwnedBy(_)));
            let (options, name) = (owners.collect(), create.name.clone());
            later.push(Ddl::AlterSequence { name, if_exists: false, options });
        }
        _ => {}
    }
    later.insert(0, ddl);
    later
}

fn take_foreign_keys(create: &mut CreateTable) -> Vec<Constraint> {
    let is_foreign =
        |constraint: &Constraint| matches!(constraint.kind, ConstraintKind::ForeignKey(_));
    let mut keys = Vec::new();
    create.elements.retain_mut(|element| match element {
        TableElement::Constraint(constraint) if is_foreign(constraint) => {
            keys.push(Constraint::clone(constraint));
            false
        }
        TableElement::Column(column) => {
            keys.extend(column.constraints.extract_if(.., |it| is_foreign(it)));
            true
        }
        _ => true,
    });
    keys
}

/// The database as it is when new.
fn empty_database(names: Names<'_>) -> Schema {
    let mut schema = Schema::default();
    if let Some(database) = names.schema.get(names.database) {
        schema.put(database.with_access(Access::owned_by(database.access().owner)));
    }
    names.schema.roles().for_each(|role| schema.put(Object::Role(role.clone())));
    let (id, database) = (FIRST_ID - 2, names.database);
    let (name, access) = ("public".into(), Access::of_public_schema());
    schema.put(Namespace { id, database, name, temporary: None, comment: None, access });
    schema
}

/// Tries each definition, and again those that failed, for as long as any succeeds.
fn define_all(editor: &mut Editor, mut waiting: Vec<Definition>, text: &str) -> Result<()> {
    while !waiting.is_empty() {
        let (count, mut errors) = (waiting.len(), Vec::new());
        for definition in std::mem::take(&mut waiting) {
            editor.context.check_interrupt()?;
            let is_public =
                matches!(&definition.ddl, Ddl::CreateSchema { name, .. } if name == "public");
            if !is_public && let Err(error) = editor.attempt(&definition.ddl) {
                errors.push((error, definition.position));
                waiting.push(definition);
            }
        }
        // A relation may be missing only because of a mistake in its own definition.
        let cause =
            errors.iter().min_by_key(|(error, _)| error.state() == SqlState::UNDEFINED_TABLE);
        if let Some((error, position)) = cause.filter(|_| waiting.len() == count) {
            return Err(locate(error, text, *position));
        }
    }
    Ok(())
}

/// Gives an error its line and column as context, in place of a position, which clients would
/// take for one in their own statement.
fn locate(error: &Error, text: &str, statement_position: usize) -> Error {
    let before =
        text.chars().take(error.position().unwrap_or(statement_position).saturating_sub(1));
    let (line, column) = before.fold((1, 1), |(line, column), character| match character {
        '\n' => (line + 1, 1),
        _ => (line, column + 1),
    });
    error.clone().without_position().with_context(format!("schema file:{line}:{column}"))
}
