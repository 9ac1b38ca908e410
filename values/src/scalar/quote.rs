//! Quoting text so that SQL reads it back as an identifier or a literal.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::LazyLock;

const RESERVED: &str = "\
    all analyse analyze and any array as asc asymmetric both case cast check collate column \
    constraint create current_catalog current_date current_role current_time current_timestamp \
    current_user default deferrable desc distinct do else end except false fetch for foreign \
    from grant group having in initially intersect into lateral leading limit localtime \
    localtimestamp not null offset on only or order placing primary references returning select \
    session_user some symmetric system_user table then to trailing true union unique user using \
    variadic when where window with";
const FUNCTION_NAMES: &str = "\
    authorization binary collation concurrently cross current_schema freeze full ilike inner is \
    isnull join left like natural notnull outer overlaps right similar tablesample verbose";
const COLUMN_NAMES: &str = "\
    between bigint bit boolean char character coalesce dec decimal exists extract float greatest \
    grouping inout int integer interval json json_array json_arrayagg json_exists json_object \
    json_objectagg json_query json_scalar json_serialize json_table json_value least \
    merge_action national nchar none normalize nullif numeric out overlay position precision \
    real row setof smallint substring time timestamp treat trim values varchar xmlattributes \
    xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize \
    xmltable";

/// The kinds of keyword that cannot serve as a name everywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeywordClass {
    Reserved,
    /// May name only a function or a type.
    FunctionName,
    /// May name anything but a function or a type.
    ColumnName,
}

pub fn keywords() -> impl Iterator<Item = (&'static str, KeywordClass)> {
    use KeywordClass::*;
    [(RESERVED, Reserved), (FUNCTION_NAMES, FunctionName), (COLUMN_NAMES, ColumnName)]
        .into_iter()
        .flat_map(|(words, class)| words.split(' ').map(move |word| (word, class)))
}

/// The class of a word in lower case, unless it is free to use as a name.
pub fn keyword_class(word: &str) -> Option<KeywordClass> {
    static CLASSES: LazyLock<HashMap<&str, KeywordClass>> = LazyLock::new(|| keywords().collect());
    CLASSES.get(word).copied()
}

/// Adds double quotes if the name needs them.
pub fn quote_identifier(name: &str) -> Cow<'_, str> {
    let is_letter = |c: char| c.is_ascii_lowercase() || c == '_';
    let is_plain =
        name.starts_with(is_letter) && name.chars().all(|c| is_letter(c) || c.is_ascii_digit());
    if is_plain && keyword_class(name).is_none() {
        return Cow::Borrowed(name);
    }
    Cow::Owned(format!("\"{}\"", name.replace('"', "\"\"")))
}

/// A literal that means the same whatever `standard_conforming_strings` is.
pub fn quote_literal(text: &str) -> String {
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", text.replace('\'', "''").replace('\\', "\\\\"))
}
