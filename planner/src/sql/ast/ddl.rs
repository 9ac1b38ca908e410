//! Statements that change the schema.
//!
//! Clauses that only tune PostgreSQL's files (storage parameters, UNLOGGED, statistics targets)
//! are checked by the parser and not kept.

use lockstep_catalog::{Action, Deferral};
use sqlparser::ast::{DataType, Expr, Query};

use super::Name;
use super::access::AccessChange;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Ddl {
    CreateDatabase {
        name: String,
        options: Vec<(String, String)>,
    },
    DropDatabase {
        name: String,
        if_exists: bool,
        force: bool,
    },
    CreateSchema {
        name: String,
        if_not_exists: bool,
        owner: Option<Role>,
    },
    CreateTable(CreateTable),
    CreateTableAs(CreateTableAs),
    CreateIndex(CreateIndex),
    CreateSequence(CreateSequence),
    CreateView(CreateView),
    CreateEnum {
        name: Name,
        labels: Vec<String>,
    },
    AlterTable(AlterTable),
    AlterSequence {
        name: Name,
        if_exists: bool,
        options: Vec<SequenceOption>,
    },
    AlterEnum {
        name: Name,
        change: EnumChange,
    },
    /// RENAME TO, SET SCHEMA or OWNER TO, which every kind of object has in common.
    AlterObject {
        kind: ObjectKind,
        name: Name,
        if_exists: bool,
        change: ObjectChange,
    },
    Drop(Drop),
    Truncate {
        tables: Vec<Name>,
        restart_identity: bool,
        cascade: bool,
    },
    Comment {
        target: CommentTarget,
        text: Option<String>,
    },
    /// Makes the database's schema the one in `file`, provided that its dump has the `expected` MD5.
    ApplySchema {
        file: String,
        expected: Option<String>,
    },
    Access(AccessChange),
}

impl Ddl {
    /// The command tag, by which messages also name the statement.
    pub(crate) fn command(&self) -> String {
        let (verb, kind) = match self {
            Self::CreateDatabase { .. } => ("CREATE", ObjectKind::Database),
            Self::DropDatabase { .. } => ("DROP", ObjectKind::Database),
            Self::CreateSchema { .. } => ("CREATE", ObjectKind::Schema),
            Self::CreateTable(_) => ("CREATE", ObjectKind::Table),
            Self::CreateIndex(_) => ("CREATE", ObjectKind::Index),
            Self::CreateSequence(_) => ("CREATE", ObjectKind::Sequence),
            Self::CreateView(_) => ("CREATE", ObjectKind::View),
            Self::CreateEnum { .. } => ("CREATE", ObjectKind::Type),
            Self::AlterSequence { .. } => ("ALTER", ObjectKind::Sequence),
            Self::AlterEnum { .. } => ("ALTER", ObjectKind::Type),
            Self::AlterTable(AlterTable { kind, .. }) | Self::AlterObject { kind, .. } => {
                ("ALTER", *kind)
            }
            Self::Drop(Drop { kind, .. }) => ("DROP", *kind),
            Self::ApplySchema { .. } => ("APPLY", ObjectKind::Schema),
            Self::Truncate { .. } => ("TRUNCATE", ObjectKind::Table),
            Self::CreateTableAs(_) => return "CREATE TABLE AS".to_owned(),
            Self::Access(change) => return change.command().to_owned(),
            Self::Comment { .. } => return "COMMENT".to_owned(),
        };
        format!("{verb} {}", kind.word().to_uppercase())
    }

    /// The ON COMMIT clause of a new table.
    pub(crate) fn on_commit(&self) -> Option<OnCommit> {
        match self {
            Self::CreateTable(CreateTable { table, .. })
            | Self::CreateTableAs(CreateTableAs { table, .. }) => table.on_commit,
            _ => None,
        }
    }

