//! The statements that create each part of an outline, and the dump that lists them all.

use lockstep_values::Type;

use super::outline::{Column, Element, Kind, Outline, Sequence, Table, View};

/// The order of its statements lets psql run it, though a schema file may have any order.
pub(super) fn dump(outline: &Outline) -> String {
    let Outline { schemas, enums, sequences, tables, views, comments } = outline;
    let standalone = || sequences.iter().filter(|(_, sequence)| !sequence.is_identity);
    let mut paragraphs: Vec<Vec<String>> = vec![
        schemas.iter().filter(|name| *name != "public").map(|name| create_schema(name)).collect(),
        enums.iter().map(|(name, labels)| create_enum(name, labels)).collect(),
        standalone().map(|(name, sequence)| create_sequence(name, sequence)).collect(),
    ];
    paragraphs.extend(tables.iter().map(|(name, table)| table_statements(name, table, outline)));
    let owned = standalone().filter(|(_, sequence)| sequence.owner.is_some());
    paragraphs
        .push(owned.map(|(name, sequence)| set_owner(name, sequence.owner.as_ref())).collect());
    let foreign_keys = tables.iter().flat_map(|(name, table)| {
        let keys = table.elements.iter().filter(|element| element.kind == Kind::ForeignKey);
        keys.map(move |key| add_element(name, key))
    });
    paragraphs.push(foreign_keys.collect());
    paragraphs.extend(views.iter().map(|view| vec![create_view(view)]));
    paragraphs.push(comments.iter().map(|(target, text)| comment(target, text)).collect());
    paragraphs.retain(|statements| !statements.is_empty());
    paragraphs
        .iter()
        .map(|statements| statements.join(";\n") + ";\n")
        .collect::<Vec<_>>()
        .join("\n")
}

fn table_statements(name: &str, table: &Table, outline: &Outline) -> Vec<String> {
    let separate = table.elements.iter().filter(|it| !is_inline(it) && it.kind != Kind::ForeignKey);
    [create_table(name, table, outline)]
        .into_iter()
        .chain(separate.map(|element| add_element(name, element)))
        .chain(table.locks.iter().map(|lock| add_lock(name, table, lock)))
        .collect()
}

fn is_inline(element: &Element) -> bool {
    matches!(element.kind, Kind::PrimaryKey | Kind::Unique | Kind::Check)
}

pub(super) fn create_schema(name: &str) -> String {
    format!("CREATE SCHEMA {name}")
}

pub(super) fn create_enum(name: &str, labels: &[String]) -> String {
    format!("CREATE TYPE {name} AS ENUM ({})", labels.join(", "))
}

pub(super) fn create_sequence(name: &str, sequence: &Sequence) -> String {
    let ty = if sequence.ty == Type::Int8 { String::new() } else { format!(" AS {}", sequence.ty) };
    format!("CREATE SEQUENCE {name}{ty}{}", unusual_options(sequence))
}

fn unusual_options(sequence: &Sequence) -> String {
    let unusual = sequence.options.iter().filter(|(_, is_default)| !is_default);
    unusual.flat_map(|(option, _)| [" ", option]).collect()
}

pub(super) fn set_owner(sequence: &str, owner: Option<&(String, String)>) -> String {
    let owner =
        owner.map_or_else(|| "NONE".to_owned(), |(table, column)| format!("{table}.{column}"));
    format!("ALTER SEQUENCE {sequence} OWNED BY {owner}")
}

/// With its columns, keys and checks.
pub(super) fn create_table(name: &str, table: &Table, outline: &Outline) -> String {
    let columns = table.columns.iter().map(|column| column_definition(column, outline));
    let constraints = table.elements.iter().filter(|element| is_inline(element));
    let lines =
        columns.chain(constraints.map(|it| format!("CONSTRAINT {} {}", it.name, it.definition)));
    let lines: Vec<_> = lines.map(|line| format!("\n    {line}")).collect();
    format!("CREATE TABLE {name} ({}\n)", lines.join(","))
}

pub(super) fn column_definition(column: &Column, outline: &Outline) -> String {
    let clauses = [
        Some(format!("{} {}", column.name, column.declared)),
        column.default.as_ref().map(|default| format!("DEFAULT {default}")),
        column.generated.as_ref().map(|expr| format!("GENERATED ALWAYS AS ({expr}) STORED")),
        identity(column, outline),
        column.not_null.then(|| "NOT NULL".to_owned()),
    ];
    clauses.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

pub(super) fn identity(column: &Column, outline: &Outline) -> Option<String> {
    let (when, name) = column.identity.as_ref()?;
    let options = unusual_options(outline.sequences.get(name)?);
    Some(format!("GENERATED {when} AS IDENTITY (SEQUENCE NAME {name}{options})"))
}

pub(super) fn add_element(table: &str, element: &Element) -> String {
    let Element { name, definition, .. } = element;
    match element.kind {
        Kind::Index => format!("CREATE INDEX {name} {definition}"),
        Kind::UniqueIndex => format!("CREATE UNIQUE INDEX {name} {definition}"),
        _ => format!("ALTER TABLE {table} ADD CONSTRAINT {name} {definition}"),
    }
}

pub(super) fn add_lock(name: &str, table: &Table, lock: &str) -> String {
    let covered = table.columns.iter().filter(|column| column.lock == lock);
    let covered: Vec<_> = covered.map(|column| column.name.as_str()).collect();
    let list =
        if covered.is_empty() { String::new() } else { format!(" ({})", covered.join(", ")) };
    format!("ALTER TABLE {name} ADD OPTIMISTIC LOCK {lock}{list}")
}

pub(super) fn create_view(view: &View) -> String {
    format!("CREATE VIEW {} AS\n    {}", view.name, view.query)
}

pub(super) fn comment(target: &str, text: &str) -> String {
    format!("COMMENT ON {target} IS {text}")
}
