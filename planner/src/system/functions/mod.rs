//! The functions that need the catalog or the session (manual §9.27 and §9.28).
//!
//! Asked about an oid that names nothing, they give NULL, as PostgreSQL's do.

mod advisory;
mod definitions;
mod listings;
mod lookups;
mod privileges;
mod probes;
mod sequences;
mod session;
mod sizes;

use lockstep_catalog::Oid;
use lockstep_values::{Call, Result, function};

pub(super) use self::listings::record;
pub(super) use self::session::host;
use super::{backup, information_schema, lockstep};
use crate::bind::{Names, Relation};
use crate::session::Context;

/// Makes these functions known. It must come before a node reads the catalog, whose stored
/// expressions may call them.
pub fn install() {
    function::extend(|registry| {
        let modules = [
            advisory::register,
            definitions::register,
            listings::register,
            lookups::register,
            privileges::register,
            probes::register,
            sequences::register,
            session::register,
            sizes::register,
            information_schema::register,
            backup::register,
            lockstep::register,
            crate::schema_file::register,
        ];
        modules.iter().for_each(|register| register(registry));
    });
}

pub(super) fn context<'a>(call: &Call<'a>) -> Result<&'a Context> {
    Context::of(call.env)
}

fn names<'a>(call: &Call<'a>) -> Result<Names<'a>> {
    context(call).map(Names::of)
}

fn oid(call: &Call<'_>, index: usize) -> Result<Oid> {
    Ok(call.int(index)? as Oid)
}

/// The relation whose oid is the first argument.
fn relation<'a>(call: &Call<'a>) -> Result<Option<Relation<'a>>> {
    Ok(names(call)?.relation_with_oid(oid(call, 0)?))
}
