//! Finding objects by name, asking whether their names are visible, and reading their comments.

use lockstep_catalog::Oid;
use lockstep_values::function::Registry;
use lockstep_values::{Call, Error, Result, SqlState, Type, Value};

use super::{names, oid, relation};
use crate::bind::Relation;
use crate::system::objects::PG_CATALOG;
use crate::system::pg_catalog::{COLLATIONS, PG_CLASS, comments, routine_with_oid};
use crate::system::{reg, table};

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    for (name, kind) in [
        ("to_regclass", RegClass),
        ("to_regtype", RegType),
        ("to_regnamespace", RegNamespace),
        ("to_regrole", RegRole),
        ("to_regcollation", RegCollation),
        ("to_regproc", RegProc),
        ("to_regprocedure", RegProcedure),
        ("to_regoper", RegOper),
        ("to_regoperator", RegOperator),
    ] {
        r.scalar(name, [Text], kind, |call| {
            Ok(reg::reg_oid(names(call)?, call.returns, call.str(0)?).ok().into())
        })
        .stable();
    }
    r.scalar("pg_typeof", [Any], RegType, |call| Ok(call.ty(0).oid().into()))
        .stable()
        .called_on_null();
    r.scalar("pg_get_userbyid", [Oid], Name, role_name).stable();
    r.scalar("pg_tablespace_location", [Oid], Text, |_| Ok("".into())).stable();
    r.scalar("pg_relation_is_publishable", [RegClass], Bool, |call| {
        Ok(relation(call)?.map(|_| false).into())
    })
    .stable();

    r.scalar("pg_table_is_visible", [Oid], Bool, relation_is_visible).stable();
    r.scalar("pg_type_is_visible", [Oid], Bool, type_is_visible).stable();
    for name in ["pg_function_is_visible", "pg_operator_is_visible"] {
        r.scalar(name, [Oid], Bool, routine_is_visible).stable();
    }
    r.scalar("pg_collation_is_visible", [Oid], Bool, collation_is_visible).stable();

    r.scalar("obj_description", [Oid], Text, |call| comment(call, None, 0)).stable();
    r.scalar("obj_description", [Oid, Name], Text, comment_in_catalog).stable();
    r.scalar("col_description", [Oid, Int4], Text, |call| {
        comment(call, Some(PG_CLASS), call.int(1)?)
    })
    .stable();
    r.scalar("shobj_description", [Oid, Name], Text, shared_comment).stable();
}

pub(super) fn undefined_column(relation: Relation<'_>, column: &str) -> Error {
    let message = format!("column \"{column}\" of relation \"{}\" does not exist", relation.name());
    Error::new(SqlState::UNDEFINED_COLUMN, message)
}

fn role_name(call: &Call) -> Result<Value> {
    let oid = oid(call, 0)?;
    Ok(match names(call)?.role_name(oid) {
        Some(name) => name.into(),
        None => format!("unknown (OID={oid})").into(),
    })
}

fn relation_is_visible(call: &Call) -> Result<Value> {
    let names = names(call)?;
    Ok(relation(call)?.map(|relation| names.is_visible(relation)).into())
}

fn type_is_visible(call: &Call) -> Result<Value> {
    let (names, oid) = (names(call)?, oid(call, 0)?);
    Ok(match names.type_with_oid(oid) {
        Some(ty) => names.is_type_visible(&ty).into(),
        None => names.relation_with_row_type(oid).map(|it| names.is_visible(it)).into(),
    })
}

fn routine_is_visible(call: &Call) -> Result<Value> {
    Ok(routine_with_oid(oid(call, 0)?).map(|routine| routine.schema == PG_CATALOG.name).into())
}

fn collation_is_visible(call: &Call) -> Result<Value> {
    let oid = oid(call, 0)?;
    Ok(COLLATIONS.iter().any(|(known, _)| *known == oid).then_some(true).into())
}

fn comment(call: &Call, catalog: Option<Oid>, column: i64) -> Result<Value> {
    let found =
        comments(names(call)?, oid(call, 0)?).into_iter().find(|((class, _, number), _)| {
            catalog.is_none_or(|catalog| catalog == *class) && i64::from(*number) == column
        });
    Ok(found.map(|(_, comment)| comment).into())
}

fn comment_in_catalog(call: &Call) -> Result<Value> {
    match table(PG_CATALOG.name, call.str(1)?) {
        Some(catalog) => comment(call, Some(catalog.oid), 0),
        None => Ok(Value::Null),
    }
}

fn shared_comment(call: &Call) -> Result<Value> {
    let database = names(call)?.schema.database(oid(call, 0)?);
    let comment = database.and_then(|database| database.comment.as_deref());
    Ok(comment.filter(|_| call.arg(1).as_str() == Some("pg_database")).into())
}
