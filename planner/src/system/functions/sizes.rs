//! Sizes. Tables share one store, so theirs are estimates from row counts and column types.

use lockstep_catalog::Table;
use lockstep_values::function::Registry;
use lockstep_values::{Call, Error, Result, Type, Value, stored};

use super::privileges::database;
use super::{context, names, relation};
use crate::bind::{Names, Relation};
use crate::session::Context;

/// A pair's key prefix, timestamps and share of the tree.
const PAIR_OVERHEAD_BYTES: u64 = 32;
const VARIABLE_VALUE_BYTES: u64 = 24;

const UNITS: [&str; 6] = ["bytes", "kB", "MB", "GB", "TB", "PB"];

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.scalar("pg_relation_size", [RegClass], Int8, |call| size(call, own_bytes)).volatile();
    r.scalar("pg_relation_size", [RegClass, Text], Int8, fork_size).volatile();
    r.scalar("pg_table_size", [RegClass], Int8, |call| size(call, own_bytes)).volatile();
    r.scalar("pg_indexes_size", [RegClass], Int8, |call| size(call, indexes_bytes)).volatile();
    r.scalar("pg_total_relation_size", [RegClass], Int8, |call| size(call, total_bytes)).volatile();
    r.scalar("pg_database_size", [Name], Int8, database_size).volatile();
    r.scalar("pg_database_size", [Oid], Int8, database_size).volatile();
    r.scalar("pg_column_size", [Any], Int4, value_size).stable();
    r.scalar("pg_size_pretty", [Int8], Text, |call| Ok(pretty(call.int(0)?.into()).into()));
    r.scalar("pg_size_pretty", [Numeric], Text, pretty_numeric);
    r.scalar("pg_size_bytes", [Text], Int8, parse_size);
}

fn size(call: &Call, bytes: fn(&Context, Relation<'_>) -> u64) -> Result<Value> {
    let context = context(call)?;
    Ok(relation(call)?.map(|relation| bytes(context, relation) as i64).into())
}

/// Everything is in what PostgreSQL calls the main fork.
fn fork_size(call: &Call) -> Result<Value> {
    match call.str(1)? {
        "main" => size(call, own_bytes),
        "fsm" | "vm" | "init" => size(call, |_, _| 0),
        _ => Err(Error::invalid_parameter("invalid fork name")),
    }
}

fn own_bytes(context: &Context, relation: Relation<'_>) -> u64 {
    let table: &Table = match relation {
        Relation::Table(table) => table,
        // The entries of the primary index are the table's rows.
        Relation::Index(table, index) if !index.holds_rows() => table,
        _ => return 0,
    };
    let widths = relation
        .attributes()
        .into_iter()
        .map(|attribute| u64::try_from(attribute.ty.length()).unwrap_or(VARIABLE_VALUE_BYTES));
    context.node().estimate_rows(table) * (PAIR_OVERHEAD_BYTES + widths.sum::<u64>())
}

fn indexes_bytes(context: &Context, relation: Relation<'_>) -> u64 {
    let Relation::Table(table) = relation else { return 0 };
    table.named_indexes().map(|index| own_bytes(context, Relation::Index(table, index))).sum()
}

fn total_bytes(context: &Context, relation: Relation<'_>) -> u64 {
    own_bytes(context, relation) + indexes_bytes(context, relation)
}

fn database_size(call: &Call) -> Result<Value> {
    let (context, names) = (context(call)?, names(call)?);
    let Some(database) = database(names, call.arg(0))? else { return Ok(Value::Null) };
    let tables = Names { database, ..names }.tables();
    Ok(Value::Int(tables.map(|table| total_bytes(context, Relation::Table(table)) as i64).sum()))
}

/// A type's fixed length, or else what the value takes in the store.
fn value_size(call: &Call) -> Result<Value> {
    if let length @ 0.. = call.ty(0).length() {
        return Ok(length.into());
    }
    let mut bytes = Vec::new();
    stored::encode(call.arg(0), &mut bytes);
    Ok(Value::Int(bytes.len() as i64))
}

/// In the smallest unit that keeps the number under 10,240.
fn pretty(bytes: i128) -> String {
    let rounded = |unit: usize| {
        let divisor = 1_i128 << (10 * unit);
        (bytes.saturating_abs().saturating_add(divisor / 2) / divisor) * bytes.signum()
    };
    let unit = (0..UNITS.len()).find(|&unit| rounded(unit).abs() < 10 * 1024);
    let unit = unit.unwrap_or(UNITS.len() - 1);
    format!("{} {}", rounded(unit), UNITS[unit])
}

fn pretty_numeric(call: &Call) -> Result<Value> {
    let shown = call.numeric(0)?.to_string();
    let whole = shown.split('.').next().and_then(|digits| digits.parse::<i128>().ok());
    Ok(match whole {
        Some(bytes) if bytes.unsigned_abs() >= 10 * 1024 => pretty(bytes).into(),
        _ => format!("{shown} bytes").into(),
    })
}

fn parse_size(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    let invalid = || Error::invalid_parameter(format!("invalid size: \"{text}\""));
    let number = text.trim().trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit = match &text.trim()[number.len()..] {
        "" | "B" | "b" => 0,
        unit => UNITS.iter().position(|it| it.eq_ignore_ascii_case(unit)).ok_or_else(invalid)?,
    };
    let number: f64 = number.trim().parse().map_err(|_| invalid())?;
    let bytes = (number * 1024_f64.powi(unit as i32)).round();
    if bytes.abs() >= i64::MAX as f64 {
        return Err(Error::out_of_range("bigint out of range"));
    }
    Ok(Value::Int(bytes as i64))
}
