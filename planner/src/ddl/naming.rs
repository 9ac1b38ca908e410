//! The names that PostgreSQL gives to what a statement leaves unnamed.

use crate::sql::{MAX_IDENTIFIER_BYTES, clip};

/// `table_columns_label`, with the lowest number after it that makes it free.
pub(super) fn generate(
    table: &str,
    columns: &[String],
    label: &str,
    is_taken: impl Fn(&str) -> bool,
) -> String {
    let columns = columns.join("_");
    first_free(label, |label| join(table, &columns, label), is_taken)
}

/// The names of an index's columns, numbered where they repeat.
pub(super) fn distinct(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut chosen: Vec<String> = Vec::new();
    for name in names {
        chosen.push(first_free(&name, str::to_owned, |name| chosen.iter().any(|it| it == name)));
    }
    chosen
}

fn first_free(
    stem: &str,
    build: impl Fn(&str) -> String,
    is_taken: impl Fn(&str) -> bool,
) -> String {
    let (mut name, mut number) = (build(stem), 0_u64);
    while is_taken(&name) {
        number += 1;
        name = build(&format!("{stem}{number}"));
    }
    name
}

/// Joins the parts with underscores, shortening the longer of the first two until they fit.
fn join(table: &str, columns: &str, label: &str) -> String {
    let separators = if columns.is_empty() { 1 } else { 2 };
    let room = MAX_IDENTIFIER_BYTES - label.len() - separators;
    let columns_bytes = columns.len().min((room / 2).max(room.saturating_sub(table.len())));
    let parts = [clip(table, room - columns_bytes), clip(columns, columns_bytes), label];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("_")
}
