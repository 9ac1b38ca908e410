//! Questions about a type's input and an index's order.

use lockstep_values::function::Registry;
use lockstep_values::{Call, Coercion, Result, Type, Value, text};

use super::{names, relation};
use crate::bind::Relation;
use crate::sql;

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.scalar("pg_input_is_valid", [Text, Text], Bool, input_is_valid).stable();
    r.scalar("to_regtypemod", [Text], Int4, |call| {
        let written = sql::parse_type(call.str(0)?)?;
        Ok(names(call)?.data_type(&written).ok().map(|(_, modifier)| modifier).into())
    })
    .stable();
    r.scalar("pg_index_column_has_property", [RegClass, Int4, Text], Bool, key_property).stable();
}

fn input_is_valid(call: &Call) -> Result<Value> {
    let (ty, modifier) = names(call)?.data_type(&sql::parse_type(call.str(1)?)?)?;
    let value = text::parse_modified(&ty, modifier, Coercion::Assignment, call.str(0)?, call.env);
    Ok(value.is_ok().into())
}

fn key_property(call: &Call) -> Result<Value> {
    let Some(Relation::Index(_, index)) = relation(call)? else { return Ok(Value::Null) };
    let key = usize::try_from(call.int(1)? - 1).ok().and_then(|place| index.keys.get(place));
    let Some(key) = key else { return Ok(Value::Null) };
    Ok(match call.str(2)?.to_ascii_lowercase().as_str() {
        "asc" => (!key.descending).into(),
        "desc" => key.descending.into(),
        "nulls_first" => key.nulls_first.into(),
        "nulls_last" => (!key.nulls_first).into(),
        "orderable" | "search_array" | "search_nulls" => true.into(),
        "distance_orderable" => false.into(),
        _ => Value::Null,
    })
}
