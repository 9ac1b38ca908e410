//! What the name of a relation or a type means under a search path (manual §5.10.3).

use std::sync::Arc;

use lockstep_catalog::{
    Index, NameKind, Namespace, Object, Oid, Privileges, Role, Schema, Sequence, Table, View,
};
use lockstep_values::types::typmod;
use lockstep_values::{Env, Error, Result, Type};
use sqlparser::ast;

use super::error::{Locate, error, name_position};
use crate::authority::Authority;
use crate::session::Context;
use crate::sql::Name;
use crate::system::{self, SystemTable};

const CATALOG: &str = "pg_catalog";
const TEMPORARY: &str = "pg_temp";

/// Everything that gives names their meaning.
///
/// It is also the [`Env`] in which literals are read, so that those of enums and `reg*` types follow
/// `schema` while DDL is editing it.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    pub schema: &'a Schema,
    pub database: Oid,
    /// Only the schemas that it may use are searched.
    pub role: Oid,
    /// As the user set it. The schemas in it need not exist.
    pub search_path: &'a [String],
    /// What `pg_temp` stands for.
    pub temp_schema: &'a str,
    pub env: &'a dyn Env,
}

/// Anything that has a row in `pg_class`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Relation<'a> {
    Table(&'a Arc<Table>),
    View(&'a Arc<View>),
    Sequence(&'a Arc<Sequence>),
    Index(&'a Arc<Table>, &'a Index),
    System(&'static SystemTable),
}

impl Relation<'_> {
    pub(crate) fn oid(&self) -> Oid {
        match self {
            Relation::Table(table) => table.id,
            Relation::View(view) => view.id,
            Relation::Sequence(sequence) => sequence.id,
            Relation::Index(_, index) => index.id,
            Relation::System(table) => table.oid,
        }
    }
}

impl<'a> Names<'a> {
    pub(crate) fn of(context: &'a Context) -> Self {
        let schema = context.schema();
        Names {
            schema,
            database: schema.database_named(context.database()).map_or(0, |database| database.id),
            role: context.authority().role,
            search_path: context.search_path(),
            temp_schema: context.temp_schema(),
            env: context,
        }
    }

    pub(crate) fn authority(&self) -> Authority<'a> {
        Authority { schema: self.schema, database: self.database, role: self.role }
    }

    /// For describing objects, which takes no privilege on them.
    pub(crate) fn unrestricted(self) -> Self {
        Names { role: Role::POSTGRES, ..self }
    }

    /// The namespace with this name, if there is one and the role may not use it.
    fn barred(&self, name: &str) -> Option<Oid> {
        if self.authority().is_superuser() || name == self.temp_schema {
            return None;
        }
        let id = self.namespace(name)?.id;
        (!self.authority().holds_any(id, Privileges::USAGE)).then_some(id)
    }

    fn is_usable(&self, name: &str) -> bool {
        self.has_schema(name) && self.barred(name).is_none()
    }

    /// As [`Names::schema_of`], for a schema to look in.
    fn searched_schema_of<'n>(&self, name: &'n Name) -> Result<Option<&'n str>>
    where
        'a: 'n,
    {
        let schema = self.schema_of(name)?;
        match schema.and_then(|schema| self.barred(schema)) {
            Some(id) => Err(self.authority().denied(id).at(name.position)),
            None => Ok(schema),
        }
    }

    /// The schemas that exist and are searched, in order, the implicit ones included.
    pub(crate) fn path(&self) -> Vec<&'a str> {
        let listed = || self.search_path.iter().map(|name| self.real_name(name));
        let implicit = [self.temp_schema, CATALOG].into_iter();
        let all = implicit.filter(|name| listed().all(|other| other != *name)).chain(listed());
        all.filter(|name| self.is_usable(name)).collect()
    }

    /// Where an object with an unqualified name is created.
    pub(crate) fn creation_schema(&self) -> Result<&'a str> {
        let mut listed = self.search_path.iter().map(|name| self.real_name(name));
        listed
            .find(|name| *name == self.temp_schema || self.is_usable(name))
            .ok_or_else(|| error!(INVALID_SCHEMA_NAME, "no schema has been selected to create in"))
    }

    pub(crate) fn namespace(&self, name: &str) -> Option<&'a Arc<Namespace>> {
        self.schema.namespace_named(self.database, self.real_name(name))
    }

    pub(crate) fn has_schema(&self, name: &str) -> bool {
        system::is_schema(name) || self.namespace(name).is_some()
    }

    fn real_name<'n>(&self, schema: &'n str) -> &'n str
    where
        'a: 'n,
    {
        if schema == TEMPORARY { self.temp_schema } else { schema }
    }

    /// The schema that `name` is qualified with, which may not exist.
    pub(crate) fn schema_of<'n>(&self, name: &'n Name) -> Result<Option<&'n str>>
    where
        'a: 'n,
    {
        if name.database.as_ref().is_some_and(|database| !self.is_database(database)) {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "cross-database references are not implemented: \"{name}\""
            );
            return Err(error.at(name.position));
        }
        Ok(name.schema.as_deref().map(|schema| self.real_name(schema)))
    }

    pub(super) fn is_database(&self, name: &str) -> bool {
        self.schema.database(self.database).is_some_and(|database| database.name == name)
    }

    /// As [`Names::schema_of`], where a missing schema is an error of its own.
    pub(super) fn existing_schema_of<'n>(&self, name: &'n Name) -> Result<Option<&'n str>>
    where
        'a: 'n,
    {
        match self.searched_schema_of(name)? {
            Some(schema) if !self.has_schema(schema) => {
                let error = error!(INVALID_SCHEMA_NAME, "schema \"{schema}\" does not exist");
                Err(error.at(name.position))
            }
            schema => Ok(schema),
        }
    }

    fn search<T>(&self, schema: Option<&str>, find: impl Fn(&str) -> Option<T>) -> Option<T> {
        match schema {
            Some(schema) => find(schema),
            None => self.path().into_iter().find_map(find),
        }
    }

    fn lookup(&self, schema: &str, kind: NameKind, name: &str) -> Option<Oid> {
        self.schema.lookup(self.namespace(schema)?.id, kind, name)
    }

    pub(crate) fn find_relation(&self, schema: Option<&str>, name: &str) -> Option<Relation<'a>> {
        self.search(schema, |schema| match system::table(schema, name) {
            Some(table) => Some(Relation::System(table)),
            None => self.relation_by_id(self.lookup(schema, NameKind::Relation, name)?),
        })
    }

    pub(crate) fn relation_by_id(&self, id: Oid) -> Option<Relation<'a>> {
        match self.schema.get(id) {
            Some(Object::Table(table)) => Some(Relation::Table(table)),
            Some(Object::View(view)) => Some(Relation::View(view)),
            Some(Object::Sequence(sequence)) => Some(Relation::Sequence(sequence)),
            _ => self.schema.index(id).map(|(table, index)| Relation::Index(table, index)),
        }
    }

    pub(crate) fn relation(&self, name: &Name) -> Result<Relation<'a>> {
        self.find_relation(self.searched_schema_of(name)?, &name.name).ok_or_else(|| {
            error!(UNDEFINED_TABLE, "relation \"{name}\" does not exist").at(name.position)
        })
    }

    /// The type with this name in `pg_type`, such as `int4`, `_int4` or an enum's.
    pub(crate) fn find_type(&self, schema: Option<&str>, name: &str) -> Option<Type> {
        self.search(schema, |schema| {
            if schema == CATALOG {
                return Type::from_name(name);
            }
            let named = |name| self.lookup(schema, NameKind::Type, name).map(Type::Enum);
            named(name).or_else(|| Some(named(name.strip_prefix('_')?)?.array()))
        })
    }

    /// A written type and its modifier.
    pub(crate) fn data_type(&self, written: &ast::DataType) -> Result<(Type, i32)> {
        resolve_data_type(written, |name| self.named_type(name))
    }

    pub(super) fn named_type(&self, name: &Name) -> Result<Type> {
        self.find_type(self.existing_schema_of(name)?, &name.name)
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "type \"{name}\" does not exist"))
    }
}

