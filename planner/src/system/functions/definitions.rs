//! `pg_get_indexdef` and its kin, which give an object's definition as SQL.

use lockstep_catalog::{Index, Rule, Table};
use lockstep_values::function::Registry;
use lockstep_values::types::typmod;
use lockstep_values::{Call, Error, Result, Type, Value};

use super::{names, oid, relation};
use crate::bind::Relation;
use crate::system::deparse::column_list;
use crate::system::objects::default_or_generated;
use crate::system::pg_catalog::{ExpressionRef, Routine, routine_with_oid};
use crate::system::{Deparser, reg};

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let plain = || [Value::Bool(false)];
    r.scalar("format_type", [Oid, Int4], Text, format_type).stable().called_on_null();
    r.scalar("pg_get_expr", [PgNodeTree, Oid, Bool], Text, expression).stable().defaults(plain());
    r.scalar("pg_get_constraintdef", [Oid, Bool], Text, constraint).stable().defaults(plain());
    r.scalar("pg_get_indexdef", [Oid], Text, index).stable();
    r.scalar("pg_get_indexdef", [Oid, Int4, Bool], Text, index).stable();
    r.scalar("pg_get_viewdef", [Oid, Bool], Text, view).stable().defaults(plain());
    r.scalar("pg_get_viewdef", [Text, Bool], Text, view).stable().defaults(plain());
    r.scalar("pg_get_viewdef", [Oid, Int4], Text, view).stable();
    r.scalar("pg_get_function_result", [Oid], Text, |call| describe_routine(call, result)).stable();
    for name in ["pg_get_function_arguments", "pg_get_function_identity_arguments"] {
        r.scalar(name, [Oid], Text, |call| describe_routine(call, parameters)).stable();
    }
    r.scalar("oidvectortypes", [OidVector], Text, type_list).stable();

    // No oid names a user's trigger, rule, partition key, statistics object or function.
    let nothing = |_: &Call| Ok(Value::Null);
    for name in ["pg_get_triggerdef", "pg_get_ruledef"] {
        r.scalar(name, [Oid, Bool], Text, nothing).stable().defaults(plain());
    }
    for name in [
        "pg_get_partkeydef",
        "pg_get_partition_constraintdef",
        "pg_get_statisticsobjdef",
        "pg_get_statisticsobjdef_columns",
        "pg_get_function_sqlbody",
        "pg_get_functiondef",
    ] {
        r.scalar(name, [Oid], Text, nothing).stable();
    }
}

/// Pretty if the last argument says so.
fn deparser<'a>(call: &Call<'a>) -> Result<Deparser<'a>> {
    Ok(Deparser {
        names: names(call)?,
        pretty: call.args.last().is_some_and(|last| last.is_true()),
    })
}

fn format_type(call: &Call) -> Result<Value> {
    if call.arg(0).is_null() {
        return Ok(Value::Null);
    }
    let (names, oid) = (names(call)?, oid(call, 0)?);
    let name = match (names.type_with_oid(oid), call.arg(1).as_int()) {
        (Some(ty), Some(modifier)) => {
            reg::modified_type_name(names, &ty, (modifier as i32).max(typmod::NONE))
        }
        _ if oid == 0 => "-".to_owned(),
        _ => reg::reg_name(names, &Type::RegType, oid).unwrap_or_else(|| "???".to_owned()),
    };
    Ok(name.into())
}

fn expression(call: &Call) -> Result<Value> {
    let reference = serde_json::from_str(call.str(0)?)
        .map_err(|_| Error::invalid_text(Type::PgNodeTree, call.str(0).unwrap_or_default()))?;
    Ok(referenced_expression(deparser(call)?, reference).into())
}

fn referenced_expression(deparser: Deparser<'_>, reference: ExpressionRef) -> Option<String> {
    let schema = deparser.names.schema;
    let (table, exprs) = match reference {
        ExpressionRef::Default { table, column } => {
            let table = schema.table(table)?;
            (table, vec![default_or_generated(table.column(column)?)?])
        }
        ExpressionRef::Check { table, constraint } => {
            let table = schema.table(table)?;
            let Rule::Check(expr) = &table.constraint(constraint)?.rule else { return None };
            (table, vec![expr])
        }
        ExpressionRef::IndexKeys { index } => {
            let (table, index) = schema.index(index)?;
            let computed = index.keys.iter().filter(|key| key.column().is_none());
            (table, computed.map(|key| &key.expr).collect())
        }
        ExpressionRef::IndexPredicate { index } => {
            let (table, index) = schema.index(index)?;
            (table, vec![index.predicate.as_ref()?])
        }
    };
    let texts = exprs.into_iter().map(|expr| deparser.expression(expr, Some(table)));
    Some(texts.collect::<Vec<_>>().join(", "))
}

fn constraint(call: &Call) -> Result<Value> {
    let (deparser, id) = (deparser(call)?, oid(call, 0)?);
    let found = deparser.names.constraints().find(|(_, constraint)| constraint.id == id);
    Ok(found.map(|(table, constraint)| deparser.constraint(table, constraint)).into())
}

/// The whole statement, or the column that the second argument counts to.
fn index(call: &Call) -> Result<Value> {
    let Some(Relation::Index(table, index)) = relation(call)? else { return Ok(Value::Null) };
    let deparser = deparser(call)?;
    Ok(Value::text(match call.arg(1).as_int() {
        None | Some(0) => deparser.index(table, index),
        Some(number) => index_column(deparser, table, index, number).unwrap_or_default(),
    }))
}

fn index_column(
    deparser: Deparser<'_>,
    table: &Table,
    index: &Index,
    number: i64,
) -> Option<String> {
    let place = usize::try_from(number - 1).ok()?;
    Some(match index.keys.get(place) {
        Some(key) => deparser.key(table, key),
        None => column_list(table, [*index.include.get(place - index.keys.len())?]),
    })
}

fn view(call: &Call) -> Result<Value> {
    let found = match call.arg(0).as_str() {
        Some(name) => Some(reg::relation_named(names(call)?, name)?),
        None => relation(call)?,
    };
    let Some(Relation::View(view)) = found else { return Ok(Value::Null) };
    Ok(deparser(call)?.view_definition(view)?.into())
}

fn describe_routine(call: &Call, describe: fn(&Routine) -> Option<String>) -> Result<Value> {
    Ok(routine_with_oid(oid(call, 0)?).and_then(describe).into())
}

fn result(routine: &Routine) -> Option<String> {
    let set = if routine.returns_set() { "SETOF " } else { "" };
    Some(format!("{set}{}", routine.function?.returns))
}

fn parameters(routine: &Routine) -> Option<String> {
    let mut params: Vec<_> = routine.params.iter().map(Type::to_string).collect();
    if routine.function?.variadic {
        params.last_mut()?.insert_str(0, "VARIADIC ");
    }
    Some(params.join(", "))
}

fn type_list(call: &Call) -> Result<Value> {
    let names = names(call)?;
    let oids = call.array(0)?.elements().iter().filter_map(Value::as_int);
    let types = oids.map(|oid| reg::reg_name(names, &Type::RegType, oid as u32));
    Ok(types.map(|name| name.unwrap_or_else(|| "???".into())).collect::<Vec<_>>().join(", ").into())
}
