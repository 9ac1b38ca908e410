//! The objects of the current database as PostgreSQL's catalogs see them: namespaces, relations and
//! attributes, with the system's own among them.

use std::borrow::Cow;
use std::sync::Arc;

use lockstep_catalog::{
    Column, Constraint, EnumType, Index, KeyPart, Object, Oid, Rule, Sequence, Table, Unique,
    UniqueForm, View,
};
use lockstep_values::types::typmod;
use lockstep_values::{Expr, Type};

use super::deparse::is_subscript;
use super::table;
use crate::bind::{Names, Relation};

#[derive(Clone, Copy)]
pub(super) struct SystemSchema {
    pub oid: Oid,
    pub name: &'static str,
}

pub(super) const PG_CATALOG: SystemSchema = SystemSchema { oid: 11, name: "pg_catalog" };
pub(super) const INFORMATION_SCHEMA: SystemSchema =
    SystemSchema { oid: 13_000, name: "information_schema" };
/// The catalogs leave it out, or tools would take it for a user's schema and dump or migrate it.
pub(super) const LOCKSTEP: SystemSchema = SystemSchema { oid: 13_001, name: "lockstep" };
const SYSTEM_SCHEMAS: [SystemSchema; 3] = [PG_CATALOG, INFORMATION_SCHEMA, LOCKSTEP];

pub(crate) fn is_schema(name: &str) -> bool {
    SYSTEM_SCHEMAS.iter().any(|schema| schema.name == name)
}

pub(super) fn system_schema_oid(name: &str) -> Option<Oid> {
    SYSTEM_SCHEMAS.iter().find(|schema| schema.name == name).map(|schema| schema.oid)
}

/// The catalog's ids are even. The next number serves for what PostgreSQL keeps beside an object:
/// a relation's row type, and a view's rule.
pub(super) fn companion_oid(id: Oid) -> Oid {
    id + 1
}

/// Whether SQL shows it as a constraint, which it does not for `CREATE UNIQUE INDEX`.
pub(super) fn is_shown(constraint: &Constraint) -> bool {
    !matches!(constraint.rule, Rule::Unique(Unique { form: UniqueForm::Index, .. }))
}

/// The `attnum` of each of these columns.
pub(super) fn column_numbers(table: &Table, ids: &[Oid]) -> Vec<i16> {
    ids.iter().filter_map(|id| table.column(*id)).map(|column| column.number).collect()
}

/// What `pg_attrdef` holds for a column.
pub(super) fn default_or_generated(column: &Column) -> Option<&Expr> {
    column.generated.as_ref().or(column.default.as_ref())
}

macro_rules! listings {
    ($($name:ident: $variant:ident($ty:ty)),*) => {$(
        pub(super) fn $name(self) -> impl Iterator<Item = &'a Arc<$ty>> {
            self.schema.contents(self.database).filter_map(|object| match object {
                Object::$variant(found) => Some(found),
                _ => None,
            })
        }
    )*};
}

impl<'a> Names<'a> {
    listings!(tables: Table(Table), views: View(View), sequences: Sequence(Sequence));
    listings!(enums: Enum(EnumType));

    /// The oid and name of each.
    pub(super) fn namespaces(self) -> impl Iterator<Item = (Oid, &'a str)> {
        let system = [PG_CATALOG, INFORMATION_SCHEMA].map(|schema| (schema.oid, schema.name));
        let users = self.schema.dependents(self.database);
        system.into_iter().chain(users.map(|namespace| (namespace.id(), namespace.name())))
    }

