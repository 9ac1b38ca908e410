//! A schema described by names and SQL text, without ids.
//!
//! Every name is quoted where SQL needs it, and that of an object has its schema in front.

mod describe;

use std::collections::{BTreeMap, BTreeSet};

use lockstep_values::Type;

#[derive(Default)]
pub(super) struct Outline {
    pub schemas: BTreeSet<String>,
    /// The labels of each, as literals.
    pub enums: BTreeMap<String, Vec<String>>,
    pub sequences: BTreeMap<String, Sequence>,
    pub tables: BTreeMap<String, Table>,
    /// Each comes after those that it reads.
    pub views: Vec<View>,
    /// Literals, by what follows COMMENT ON.
    pub comments: BTreeMap<String, String>,
}

pub(super) struct Sequence {
    pub own_name: String,
    pub ty: Type,
    /// Each option, and whether it only states the default.
    pub options: Vec<(String, bool)>,
    /// A table and its column.
    pub owner: Option<(String, String)>,
    pub is_identity: bool,
}

pub(super) struct Table {
    pub columns: Vec<Column>,
    pub elements: Vec<Element>,
    /// All but the default one.
    pub locks: BTreeSet<String>,
}

pub(super) struct Column {
    pub name: String,
    /// The type as SQL, with its collation.
    pub declared: String,
    pub ty: Type,
    pub typmod: i32,
    /// The type as SQL, without its modifier.
    pub cast: String,
    pub not_null: bool,
    pub default: Option<String>,
    pub generated: Option<String>,
    /// `ALWAYS` or `BY DEFAULT`, and the sequence.
    pub identity: Option<(&'static str, String)>,
    pub lock: String,
}

/// A constraint or an index.
pub(super) struct Element {
    pub kind: Kind,
    pub name: String,
    /// With the table's schema in front, as statements on indexes need it.
    pub full_name: String,
    /// What follows the name where it is created.
    pub definition: String,
    /// For a foreign key, the tables and columns on both sides.
    pub links: Vec<(String, String)>,
}

/// In the order that a dump lists them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    PrimaryKey,
    Unique,
    Check,
    UnvalidatedCheck,
    UniqueIndex,
    Index,
    ForeignKey,
}

pub(super) struct View {
    pub name: String,
    pub query: String,
    pub columns: Vec<String>,
    /// The relations and types that it reads, each with the columns used.
    pub sources: Vec<(String, Vec<String>)>,
}

impl Table {
    pub(super) fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }
}

impl Kind {
    pub(super) fn is_index(self) -> bool {
        matches!(self, Kind::UniqueIndex | Kind::Index)
    }
}

impl Outline {
    pub(super) fn column(&self, table: &str, name: &str) -> Option<&Column> {
        self.tables.get(table)?.column(name)
    }
}
