//! Statements that act on the session: transactions, settings, cursors, COPY and maintenance.

use sqlparser::ast as parsed;

use super::Name;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum TransactionControl {
    /// `start` tells START TRANSACTION from BEGIN; only their command tags differ.
    Begin {
        modes: Vec<TransactionMode>,
        start: bool,
    },
    Commit {
        chain: bool,
    },
    Rollback {
        chain: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    /// SET TRANSACTION.
    SetModes(Vec<TransactionMode>),
    /// SET SESSION CHARACTERISTICS AS TRANSACTION.
    SetDefaultModes(Vec<TransactionMode>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TransactionMode {
    /// The level as SHOW spells it, such as `repeatable read`.
    Isolation(&'static str),
    ReadOnly(bool),
    Deferrable(bool),
}

/// SET in any of its spellings: TIME ZONE sets `timezone`, NAMES `client_encoding`, SCHEMA
/// `search_path`, ROLE `role` and SESSION AUTHORIZATION `session_authorization`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Set {
    /// In lower case, with dots between its parts.
    pub name: String,
    /// Each word, string or number of the list, unquoted. Empty for DEFAULT.
    pub values: Vec<String>,
    pub local: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Discard {
    All,
    Plans,
    Sequences,
    Temporary,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Declare {
    pub name: String,
    pub binary: bool,
    /// `None` if neither SCROLL nor NO SCROLL was written.
    pub scroll: Option<bool>,
    pub hold: bool,
    pub query: Box<parsed::Statement>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fetch {
    pub cursor: String,
    pub direction: FetchDirection,
    /// MOVE, which returns no rows.
    pub is_move: bool,
}

/// FIRST is `Absolute(1)` and LAST `Absolute(-1)`. ALL is a count of `u64::MAX`, and a negative
/// count arrives as the opposite direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FetchDirection {
    Forward(u64),
    Backward(u64),
    Absolute(i64),
    Relative(i64),
}

/// COPY FROM STDIN or TO STDOUT. The parser refuses files and programs.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Copy {
    pub direction: CopyDirection,
    /// The older syntax (`CSV HEADER`, `FORCE NOT NULL a`) arrives as the options that it means.
    pub options: Vec<UtilityOption>,
}

/// An empty list of columns means all of them.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum CopyDirection {
    IntoTable { table: Name, columns: Vec<String>, filter: Option<Box<parsed::Expr>> },
    OutOfTable { table: Name, columns: Vec<String> },
    OutOfQuery(Box<parsed::Statement>),
}

/// One entry of a list such as `(FORMAT csv, HEADER, FORCE_NULL (a, b))`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct UtilityOption {
    pub name: String,
    pub value: OptionValue,
    pub position: Option<usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum OptionValue {
    Absent,
    /// A word, string or number.
    Text(String),
    List(Vec<String>),
    Star,
}

/// VACUUM, ANALYZE, REINDEX or CHECKPOINT. Their options only tune work that the store does by
/// itself, and are not kept.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Maintenance {
    /// The command tag.
    pub command: &'static str,
    /// The relations named, each with its list of columns.
    pub relations: Vec<(Name, Vec<String>)>,
}
