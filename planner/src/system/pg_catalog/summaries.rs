//! The views that list tables, indexes, views and sequences by name.

use lockstep_catalog::Privileges;
use lockstep_values::Result;

use super::relations::has_triggers;
use crate::bind::{Names, Relation};
use crate::session::Context;
use crate::system::Deparser;
use crate::system::rows::{Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[PG_TABLES, INDEXES, VIEWS, SEQUENCES];

const PG_TABLES: Declaration = Declaration::view(
    "pg_tables",
    "schemaname name, tablename name, tableowner name, tablespace name, hasindexes bool = f,
     hasrules bool = f, hastriggers bool = f, rowsecurity bool = f",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for relation in names.relations().filter(|relation| relation.kind() == 'r') {
        let mut row = rows.add();
        set!(row, schemaname: names.namespace_name(relation.namespace()),
            tablename: relation.name(), tableowner: names.owner_name(relation.oid()));
        if let Relation::Table(table) = relation {
            set!(row, hasindexes: table.named_indexes().next().is_some(),
                hastriggers: has_triggers(names, table));
        }
    }
    Ok(())
});

const INDEXES: Declaration = Declaration::view(
    "pg_indexes",
    "schemaname name, tablename name, indexname name, tablespace name, indexdef text",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for (table, index) in names.indexes() {
        set!(rows.add(), schemaname: names.namespace_name(table.namespace), tablename: &table.name,
            indexname: &index.name, indexdef: Deparser::new(names).index(table, index));
    }
    Ok(())
});

const VIEWS: Declaration = Declaration::view(
    "pg_views",
    "schemaname name, viewname name, viewowner name, definition text",
)
.filled_by(views);

fn views(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    for view in names.views() {
        set!(rows.add(), schemaname: names.namespace_name(view.namespace), viewname: &view.name,
            viewowner: names.owner_name(view.id),
            definition: Deparser::new(names).view_definition(view)?);
    }
    Ok(())
}

const SEQUENCES: Declaration = Declaration::view(
    "pg_sequences",
    "schemaname name, sequencename name, sequenceowner name, data_type regtype, start_value int8,
     min_value int8, max_value int8, increment_by int8, cycle bool, cache_size int8,
     last_value int8",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for it in names.sequences().filter(|it| !names.is_foreign_temporary(it.namespace)) {
        let (last_value, is_called) = context.sequences()?.peek(it)?;
        let may_read = names.authority().holds_any(it.id, Privileges::SELECT | Privileges::USAGE);
        set!(rows.add(), schemaname: names.namespace_name(it.namespace), sequencename: &it.name,
            sequenceowner: names.owner_name(it.id), data_type: &it.ty, start_value: it.start,
            min_value: it.min, max_value: it.max, increment_by: it.increment, cycle: it.cycle,
            cache_size: it.cache, last_value: (is_called && may_read).then_some(last_value));
    }
    Ok(())
});
