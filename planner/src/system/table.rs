//! How a system table is declared, found and read.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, LazyLock};

use lockstep_catalog::Oid;
use lockstep_values::{BareEnv, Result, Type, Value, text};
use parking_lot::Mutex;

use super::objects::{INFORMATION_SCHEMA, LOCKSTEP, PG_CATALOG, SystemSchema};
use super::rows::Rows;
use super::{information_schema, lockstep, pg_catalog};
use crate::session::Context;

/// PostgreSQL fixes the OIDs of its base tables, and numbers its views from here.
const FIRST_VIEW_OID: Oid = 12_000;

type Fill = fn(&Context, &mut Rows<'_>) -> Result<()>;

/// A system table as its module writes it down.
#[derive(Clone, Copy)]
pub(super) struct Declaration {
    /// Unique among all the system schemas.
    name: &'static str,
    /// `None` for what PostgreSQL has as a view.
    oid: Option<Oid>,
    /// `name type [= default], ...`. A column that a row does not set holds its default, or NULL.
    columns: &'static str,
    fill: Fill,
}

impl Declaration {
    pub(super) const fn table(name: &'static str, oid: Oid, columns: &'static str) -> Self {
        Declaration { oid: Some(oid), ..Self::view(name, columns) }
    }

    pub(super) const fn view(name: &'static str, columns: &'static str) -> Self {
        Declaration { name, oid: None, columns, fill: |_, _| Ok(()) }
    }

    /// Another view with the same columns and rows.
    pub(super) const fn alias(self, name: &'static str) -> Self {
        Declaration { name, ..self }
    }

    /// Without this, the table is empty.
    pub(super) const fn filled_by(self, fill: Fill) -> Self {
        Declaration { fill, ..self }
    }
}

pub(crate) struct SystemTable {
    pub schema: &'static str,
    pub name: &'static str,
    pub oid: Oid,
    pub columns: Vec<SystemColumn>,
    pub(super) namespace: Oid,
    pub(super) is_view: bool,
    fill: Fill,
}

pub(crate) struct SystemColumn {
    pub name: &'static str,
    pub ty: Type,
    pub(super) default: Value,
}

type SharedRows = Arc<Vec<Vec<Value>>>;

/// The system tables that one statement has read, which its subqueries may scan many times.
#[derive(Default)]
pub(crate) struct Cache(Mutex<Vec<(Oid, SharedRows)>>);

static TABLES: LazyLock<Vec<SystemTable>> = LazyLock::new(|| {
    let schemas = [
        (PG_CATALOG, pg_catalog::TABLES),
        (INFORMATION_SCHEMA, information_schema::TABLES),
        (LOCKSTEP, &[lockstep::TABLES]),
    ];
    let declared = schemas.into_iter().flat_map(|(schema, modules)| {
        modules.iter().copied().flatten().map(move |declaration| (schema, declaration))
    });
    let numbered = declared.zip(FIRST_VIEW_OID..);
    numbered
        .map(|((schema, declaration), oid)| SystemTable::new(schema, declaration, oid))
        .collect()
});

pub(crate) fn table(schema: &str, name: &str) -> Option<&'static SystemTable> {
    static BY_NAME: LazyLock<HashMap<&str, &SystemTable>> =
        LazyLock::new(|| all().map(|table| (table.name, table)).collect());
    BY_NAME.get(name).copied().filter(|table| table.schema == schema)
}

pub(super) fn all() -> impl Iterator<Item = &'static SystemTable> {
    TABLES.iter()
}

impl SystemTable {
    fn new(schema: SystemSchema, declaration: &Declaration, spare_oid: Oid) -> SystemTable {
        let Declaration { name, oid, columns, fill } = *declaration;
        SystemTable {
            schema: schema.name,
            name,
            oid: oid.unwrap_or(spare_oid),
            columns: columns.split(',').map(SystemColumn::parse).collect(),
            namespace: schema.oid,
            is_view: oid.is_none(),
            fill,
        }
    }

    /// The same rows for as long as the statement runs.
    pub(crate) fn rows(&self, context: &Context) -> Result<SharedRows> {
        let mut cache = context.system_cache().0.lock();
        if let Some((_, rows)) = cache.iter().find(|(oid, _)| *oid == self.oid) {
            return Ok(Arc::clone(rows));
        }
        let mut rows = Rows::new(&self.columns);
        (self.fill)(context, &mut rows)?;
        let rows = Arc::new(rows.into_values());
        cache.push((self.oid, Arc::clone(&rows)));
        Ok(rows)
    }
}

impl SystemColumn {
    fn parse(declaration: &'static str) -> SystemColumn {
        let words: Vec<&str> = declaration.split_whitespace().collect();
        let (name, type_name, default) = match words[..] {
            [name, type_name] => (name, type_name, None),
            [name, type_name, "=", default] => (name, type_name, Some(default.trim_matches('\''))),
            _ => panic!("\"{declaration}\" does not declare a column"),
        };
        let element = type_name.trim_end_matches("[]");
        let ty = Type::from_name(element).expect("system columns have built-in types");
        let ty = if element == type_name { ty } else { ty.array() };
        let default = default.map(|literal| {
            text::parse(&ty, literal, &BareEnv).expect("a default is of its column's type")
        });
        SystemColumn { name, ty, default: default.into() }
    }
}

impl PartialEq for SystemTable {
    fn eq(&self, other: &Self) -> bool {
        self.oid == other.oid
    }
}

impl fmt::Debug for SystemTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.schema, self.name)
    }
}