    pub(super) fn namespace_name(self, oid: Oid) -> Option<&'a str> {
        match SYSTEM_SCHEMAS.iter().find(|schema| schema.oid == oid) {
            Some(schema) => Some(schema.name),
            None => self.schema.namespace(oid).map(|namespace| namespace.name.as_str()),
        }
    }

    pub(super) fn namespace_oid(self, name: &str) -> Option<Oid> {
        system_schema_oid(name).or_else(|| Some(self.namespace(name)?.id))
    }

    pub(super) fn is_temporary(self, namespace: Oid) -> bool {
        self.schema.namespace(namespace).is_some_and(|namespace| namespace.temporary.is_some())
    }

    /// Whether it holds the temporary objects of another session.
    pub(super) fn is_foreign_temporary(self, namespace: Oid) -> bool {
        self.is_temporary(namespace) && self.namespace_name(namespace) != Some(self.temp_schema)
    }

    /// Whether it numbers an identity column.
    pub(super) fn is_identity(self, sequence: &Sequence) -> bool {
        let owner = sequence.owned_by;
        let identity =
            owner.and_then(|it| self.schema.table(it.table)?.column(it.column)?.identity);
        identity.is_some_and(|identity| identity.sequence == sequence.id)
    }

    pub(super) fn indexes(self) -> impl Iterator<Item = (&'a Arc<Table>, &'a Index)> {
        self.tables().flat_map(|table| table.named_indexes().map(move |index| (table, index)))
    }

    pub(super) fn constraints(self) -> impl Iterator<Item = (&'a Arc<Table>, &'a Constraint)> {
        self.tables().flat_map(|table| {
            table.constraints.iter().filter(|it| is_shown(it)).map(move |it| (table, it))
        })
    }

    pub(super) fn relations(self) -> impl Iterator<Item = Relation<'a>> {
        let system = table::all().filter(|table| table.namespace != LOCKSTEP.oid);
        (system.map(Relation::System))
            .chain(self.tables().map(Relation::Table))
            .chain(self.indexes().map(|(table, index)| Relation::Index(table, index)))
            .chain(self.views().map(Relation::View))
            .chain(self.sequences().map(Relation::Sequence))
    }

    pub(super) fn relation_with_oid(self, oid: Oid) -> Option<Relation<'a>> {
        let stored = self.relation_by_id(oid).filter(|found| self.is_here(found.namespace()));
        stored.or_else(|| table::all().find(|table| table.oid == oid).map(Relation::System))
    }

    /// The table or view whose rows have this type.
    pub(super) fn relation_with_row_type(self, oid: Oid) -> Option<Relation<'a>> {
        self.relation_with_oid(oid.checked_sub(1)?).filter(|found| found.row_type() == Some(oid))
    }

    /// A built-in type, an enum, or an array of either.
    pub(super) fn type_with_oid(self, oid: Oid) -> Option<Type> {
        let named = |oid| {
            let found = self.schema.enum_type(oid).filter(|found| self.is_here(found.namespace));
            found.map(|found| Type::Enum(found.id))
        };
        Type::from_oid(oid)
            .or_else(|| named(oid))
            .or_else(|| Some(named(oid.checked_sub(1)?)?.array()))
    }

    /// A type's namespace, and its name in `pg_type`.
    pub(super) fn type_identity(self, ty: &Type) -> (Oid, String) {
        match ty {
            Type::Array(element) => {
                let (namespace, name) = self.type_identity(element);
                (namespace, format!("_{name}"))
            }
            Type::Enum(id) if let Some(found) = self.schema.enum_type(*id) => {
                (found.namespace, found.name.clone())
            }
            _ => (PG_CATALOG.oid, ty.name()),
        }
    }

    /// Whether its bare name finds it.
    pub(super) fn is_visible(self, relation: Relation<'_>) -> bool {
        self.find_relation(None, relation.name()).is_some_and(|found| found.oid() == relation.oid())
    }

    pub(super) fn is_type_visible(self, ty: &Type) -> bool {
        self.find_type(None, &self.type_identity(ty).1).as_ref() == Some(ty)
    }

    fn is_here(self, namespace: Oid) -> bool {
        self.schema.namespace(namespace).is_some_and(|found| found.database == self.database)
    }
}

/// A column of any kind of relation.
pub(super) struct Attribute<'a> {
    pub number: i16,
    pub name: Cow<'a, str>,
    pub ty: &'a Type,
    pub typmod: i32,
    pub not_null: bool,
    pub collation: Option<&'a str>,
    pub comment: Option<&'a str>,
    /// If the relation is a table.
    pub column: Option<&'a Column>,
}

impl<'a> Attribute<'a> {
    fn new(number: i16, name: impl Into<Cow<'a, str>>, ty: &'a Type) -> Self {
        Attribute {
            number,
            name: name.into(),
            ty,
            typmod: typmod::NONE,
            not_null: false,
            collation: None,
            comment: None,
            column: None,
        }
    }

