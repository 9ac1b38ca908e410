//! `lockstep.backup()`: the bytes of a backup of the whole store, a piece in each row.

use lockstep_values::function::{Registry, Rows};
use lockstep_values::{Call, Result, Type};

use super::functions::context;
use super::objects::LOCKSTEP;

pub(super) fn register(r: &mut Registry) {
    r.set("backup", [], Type::Bytea, backup).volatile().in_schema(LOCKSTEP.name);
}

fn backup(call: &Call) -> Result<Rows> {
    context(call)?.authority().require_superuser("take a backup")?;
    let pieces = context(call)?.node().backup()?;
    Ok(Box::new(pieces.map(|piece| piece.map(Into::into))))
}
