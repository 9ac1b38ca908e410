//! The phases that change and add columns.

use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Type, cast};

use super::Comparison;
use crate::schema_file::dump;
use crate::schema_file::outline::{Column, Table};

/// Each column that stays, as it is and as it is wanted. A generated column holds nothing of its
/// own, so it stays only if nothing that it may read is dropped or changes its type.
pub(super) fn kept_columns<'t>(now: &'t Table, wanted: &'t Table) -> Vec<(&'t Column, &'t Column)> {
    let is_steady = |it: &Column| {
        wanted.column(&it.name).is_some_and(|kept| {
            kept.declared == it.declared && kept.generated.is_some() == it.generated.is_some()
        })
    };
    let unsteady: Vec<_> = now.columns.iter().filter(|column| !is_steady(column)).collect();
    let stays = |(now, wanted): &(&Column, &Column)| match (&now.generated, &wanted.generated) {
        (_, None) => true,
        (None, Some(_)) => false,
        (Some(old), Some(new)) => {
            old == new
                && is_steady(now)
                && unsteady.iter().all(|column| !old.contains(&column.name))
        }
    };
    now.columns.iter().filter_map(|it| Some((it, wanted.column(&it.name)?))).filter(stays).collect()
}

/// Whether a foreign key on the column can stay while each of its sides changes in turn.
pub(super) fn stays_comparable(now: &Column, wanted: &Column) -> bool {
    now.cast == wanted.cast
        || (now.ty.is_integer() && wanted.ty.is_integer())
        || (now.ty.is_string() && wanted.ty.is_string())
}

pub(super) fn alter(it: &mut Comparison) {
    for (table, now, wanted) in it.common_tables() {
        for (now, wanted) in kept_columns(now, wanted) {
            alter_column(it, table, now, wanted);
        }
    }
}

fn alter_column(it: &mut Comparison, table: &str, now: &Column, wanted: &Column) {
    let alter = |change: &str| format!("ALTER TABLE {table} ALTER COLUMN {} {change}", now.name);
    let is_retyped = now.declared != wanted.declared;
    if now.default.is_some() && (is_retyped || wanted.default.is_none()) {
        it.emit(alter("DROP DEFAULT"));
    }
    if is_retyped {
        let statement = alter(&format!("TYPE {}{}", wanted.declared, using(now, wanted)));
        match may_round(now, wanted) {
            true => it.destroy(statement, format!("precision in column {table}.{}", now.name)),
            false => it.emit(statement),
        }
    }
    if let Some(default) =
        wanted.default.as_ref().filter(|_| is_retyped || now.default != wanted.default)
    {
        it.emit(alter(&format!("SET DEFAULT {default}")));
    }
    if now.not_null != wanted.not_null {
        it.emit(alter(if wanted.not_null { "SET NOT NULL" } else { "DROP NOT NULL" }));
    }
    match (&now.identity, &wanted.identity) {
        (Some((was, _)), Some((when, _))) if was != when => {
            it.emit(alter(&format!("SET GENERATED {when}")))
        }
        (None, _) => {
            if let Some(identity) = dump::identity(wanted, it.wanted) {
                it.emit(alter(&format!("ADD {identity}")));
            }
        }
        _ => {}
    }
}

/// A cast that is written leaves out the modifier, since with one it would cut strings short.
fn using(now: &Column, wanted: &Column) -> String {
    let has_cast = |coercion| cast::exists(&now.ty, &wanted.ty, coercion);
    match (has_cast(Coercion::Assignment), has_cast(Coercion::Explicit)) {
        (true, _) => String::new(),
        (false, true) => format!(" USING {}::{}", now.name, wanted.cast),
        (false, false) => format!(" USING {}::text::{}", now.name, wanted.cast),
    }
}

/// Whether the change may alter a value silently. One that does not fit fails the change instead.
fn may_round(now: &Column, wanted: &Column) -> bool {
    let (from, to) =
        (now.ty.element().unwrap_or(&now.ty), wanted.ty.element().unwrap_or(&wanted.ty));
    let scale =
        |column: &Column| typmod::precision_and_scale(column.typmod).map_or(i32::MAX, |it| it.1);
    match (from, to) {
        _ if to.is_string() || (from.is_integer() && to.is_integer()) => false,
        (Type::Numeric, Type::Numeric) => scale(wanted) < scale(now),
        (Type::Int2 | Type::Int4 | Type::Int8, Type::Numeric) => scale(wanted) < 0,
        (Type::Int2 | Type::Int4 | Type::Float4, Type::Float8) | (_, Type::Enum(_)) => false,
        (Type::Date, Type::Timestamp | Type::TimestampTz) => false,
        (Type::Timestamp, Type::TimestampTz) => !typmod::widens(to, now.typmod, wanted.typmod),
        _ if from == to => !typmod::widens(to, now.typmod, wanted.typmod),
        _ => !from.is_string() || wanted.typmod != typmod::NONE,
    }
}

pub(super) fn add(it: &mut Comparison) {
    for (table, now, wanted) in it.common_tables() {
        let mut added: Vec<_> =
            wanted.columns.iter().filter(|it| now.column(&it.name).is_none()).collect();
        // Generated columns come after those that they read.
        added.sort_by_key(|column| column.generated.is_some());
        for column in added {
            it.emit(format!(
                "ALTER TABLE {table} ADD COLUMN {}",
                dump::column_definition(column, it.wanted)
            ));
        }
    }
}

pub(super) fn order(it: &mut Comparison) {
    let names = |table: &Table| {
        table.columns.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    for (table, now, wanted) in it.common_tables() {
        if names(now) != names(wanted) {
            it.emit(format!("ALTER TABLE {table} SET COLUMN ORDER ({})", names(wanted)));
        }
    }
}