    fn typed_like(column: &'a Column, number: i16) -> Self {
        Attribute {
            typmod: column.typmod,
            collation: column.collation.as_deref(),
            ..Attribute::new(number, &column.name, &column.ty)
        }
    }
}

impl<'a> Relation<'a> {
    pub(super) fn name(self) -> &'a str {
        self.facts().1
    }

    pub(super) fn namespace(self) -> Oid {
        self.facts().0
    }

    pub(super) fn comment(self) -> Option<&'a str> {
        self.facts().2.as_deref()
    }

    fn facts(self) -> (Oid, &'a str, &'a Option<String>) {
        match self {
            Relation::Table(it) => (it.namespace, &it.name, &it.comment),
            Relation::View(it) => (it.namespace, &it.name, &it.comment),
            Relation::Sequence(it) => (it.namespace, &it.name, &it.comment),
            Relation::Index(table, it) => (table.namespace, &it.name, &it.comment),
            Relation::System(it) => (it.namespace, it.name, &None),
        }
    }

    /// `pg_class.relkind`.
    pub(super) fn kind(self) -> char {
        match self {
            Relation::System(table) if table.is_view => 'v',
            Relation::Table(_) | Relation::System(_) => 'r',
            Relation::View(_) => 'v',
            Relation::Sequence(_) => 'S',
            Relation::Index(..) => 'i',
        }
    }

    pub(super) fn row_type(self) -> Option<Oid> {
        matches!(self, Relation::Table(_) | Relation::View(_)).then(|| companion_oid(self.oid()))
    }

    pub(super) fn attributes(self) -> Vec<Attribute<'a>> {
        match self {
            Relation::Table(table) => table_attributes(table),
            Relation::Index(table, index) => index_attributes(table, index),
            Relation::View(view) => (view.columns.iter().zip(1..))
                .map(|(column, number)| Attribute {
                    typmod: column.typmod,
                    comment: column.comment.as_deref(),
                    ..Attribute::new(number, &column.name, &column.ty)
                })
                .collect(),
            Relation::Sequence(_) => [
                Attribute::new(1, "last_value", &Type::Int8),
                Attribute::new(2, "log_cnt", &Type::Int8),
                Attribute::new(3, "is_called", &Type::Bool),
            ]
            .map(|attribute| Attribute { not_null: true, ..attribute })
            .into(),
            Relation::System(table) => (table.columns.iter().zip(1..))
                .map(|(column, number)| Attribute::new(number, column.name, &column.ty))
                .collect(),
        }
    }
}

fn table_attributes<'a>(table: &'a Table) -> Vec<Attribute<'a>> {
    let attribute = |column: &'a Column| Attribute {
        not_null: table.is_not_null(column.id),
        comment: column.comment.as_deref(),
        column: Some(column),
        ..Attribute::typed_like(column, column.number)
    };
    table.columns.iter().map(attribute).collect()
}

fn index_attributes<'a>(table: &'a Table, index: &'a Index) -> Vec<Attribute<'a>> {
    let key = |key: &'a KeyPart| match key.column().and_then(|id| table.column(id)) {
        Some(column) => Attribute::typed_like(column, 0),
        None => Attribute::new(0, key_name(table, &key.expr), key.expr.ty()),
    };
    let included = index.include.iter().filter_map(|id| table.column(*id));
    let parts = index.keys.iter().map(key).chain(included.map(|it| Attribute::typed_like(it, 0)));
    let mut attributes: Vec<Attribute> = Vec::new();
    for (mut part, number) in parts.zip(1..) {
        let stem = part.name.clone();
        for suffix in 1.. {
            if attributes.iter().all(|earlier| earlier.name != part.name) {
                break;
            }
            part.name = format!("{stem}{suffix}").into();
        }
        attributes.push(Attribute { number, ..part });
    }
    attributes
}

fn key_name<'a>(table: &'a Table, expr: &Expr) -> &'a str {
    match expr {
        Expr::Column { index, .. } if let Some(column) = table.column(*index as Oid) => {
            &column.name
        }
        Expr::Call { callee, args } if is_subscript(callee) && !args.is_empty() => {
            key_name(table, &args[0])
        }
        Expr::Call { callee, .. } if !callee.function().is_operator() => callee.name(),
        Expr::Cast { arg, .. } => key_name(table, arg),
        Expr::Coalesce(_) => "coalesce",
        _ => "expr",
    }
}
