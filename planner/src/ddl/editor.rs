//! The schema being edited, and what the names in a statement mean in it.

use lockstep_catalog::{Access, NameKind, Namespace, Object, Oid, Schema, Sequence, Table};
use lockstep_tables::{Check, Transaction};
use lockstep_values::{Error, Result, SqlState};

use crate::bind::{Names, Relation, error};
use crate::session::Context;
use crate::sql::Name;
use crate::sql::ddl::ObjectKind;
use crate::system;

/// Far above the id of any stored object.
const DRAFT_IDS: Oid = 0xf000_0000;

/// Applies statements to a private copy of a schema. After an error the copy is of no use.
pub(crate) struct Editor<'a> {
    pub schema: Schema,
    /// Notices for the client, in order.
    pub notices: Vec<Error>,
    pub context: &'a Context,
    outer: Names<'a>,
    backing: Backing<'a>,
}

/// Where ids come from, and where the edited schema goes.
pub(super) enum Backing<'a> {
    Transaction(&'a mut Transaction),
    /// The schema is only to be looked at.
    Draft {
        last_id: Oid,
    },
}

/// What every named object has.
pub(super) struct Label<'a> {
    pub name: &'a mut String,
    /// The namespace or database that holds it.
    pub parent: &'a mut Oid,
    pub comment: &'a mut Option<String>,
}

impl<'a> Editor<'a> {
    /// An editor of `names.schema`.
    pub(super) fn new(context: &'a Context, names: Names<'a>, backing: Backing<'a>) -> Self {
        Editor { schema: names.schema.clone(), notices: Vec::new(), context, outer: names, backing }
    }

    /// An editor whose work is never stored.
    pub(crate) fn draft(context: &'a Context, names: Names<'a>) -> Self {
        Editor::new(context, names, Backing::Draft { last_id: DRAFT_IDS })
    }

    /// Hands the edits so far to the transaction. That must come between an edit and a later one
    /// that builds on the values it gives to rows.
    pub(crate) fn settle(&mut self, check: Check) -> Result<()> {
        if let Backing::Transaction(transaction) = &mut self.backing {
            let names = Names { schema: &self.schema, ..self.outer };
            super::access::check_fills(transaction.schema(), names.authority())?;
            transaction.alter(self.schema.clone(), check, &names)?;
            self.schema = transaction.schema().clone();
        }
        Ok(())
    }

