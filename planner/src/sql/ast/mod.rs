//! Statements as the parser delivers them.
//!
//! Identifiers are already folded and truncated. Queries, expressions and type names are
//! sqlparser's nodes, in the normal forms that `sql::expression` and its `type_name` describe.

pub(crate) mod access;
pub(crate) mod ddl;
mod utility;

use std::fmt;

use lockstep_catalog::Privileges;
use sqlparser::ast as parsed;

pub(crate) use self::ddl::Ddl;
pub(crate) use self::utility::*;

/// One statement of a client's text.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Parsed {
    pub statement: Statement,
    /// The statement as written, without its semicolon.
    pub text: String,
    /// The 1-based position of its first character in the whole text.
    pub position: usize,
    /// The highest `$n` that it mentions.
    pub parameter_count: usize,
    /// Notices (42622) about identifiers that were truncated.
    pub notices: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Statement {
    /// SELECT, VALUES, INSERT, UPDATE, DELETE or MERGE.
    Query(Box<parsed::Statement>),
    Ddl(Box<Ddl>),
    Transaction(TransactionControl),
    Set(Set),
    /// `None` is ALL.
    Reset(Option<String>),
    /// `None` is ALL.
    Show(Option<String>),
    Discard(Discard),
    /// No names means ALL.
    SetConstraints {
        names: Vec<Name>,
        deferred: bool,
    },
    Prepare {
        name: String,
        types: Vec<parsed::DataType>,
        query: Box<parsed::Statement>,
        parameter_count: usize,
    },
    Execute {
        name: String,
        arguments: Vec<parsed::Expr>,
    },
    /// `None` is ALL.
    Deallocate(Option<String>),
    Declare(Declare),
    Fetch(Fetch),
    /// `None` is ALL.
    Close(Option<String>),
    Copy(Box<Copy>),
    /// No statement ever waits for a table, so the mode only says which privileges allow it.
    Lock {
        tables: Vec<Name>,
        allowed_by: Privileges,
    },
    Maintenance(Maintenance),
    /// The statement is a query, DDL, EXECUTE or DECLARE. `EXPLAIN ANALYZE VERBOSE` gives the same
    /// options as `EXPLAIN (ANALYZE, VERBOSE)`.
    Explain {
        options: Vec<UtilityOption>,
        statement: Box<Statement>,
    },
    /// `UNLISTEN`, which pools send to reset a connection. Nothing can be listened to.
    Unlisten,
}

/// The name of an object in a schema.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Name {
    pub database: Option<String>,
    pub schema: Option<String>,
    pub name: String,
    /// The 1-based position in the client's text.
    pub position: Option<usize>,
}

impl Name {
    pub(crate) fn unqualified(name: impl Into<String>) -> Self {
        Self { database: None, schema: None, name: name.into(), position: None }
    }

    /// The same name as sqlparser would give it.
    pub(crate) fn to_object_name(&self) -> parsed::ObjectName {
        let position = self.position.unwrap_or(0);
        let span = super::span_between(position, position);
        let parts = self.parts().map(|part| parsed::Ident::with_span(span, part));
        parts.collect::<Vec<_>>().into()
    }

    fn parts(&self) -> impl Iterator<Item = &str> {
        self.database.iter().chain(&self.schema).chain([&self.name]).map(String::as_str)
    }
}

/// The parts joined by dots and never quoted, as PostgreSQL's messages have them.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.parts().collect::<Vec<_>>().join("."))
    }
}
