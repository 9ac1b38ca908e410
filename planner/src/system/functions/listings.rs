//! The set-returning functions that tools use in their catalog queries.

use lockstep_values::function::{Registry, Rows, columns, rows};
use lockstep_values::{Call, KeywordClass, Result, Type, Value, keywords};

use crate::sql;
use crate::system::objects::INFORMATION_SCHEMA;

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let option = columns(&[("option_name", Text), ("option_value", Text)]);
    r.set("pg_options_to_table", [Text.array()], option, options);
    let numbered = columns(&[("x", AnyElement), ("n", Int4)]);
    r.set("_pg_expandarray", [AnyArray], numbered, numbered_elements)
        .in_schema(INFORMATION_SCHEMA.name);
    let keyword = columns(&[
        ("word", Text),
        ("catcode", Char),
        ("barelabel", Bool),
        ("catdesc", Text),
        ("baredesc", Text),
    ]);
    r.set("pg_get_keywords", [], keyword, restricted_keywords);

    // There are no partitions and no extensions.
    let none = |_: &Call| rows(Vec::<Value>::new());
    r.set("pg_partition_ancestors", [RegClass], RegClass, none).column_name("relid");
    let extension = columns(&[("name", Name), ("default_version", Text), ("comment", Text)]);
    r.set("pg_available_extensions", [], extension, none);
}

pub(in crate::system) fn record<const N: usize>(fields: [Value; N]) -> Value {
    Value::Record(fields.into())
}

fn options(call: &Call) -> Result<Rows> {
    let split = |option: &str| match option.split_once('=') {
        Some((name, value)) => record([name.into(), value.into()]),
        None => record([option.into(), Value::Null]),
    };
    rows(Vec::from_iter(call.array(0)?.elements().iter().filter_map(Value::as_str).map(split)))
}

fn numbered_elements(call: &Call) -> Result<Rows> {
    let elements = call.array(0)?.elements().to_vec();
    rows(elements.into_iter().zip(1_i64..).map(|(element, place)| record([element, place.into()])))
}

/// Leaves out the keywords that are free to use as names anywhere.
fn restricted_keywords(_: &Call) -> Result<Rows> {
    let mut words: Vec<_> = keywords().collect();
    words.sort_by_key(|(word, _)| *word);
    rows(words.into_iter().map(|(word, class)| {
        let (code, category) = match class {
            KeywordClass::Reserved => ("R", "reserved"),
            KeywordClass::FunctionName => ("T", "reserved (can be function or type name)"),
            KeywordClass::ColumnName => ("C", "unreserved (cannot be function or type name)"),
        };
        let is_bare = sql::is_bare_label(word);
        let label = if is_bare { "can be bare label" } else { "requires AS" };
        record([word.into(), code.into(), is_bare.into(), category.into(), label.into()])
    }))
}