    pub(crate) fn names(&self) -> Names<'_> {
        Names { schema: &self.schema, ..self.outer }
    }

    pub(super) fn new_id(&mut self) -> Result<Oid> {
        match &mut self.backing {
            Backing::Transaction(transaction) => transaction.new_id(),
            Backing::Draft { last_id } => {
                *last_id += 2;
                Ok(*last_id)
            }
        }
    }

    /// Where a sequence's counter stands. A draft has no counters.
    pub(super) fn position_of(&self, sequence: &Sequence) -> Result<Option<i64>> {
        match &self.backing {
            Backing::Transaction(transaction) => {
                Ok(Some(transaction.sequences().peek(sequence)?.0))
            }
            Backing::Draft { .. } => Ok(None),
        }
    }

    pub(super) fn notice(&mut self, message: String) {
        self.notices.push(Error::new(SqlState::SUCCESSFUL_COMPLETION, message));
    }

    /// Fails with `problem`, unless IF EXISTS or IF NOT EXISTS makes a notice of it.
    pub(super) fn skip_or_fail(&mut self, skip: bool, problem: Error) -> Result<()> {
        if !skip {
            return Err(problem);
        }
        let is_duplicate = problem.message().ends_with("already exists");
        let state = if is_duplicate { problem.state() } else { SqlState::SUCCESSFUL_COMPLETION };
        self.notices.push(Error::new(state, format!("{}, skipping", problem.message())));
        Ok(())
    }

    /// A copy to edit and then `put` back.
    pub(super) fn table(&self, id: Oid) -> Result<Table> {
        let table = self.schema.table(id).ok_or_else(|| vanished(id))?;
        Ok(Table::clone(table))
    }

    pub(super) fn object(&self, id: Oid) -> Result<&Object> {
        self.schema.get(id).ok_or_else(|| vanished(id))
    }

    pub(super) fn edit_table(&mut self, id: Oid, edit: impl FnOnce(&mut Table)) -> Result<()> {
        let mut table = self.table(id)?;
        edit(&mut table);
        self.schema.put(table);
        Ok(())
    }

    pub(super) fn edit_label(&mut self, id: Oid, edit: impl FnOnce(Label<'_>)) -> Result<()> {
        macro_rules! edit {
            ($object:expr, $parent:ident) => {{
                let object = std::sync::Arc::make_mut($object);
                let (name, comment) = (&mut object.name, &mut object.comment);
                edit(Label { name, parent: &mut object.$parent, comment })
            }};
        }
        let mut object = self.object(id)?.clone();
        match &mut object {
            Object::Database(it) => {
                let database = std::sync::Arc::make_mut(it);
                edit(Label {
                    name: &mut database.name,
                    parent: &mut 0,
                    comment: &mut database.comment,
                });
            }
            Object::Namespace(it) => edit!(it, database),
            Object::Table(it) => edit!(it, namespace),
            Object::Sequence(it) => edit!(it, namespace),
            Object::View(it) => edit!(it, namespace),
            Object::Enum(it) => edit!(it, namespace),
            Object::Role(_) => return Err(vanished(id)),
        }
        self.schema.put(object);
        Ok(())
    }

    /// The id and kind of a relation that the current role owns.
    pub(super) fn relation(&self, name: &Name) -> Result<(Oid, ObjectKind)> {
        let (id, kind) = self.locate_relation(name)?;
        self.authority().require_owner(id).map(|()| (id, kind))
    }

    fn locate_relation(&self, name: &Name) -> Result<(Oid, ObjectKind)> {
        let names = self.names();
        if let Some(schema) = names.schema_of(name)?.filter(|it| !system::is_schema(it)) {
            self.namespace(schema)?;
        }
        let relation = names.relation(name)?;
        let kind = match relation {
            Relation::Table(_) => ObjectKind::Table,
            Relation::View(_) => ObjectKind::View,
            Relation::Sequence(_) => ObjectKind::Sequence,
            Relation::Index(..) => ObjectKind::Index,
            Relation::System(_) => {
                let name = &name.name;
                return Err(error!(
                    INSUFFICIENT_PRIVILEGE,
                    "permission denied: \"{name}\" is a system catalog"
                ));
            }
        };
        Ok((relation.oid(), kind))
    }

    /// The id of an object, which must be of this kind and the current role's own.
    pub(super) fn find(&self, kind: ObjectKind, name: &Name) -> Result<Oid> {
        let id = self.locate(kind, name)?;
        self.authority().require_owner(id).map(|()| id)
    }

    /// As [`Editor::find`], whoever owns it. The caller checks some other right.
    pub(super) fn locate(&self, kind: ObjectKind, name: &Name) -> Result<Oid> {
        match kind {
            ObjectKind::Database => match self.schema.database_named(&name.name) {
                Some(database) => Ok(database.id),
                None => Err(error!(INVALID_CATALOG_NAME, "database \"{name}\" does not exist")),
            },
            ObjectKind::Schema => self.namespace(&name.name),
            ObjectKind::Type => self.find_enum(name),
            _ => match self.locate_relation(name)? {
                (id, found) if found == kind => Ok(id),
                _ => Err(wrong_kind(&name.name, kind)),
            },
        }
    }

    /// `None`, after a notice, if the object is missing and the statement said IF EXISTS.
    pub(super) fn if_exists<T>(&mut self, if_exists: bool, found: Result<T>) -> Result<Option<T>> {
        match found {
            Err(problem) if problem.message().ends_with("does not exist") => {
                self.skip_or_fail(if_exists, problem).map(|()| None)
            }
            found => found.map(Some),
        }
    }

    fn find_enum(&self, name: &Name) -> Result<Oid> {
        let names = self.names();
        match names.find_type(names.schema_of(name)?, &name.name) {
            Some(lockstep_values::Type::Enum(id)) => Ok(id),
            Some(_) => Err(error!(WRONG_OBJECT_TYPE, "{name} is not an enum")),
            None => Err(error!(UNDEFINED_OBJECT, "type \"{name}\" does not exist")),
        }
    }

    pub(super) fn namespace(&self, name: &str) -> Result<Oid> {
        if system::is_schema(name) {
            return Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied for schema {name}"));
        }
        let namespace = self.names().namespace(name).map(|namespace| namespace.id);
        namespace.ok_or_else(|| error!(INVALID_SCHEMA_NAME, "schema \"{name}\" does not exist"))
    }

    /// Where an object with this name is created. The session's first temporary object brings
    /// its namespace with it.
    pub(super) fn creation_namespace(&mut self, name: &Name, temporary: bool) -> Result<Oid> {
        let (names, temp_schema) = (self.names(), self.outer.temp_schema);
        let schema = match names.schema_of(name)? {
            Some(schema) => schema,
            None if temporary => temp_schema,
            None => names.creation_schema()?,
        };
        if schema == temp_schema && names.namespace(schema).is_none() {
            self.require_temporary()?;
            let (id, database) = (self.new_id()?, self.outer.database);
            let temporary = Some(self.context.session_ref());
            self.schema.put(Namespace {
                id,
                database,
                name: temp_schema.into(),
                temporary,
                comment: None,
                access: Access::default(),
            });
            return Ok(id);
        }
        let namespace = self.namespace(schema)?;
        match (schema == temp_schema, temporary, self.is_temporary(namespace)) {
            (false, _, true) => Err(error!(
                INVALID_TABLE_DEFINITION,
                "cannot create relations in temporary schemas of other sessions"
            )),
            (false, true, _) => Err(error!(
                INVALID_TABLE_DEFINITION,
                "cannot create temporary relation in non-temporary schema"
            )),
            _ => self.require_create_in(namespace).map(|()| namespace),
        }
    }

    pub(super) fn is_temporary(&self, namespace: Oid) -> bool {
        self.schema.namespace(namespace).is_some_and(|namespace| namespace.temporary.is_some())
    }

    pub(super) fn has_relation(&self, namespace: Oid, name: &str) -> bool {
        self.schema.lookup(namespace, NameKind::Relation, name).is_some()
    }

    /// Whether a table, view or sequence may take the name. With `if_not_exists`, a relation that
    /// has it already causes only a notice.
    pub(super) fn claim_name(
        &mut self,
        namespace: Oid,
        name: &str,
        if_not_exists: bool,
    ) -> Result<bool> {
        if self.has_relation(namespace, name) {
            return self.skip_or_fail(if_not_exists, duplicate_relation(name)).map(|()| false);
        }
        if self.schema.lookup(namespace, NameKind::Type, name).is_some() {
            return Err(duplicate_type(name));
        }
        Ok(true)
    }
}

fn vanished(id: Oid) -> Error {
    Error::internal(format!("object {id} is not in the schema"))
}

pub(super) fn wrong_kind(name: &str, wanted: ObjectKind) -> Error {
    let article = if wanted == ObjectKind::Index { "an" } else { "a" };
    error!(WRONG_OBJECT_TYPE, "\"{name}\" is not {article} {}", wanted.word())
}

pub(super) fn duplicate_relation(name: &str) -> Error {
    error!(DUPLICATE_TABLE, "relation \"{name}\" already exists")
}

pub(super) fn duplicate_type(name: &str) -> Error {
    error!(DUPLICATE_OBJECT, "type \"{name}\" already exists")
}