impl Env for Names<'_> {
    fn parent(&self) -> Option<&dyn Env> {
        Some(self.env)
    }

    fn enum_rank(&self, type_oid: u32, label: &str) -> Option<i64> {
        let labels = &self.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|other| other.name == label).map(|label| label.rank)
    }

    fn object_name(&self, kind: &Type, oid: u32) -> Option<String> {
        system::reg_name(*self, kind, oid)
    }

    fn object_oid(&self, kind: &Type, name: &str) -> Result<u32> {
        system::reg_oid(*self, kind, name)
    }
}

/// Applies array brackets and modifiers to the type that `find` gives for a name.
pub(super) fn resolve_data_type(
    mut written: &ast::DataType,
    find: impl FnOnce(&Name) -> Result<Type>,
) -> Result<(Type, i32)> {
    let mut is_array = false;
    while let ast::DataType::Array(ast::ArrayElemTypeDef::SquareBracket(element, _)) = written {
        (written, is_array) = (element, true);
    }
    let ast::DataType::Custom(name, modifiers) = written else {
        return Err(Error::unsupported(format_args!("type {written}")));
    };
    let name = qualified_name(name)?;
    let ty = find(&name).at(name.position)?;
    let numbers = modifiers.iter().map(modifier).collect::<Result<Vec<_>>>().at(name.position)?;
    let typmod = typmod::parse(&ty, &numbers).at(name.position)?;
    if is_array && ty.element().is_none() && ty.array_oid() == 0 {
        return Err(error!(UNDEFINED_OBJECT, "type \"{name}[]\" does not exist").at(name.position));
    }
    Ok((if is_array { ty.array() } else { ty }, typmod))
}

fn modifier(written: &ast::TypeModifier) -> Result<i64> {
    let (ast::TypeModifier::Number(text, _)
    | ast::TypeModifier::String(text)
    | ast::TypeModifier::Identifier(ast::Ident { value: text, .. })) = written;
    text.parse().map_err(|_| Error::invalid_text(Type::Int4, text))
}

/// The identifiers of a dotted name.
pub(super) fn parts(name: &ast::ObjectName) -> Vec<&str> {
    name.0.iter().filter_map(|part| part.as_ident()).map(|part| part.value.as_str()).collect()
}

pub(super) fn qualified_name(written: &ast::ObjectName) -> Result<Name> {
    let position = name_position(written);
    let parts = parts(written);
    let mut reversed = parts.iter().rev().map(|part| (*part).to_owned());
    match (reversed.next(), reversed.next(), reversed.next(), reversed.next()) {
        (Some(name), schema, database, None) => Ok(Name { database, schema, name, position }),
        _ => Err(too_many_dots(&parts).at(position)),
    }
}

pub(super) fn too_many_dots(parts: &[&str]) -> Error {
    error!(SYNTAX_ERROR, "improper qualified name (too many dotted names): {}", parts.join("."))
}
