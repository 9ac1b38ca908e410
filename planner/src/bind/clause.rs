//! The places where an expression can stand, and what each of them allows.

use lockstep_values::Result;

use super::error::error;

/// The part of a statement that an expression belongs to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Clause {
    #[default]
    Select,
    JoinOn,
    FromSubquery,
    FromFunction,
    Where,
    GroupBy,
    Having,
    Filter,
    WindowDefinition,
    WindowFrame,
    OrderBy,
    DistinctOn,
    Limit,
    Offset,
    Values,
    /// The only row of an `INSERT`, which is treated as a select list.
    SingleRow,
    Set,
    /// The condition of a clause of `MERGE`.
    When,
    Returning,
    Default,
    Check,
    IndexExpression,
    IndexPredicate,
    Generated,
    /// Of `ALTER COLUMN ... TYPE`.
    Using,
    ExecuteArgument,
}

impl Clause {
    /// As in "not allowed in ...".
    pub(super) fn name(self) -> &'static str {
        match self {
            Clause::Select => "SELECT",
            Clause::JoinOn => "JOIN conditions",
            Clause::FromSubquery => "FROM clause of their own query level",
            Clause::FromFunction => "functions in FROM",
            Clause::Where => "WHERE",
            Clause::GroupBy => "GROUP BY",
            Clause::Having => "HAVING",
            Clause::Filter => "FILTER",
            Clause::WindowDefinition => "window definitions",
            Clause::WindowFrame => "window frames",
            Clause::OrderBy => "ORDER BY",
            Clause::DistinctOn => "DISTINCT ON",
            Clause::Limit => "LIMIT",
            Clause::Offset => "OFFSET",
            Clause::Values | Clause::SingleRow => "VALUES",
            Clause::Set => "UPDATE",
            Clause::When => "MERGE WHEN conditions",
            Clause::Returning => "RETURNING",
            Clause::Default => "DEFAULT expressions",
            Clause::Check => "check constraints",
            Clause::IndexExpression => "index expressions",
            Clause::IndexPredicate => "index predicates",
            Clause::Generated => "column generation expressions",
            Clause::Using => "transform expressions",
            Clause::ExecuteArgument => "EXECUTE parameters",
        }
    }

    /// As in "argument of ... must be type boolean".
    pub(super) fn keyword(self) -> &'static str {
        match self {
            Clause::JoinOn => "JOIN/ON",
            Clause::When => "WHEN",
            Clause::Check => "CHECK",
            Clause::IndexPredicate => "WHERE",
            _ => self.name(),
        }
    }

    /// Whether it is evaluated after grouping.
    pub(super) fn follows_grouping(self) -> bool {
        use Clause::*;
        matches!(self, Select | Having | WindowDefinition | OrderBy | DistinctOn)
    }

    pub(super) fn allows_windows(self) -> bool {
        matches!(self, Clause::Select | Clause::OrderBy | Clause::DistinctOn)
    }

    pub(super) fn allows_sets(self) -> bool {
        use Clause::*;
        matches!(self, Select | GroupBy | WindowDefinition | OrderBy | DistinctOn | SingleRow)
    }

    pub(super) fn check_subquery(self) -> Result<()> {
        use Clause::*;
        match self {
            Default | Check | IndexExpression | IndexPredicate | Generated | Using
            | ExecuteArgument => {
                let place = self.name().trim_end_matches('s');
                Err(error!(FEATURE_NOT_SUPPORTED, "cannot use subquery in {place}"))
            }
            _ => Ok(()),
        }
    }
}
