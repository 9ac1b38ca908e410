//! The one error type: what a client receives in an ErrorResponse.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A SQLSTATE, a message and PostgreSQL's optional fields. One pointer wide.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error(Box<Fields>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Fields {
    state: SqlState,
    message: String,
    position: Option<usize>,
    detail: Option<String>,
    hint: Option<String>,
    context: Option<String>,
    schema: Option<String>,
    table: Option<String>,
    column: Option<String>,
    constraint: Option<String>,
    #[serde(default)]
    source: Option<Source>,
}

/// The table whose values an error's detail shows, and its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Source {
    table: u32,
    owner: u32,
}

macro_rules! optional_fields {
    ($($field:ident $setter:ident),*) => {$(
        #[must_use]
        pub fn $setter(mut self, $field: impl Into<String>) -> Self {
            self.0.$field = Some($field.into());
            self
        }

        pub fn $field(&self) -> Option<&str> {
            self.0.$field.as_deref()
        }
    )*};
}

impl Error {
    #[cold]
    pub fn new(state: SqlState, message: impl Into<String>) -> Self {
        Self(Box::new(Fields {
            state,
            message: message.into(),
            position: None,
            detail: None,
            hint: None,
            context: None,
            schema: None,
            table: None,
            column: None,
            constraint: None,
            source: None,
        }))
    }

    /// 0A000: "`what` is not supported".
    pub fn unsupported(what: impl fmt::Display) -> Self {
        Self::new(SqlState::FEATURE_NOT_SUPPORTED, format!("{what} is not supported"))
    }

    /// XX000: a fault of ours, never of the client.
    pub fn internal(message: impl fmt::Display) -> Self {
        Self::new(SqlState::INTERNAL_ERROR, message.to_string())
    }

    /// XX001: stored bytes that do not decode.
    pub fn corrupt(message: impl fmt::Display) -> Self {
        Self::new(SqlState::DATA_CORRUPTED, message.to_string())
    }

    /// 22023: an argument or option that the operation does not accept.
    pub fn invalid_parameter(message: impl Into<String>) -> Self {
        Self::new(SqlState::INVALID_PARAMETER_VALUE, message)
    }

    /// 22P02: `text` does not spell a value of the type called `type_name`.
    pub fn invalid_text(type_name: impl fmt::Display, text: &str) -> Self {
        let message = format!("invalid input syntax for type {type_name}: \"{text}\"");
        Self::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
    }

    /// 22003: a number that its type cannot hold.
    pub fn out_of_range(message: impl Into<String>) -> Self {
        Self::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message)
    }

    pub fn division_by_zero() -> Self {
        Self::new(SqlState::DIVISION_BY_ZERO, "division by zero")
    }

    pub fn state(&self) -> SqlState {
        self.0.state
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Points at a character of the statement, counting from 1.
    #[must_use]
    pub fn with_position(mut self, position: usize) -> Self {
        self.0.position = Some(position);
        self
    }

    /// For an error in text that the client did not send, such as a view's query.
    #[must_use]
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    /// As `with_detail`, for one that shows values from `table`, which is `owner`'s.
    #[must_use]
    pub fn with_values(mut self, detail: String, table: u32, owner: u32) -> Self {
        self.0.source = Some(Source { table, owner });
        self.with_detail(detail)
    }

    /// Drops a detail that shows values, unless `may_read` allows their table and its owner.
    #[must_use]
    pub fn censored(mut self, may_read: impl FnOnce(u32, u32) -> bool) -> Self {
        if self.0.source.take().is_some_and(|it| !may_read(it.table, it.owner)) {
            self.0.detail = None;
        }
        self
    }

    pub fn position(&self) -> Option<usize> {
        self.0.position
    }

    optional_fields!(
        detail with_detail, hint with_hint, context with_context, schema with_schema,
        table with_table, column with_column, constraint with_constraint
    );
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}