    /// The statement's name, if PostgreSQL refuses it inside a transaction block.
    pub(crate) fn forbidden_in_block(&self) -> Option<&'static str> {
        match self {
            Self::CreateDatabase { .. } => Some("CREATE DATABASE"),
            Self::DropDatabase { .. } => Some("DROP DATABASE"),
            Self::CreateIndex(CreateIndex { concurrently: true, .. }) => {
                Some("CREATE INDEX CONCURRENTLY")
            }
            Self::Drop(Drop { concurrently: true, .. }) => Some("DROP INDEX CONCURRENTLY"),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ObjectKind {
    Database,
    Schema,
    Table,
    Index,
    Sequence,
    View,
    Type,
}

impl ObjectKind {
    /// The kind as SQL and its messages spell it.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Database => "database",
            Self::Schema => "schema",
            Self::Table => "table",
            Self::Index => "index",
            Self::Sequence => "sequence",
            Self::View => "view",
            Self::Type => "type",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Role {
    Named(String),
    Current,
    Session,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ObjectChange {
    Rename(String),
    SetSchema(String),
    Owner(Role),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Drop {
    pub kind: ObjectKind,
    pub names: Vec<Name>,
    pub if_exists: bool,
    pub cascade: bool,
    pub concurrently: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum CommentTarget {
    Object(ObjectKind, Name),
    Column { relation: Name, column: String },
    Constraint { table: Name, constraint: String },
}

/// What CREATE TABLE and CREATE TABLE AS have in common.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct NewTable {
    pub name: Name,
    pub temporary: bool,
    pub if_not_exists: bool,
    pub on_commit: Option<OnCommit>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnCommit {
    PreserveRows,
    DeleteRows,
    Drop,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CreateTable {
    pub table: NewTable,
    pub elements: Vec<TableElement>,
}

/// CREATE TABLE AS, and SELECT INTO.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CreateTableAs {
    pub table: NewTable,
    pub columns: Vec<String>,
    pub query: Box<Query>,
    pub with_data: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum TableElement {
    Column(Box<ColumnDefinition>),
    Constraint(Box<Constraint>),
    Like { source: Name, including: Vec<LikePart> },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LikePart {
    Comments,
    Constraints,
    Defaults,
    Generated,
    Identity,
    Indexes,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ColumnDefinition {
    pub name: String,
    pub data_type: DataType,
    pub collation: Option<String>,
    /// `Some` if NULL or NOT NULL was written.
    pub not_null: Option<bool>,
    pub not_null_name: Option<String>,
    pub source: Option<ColumnSource>,
    /// Its other constraints, written as the table constraints that they mean.
    pub constraints: Vec<Constraint>,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ColumnSource {
    Default(Expr),
    Identity(Identity),
    Generated(Expr),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Identity {
    pub always: bool,
    pub options: Vec<SequenceOption>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Constraint {
    pub name: Option<String>,
    pub kind: ConstraintKind,
    pub deferral: Deferral,
    pub not_valid: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ConstraintKind {
    Check(Box<Expr>),
    NotNull(String),
    Key(Key),
    /// PRIMARY KEY or UNIQUE, USING INDEX.
    KeyUsingIndex {
        primary: bool,
        index: String,
    },
    ForeignKey(ForeignKey),
}

/// PRIMARY KEY or UNIQUE.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Key {
    pub primary: bool,
    pub columns: Vec<String>,
    pub include: Vec<String>,
    pub nulls_distinct: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ForeignKey {
    pub columns: Vec<String>,
    pub parent: Name,
    /// Empty for the parent's primary key.
    pub parent_columns: Vec<String>,
    pub match_full: bool,
    pub on_delete: Action,
    /// The list in `ON DELETE SET NULL (a, b)`. Empty for all of the key's columns.
    pub on_delete_columns: Vec<String>,
    pub on_update: Action,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CreateIndex {
    pub name: Option<String>,
    pub table: Name,
    pub unique: bool,
    pub concurrently: bool,
    pub if_not_exists: bool,
    pub method: Option<String>,
    pub elements: Vec<IndexElement>,
    pub include: Vec<String>,
    pub nulls_distinct: bool,
    pub predicate: Option<Box<Expr>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct IndexElement {
    pub expr: Expr,
    pub collation: Option<String>,
    pub operator_class: Option<String>,
    pub descending: bool,
    pub nulls_first: Option<bool>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CreateSequence {
    pub name: Name,
    pub temporary: bool,
    pub if_not_exists: bool,
    pub options: Vec<SequenceOption>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum SequenceOption {
    As(DataType),
    Increment(i64),
    /// `None` is NO MINVALUE.
    Minimum(Option<i64>),
    /// `None` is NO MAXVALUE.
    Maximum(Option<i64>),
    Start(i64),
    /// `None` restarts at the start value.
    Restart(Option<i64>),
    Cache(i64),
    Cycle(bool),
    /// A table and its column. `None` is OWNED BY NONE.
    OwnedBy(Option<(Name, String)>),
    /// SEQUENCE NAME, for an identity column.
    Name(Name),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CreateView {
    pub name: Name,
    pub or_replace: bool,
    pub temporary: bool,
    pub columns: Vec<String>,
    pub query: Box<Query>,
    /// The query as written.
    pub text: String,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EnumChange {
    Add { label: String, if_not_exists: bool, place: Option<EnumPlace> },
    Rename { from: String, to: String },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EnumPlace {
    Before(String),
    After(String),
}

/// ALTER TABLE, or ALTER VIEW or INDEX with the same actions.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AlterTable {
    pub kind: ObjectKind,
    pub name: Name,
    pub if_exists: bool,
    pub actions: Vec<TableAction>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum TableAction {
    AddColumn {
        column: Box<ColumnDefinition>,
        if_not_exists: bool,
    },
    DropColumn {
        name: String,
        if_exists: bool,
        cascade: bool,
    },
    AlterColumn {
        name: String,
        change: ColumnChange,
    },
    RenameColumn {
        from: String,
        to: String,
    },
    AddConstraint(Box<Constraint>),
    DropConstraint {
        name: String,
        if_exists: bool,
        cascade: bool,
    },
    AlterConstraint {
        name: String,
        deferral: Deferral,
    },
    ValidateConstraint(String),
    RenameConstraint {
        from: String,
        to: String,
    },
    AddLock {
        name: String,
        columns: Vec<String>,
    },
    DropLock {
        name: String,
        if_exists: bool,
    },
    SetColumnOrder(Vec<String>),
    Owner(Role),
    /// A change to storage parameters and the like.
    Hint,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ColumnChange {
    Type {
        data_type: DataType,
        collation: Option<String>,
        using: Option<Box<Expr>>,
    },
    /// `None` is DROP DEFAULT.
    Default(Option<Box<Expr>>),
    NotNull(bool),
    AddIdentity(Identity),
    AlterIdentity {
        always: Option<bool>,
        options: Vec<SequenceOption>,
    },
    DropIdentity {
        if_exists: bool,
    },
    SetExpression(Box<Expr>),
    DropExpression {
        if_exists: bool,
    },
    SetLock(String),
    /// SET STATISTICS, SET STORAGE and the like.
    Hint,
}
