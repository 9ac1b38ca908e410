//! Finding a column's sequence, and reading a sequence without advancing it.

use lockstep_catalog::Privileges;
use lockstep_values::function::{Registry, columns};
use lockstep_values::{Call, Result, Type, Value};

use super::lookups::undefined_column;
use super::{context, names, record, relation};
use crate::bind::Relation;
use crate::system::reg;

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.scalar("pg_get_serial_sequence", [Text, Text], Text, serial_sequence).stable();
    let data = columns(&[("last_value", Int8), ("is_called", Bool)]);
    r.scalar("pg_get_sequence_data", [RegClass], data, sequence_data).volatile();
    r.scalar("pg_sequence_last_value", [RegClass], Int8, last_value).volatile();
}

/// The sequence that a column owns. Only the table's name is read as SQL would.
fn serial_sequence(call: &Call) -> Result<Value> {
    let (names, wanted) = (names(call)?, call.str(1)?);
    let relation = reg::relation_named(names, call.str(0)?)?;
    let attribute = relation.attributes().into_iter().find(|attribute| attribute.name == wanted);
    let attribute = attribute.ok_or_else(|| undefined_column(relation, wanted))?;
    let dependents = names.schema.dependents(relation.oid());
    let owned =
        dependents.filter_map(|object| names.schema.sequence(object.id())).find(|sequence| {
            sequence.owned_by.zip(attribute.column).is_some_and(|(owner, it)| owner.column == it.id)
        });
    Ok(owned.map(|sequence| reg::qualify(names, sequence.namespace, &sequence.name)).into())
}

/// The last value, and whether it has been handed out. `None` without any of the privileges.
fn state(call: &Call, privileges: Privileges) -> Result<Option<(i64, bool)>> {
    let Some(Relation::Sequence(sequence)) = relation(call)? else { return Ok(None) };
    if !context(call)?.authority().holds_any(sequence.id, privileges) {
        return Ok(None);
    }
    context(call)?.sequences()?.peek(sequence).map(Some)
}

fn sequence_data(call: &Call) -> Result<Value> {
    let (value, is_called) = state(call, Privileges::SELECT)?.unzip();
    Ok(record([value.into(), is_called.into()]))
}

fn last_value(call: &Call) -> Result<Value> {
    let state = state(call, Privileges::SELECT | Privileges::USAGE)?;
    Ok(state.and_then(|(value, is_called)| is_called.then_some(value)).into())
}
