//! Which words are keywords, and where (appendix C of PostgreSQL's manual).

use lockstep_values::{KeywordClass, keyword_class};
use sqlparser::keywords::Keyword;

/// Whether an unquoted word cannot name a table or a column.
pub(crate) fn is_reserved(word: &str) -> bool {
    matches!(keyword_class(word), Some(KeywordClass::Reserved | KeywordClass::FunctionName))
}

/// Whether an unquoted word can name a function or a type.
pub(crate) fn is_function_name(word: &str) -> bool {
    keyword_class(word) != Some(KeywordClass::Reserved)
}

/// Whether an unquoted word can name an output column without AS.
#[rustfmt::skip]
pub(crate) fn is_bare_label(word: &str) -> bool {
    !matches!(word,
        "array" | "as" | "char" | "character" | "create" | "day" | "except" | "fetch" | "filter"
        | "for" | "from" | "grant" | "group" | "having" | "hour" | "intersect" | "into" |
        "isnull" | "limit" | "minute" | "month" | "notnull" | "offset" | "on" | "order" | "over"
        | "overlaps" | "precision" | "returning" | "second" | "to" | "union" | "varying" |
        "where" | "window" | "with" | "within" | "without" | "year")
}

/// sqlparser is told of these keywords only, which keeps other dialects' clauses out of queries.
pub(super) fn query_keyword(word: &str) -> Keyword {
    match word {
        "all" => Keyword::ALL,
        "and" => Keyword::AND,
        "as" => Keyword::AS,
        "asc" => Keyword::ASC,
        "between" => Keyword::BETWEEN,
        "by" => Keyword::BY,
        "conflict" => Keyword::CONFLICT,
        "constraint" => Keyword::CONSTRAINT,
        "cross" => Keyword::CROSS,
        "current" => Keyword::CURRENT,
        "default" => Keyword::DEFAULT,
        "delete" => Keyword::DELETE,
        "desc" => Keyword::DESC,
        "distinct" => Keyword::DISTINCT,
        "do" => Keyword::DO,
        "except" => Keyword::EXCEPT,
        "fetch" => Keyword::FETCH,
        "first" => Keyword::FIRST,
        "following" => Keyword::FOLLOWING,
        "for" => Keyword::FOR,
        "from" => Keyword::FROM,
        "full" => Keyword::FULL,
        "group" => Keyword::GROUP,
        "groups" => Keyword::GROUPS,
        "having" => Keyword::HAVING,
        "inner" => Keyword::INNER,
        "insert" => Keyword::INSERT,
        "intersect" => Keyword::INTERSECT,
        "into" => Keyword::INTO,
        "join" => Keyword::JOIN,
        "last" => Keyword::LAST,
        "lateral" => Keyword::LATERAL,
        "left" => Keyword::LEFT,
        "limit" => Keyword::LIMIT,
        "locked" => Keyword::LOCKED,
        "matched" => Keyword::MATCHED,
        "materialized" => Keyword::MATERIALIZED,
        "merge" => Keyword::MERGE,
        "natural" => Keyword::NATURAL,
        "next" => Keyword::NEXT,
        "not" => Keyword::NOT,
        "nothing" => Keyword::NOTHING,
        "nowait" => Keyword::NOWAIT,
        "nulls" => Keyword::NULLS,
        "of" => Keyword::OF,
        "offset" => Keyword::OFFSET,
        "on" => Keyword::ON,
        "only" => Keyword::ONLY,
        "order" => Keyword::ORDER,
        "ordinality" => Keyword::ORDINALITY,
        "outer" => Keyword::OUTER,
        "overriding" => Keyword::OVERRIDING,
        "partition" => Keyword::PARTITION,
        "preceding" => Keyword::PRECEDING,
        "range" => Keyword::RANGE,
        "recursive" => Keyword::RECURSIVE,
        "returning" => Keyword::RETURNING,
        "right" => Keyword::RIGHT,
        "row" => Keyword::ROW,
        "rows" => Keyword::ROWS,
        "select" => Keyword::SELECT,
        "set" => Keyword::SET,
        "share" => Keyword::SHARE,
        "skip" => Keyword::SKIP,
        "source" => Keyword::SOURCE,
        "system" => Keyword::SYSTEM,
        "table" => Keyword::TABLE,
        "tablesample" => Keyword::TABLESAMPLE,
        "target" => Keyword::TARGET,
        "temp" => Keyword::TEMP,
        "temporary" => Keyword::TEMPORARY,
        "then" => Keyword::THEN,
        "ties" => Keyword::TIES,
        "unbounded" => Keyword::UNBOUNDED,
        "union" => Keyword::UNION,
        "unlogged" => Keyword::UNLOGGED,
        "update" => Keyword::UPDATE,
        "user" => Keyword::USER,
        "using" => Keyword::USING,
        "value" => Keyword::VALUE,
        "values" => Keyword::VALUES,
        "when" => Keyword::WHEN,
        "where" => Keyword::WHERE,
        "window" => Keyword::WINDOW,
        "with" => Keyword::WITH,
        _ => Keyword::NoKeyword,
    }
}
