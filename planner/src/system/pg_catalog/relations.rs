//! Namespaces, relations, their columns and their defaults.

use lockstep_catalog::{Column, Oid, Rule, Table};
use lockstep_values::{Result, Type, Value};
use serde::{Deserialize, Serialize};

use super::types::{Layout, collation_of};
use super::{BTREE, HEAP, PG_ATTRDEF, PG_CLASS, PG_NAMESPACE, PG_REWRITE};
use crate::bind::{Names, Relation};
use crate::session::Context;
use crate::system::objects::{Attribute, companion_oid, default_or_generated};
use crate::system::rows::{Cell, Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] =
    &[NAMESPACE, CLASS, ATTRIBUTE, ATTRDEF, SEQUENCE, REWRITE];

/// The value of a `pg_node_tree` column: it tells `pg_get_expr` where to find an expression.
#[derive(Serialize, Deserialize)]
pub(in crate::system) enum ExpressionRef {
    Default { table: Oid, column: Oid },
    Check { table: Oid, constraint: Oid },
    IndexKeys { index: Oid },
    IndexPredicate { index: Oid },
}

impl Cell for ExpressionRef {
    fn into_value(self, _: &Type) -> Value {
        serde_json::to_string(&self).ok().into()
    }
}

const NAMESPACE: Declaration = Declaration::table(
    "pg_namespace",
    PG_NAMESPACE,
    "oid oid, nspname name, nspowner oid, nspacl aclitem[]",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for (oid, name) in names.namespaces() {
        set!(rows.add(), oid: oid, nspname: name, nspowner: names.owner(oid), nspacl: names.acl(oid));
    }
    Ok(())
});

const CLASS: Declaration = Declaration::table(
    "pg_class",
    PG_CLASS,
    "oid oid, relname name, relnamespace oid, reltype oid, reloftype oid = 0, relowner oid,
     relam oid = 0, relfilenode oid = 0, reltablespace oid = 0, relpages int4 = 0,
     reltuples float4 = -1, relallvisible int4 = 0, reltoastrelid oid = 0, relhasindex bool = f,
     relisshared bool = f, relpersistence char, relkind char, relnatts int2, relchecks int2 = 0,
     relhasrules bool = f, relhastriggers bool = f, relhassubclass bool = f,
     relrowsecurity bool = f, relforcerowsecurity bool = f, relispopulated bool = t,
     relreplident char = n, relispartition bool = f, relrewrite oid = 0, relfrozenxid xid = 0,
     relminmxid xid = 0, relacl aclitem[], reloptions text[], relpartbound pg_node_tree",
)
.filled_by(classes);

fn classes(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    for relation in names.relations() {
        let mut row = rows.add();
        set!(row, oid: relation.oid(), relname: relation.name(), relnamespace: relation.namespace(),
            reltype: relation.row_type().unwrap_or(0), relowner: names.owner(relation.oid()),
            relpersistence: if names.is_temporary(relation.namespace()) { 't' } else { 'p' },
            relkind: relation.kind(), relacl: names.acl(relation.oid()));
        match relation {
            Relation::Table(table) => {
                let checks =
                    table.constraints.iter().filter(|it| matches!(it.rule, Rule::Check(_)));
                set!(row, relam: HEAP, relfilenode: table.primary,
                    relhasindex: table.named_indexes().next().is_some(),
                    relnatts: table.last_number, relchecks: checks.count(),
                    relhastriggers: has_triggers(names, table), relreplident: 'd')
            }
            Relation::Index(_, index) => set!(row, relam: BTREE, relfilenode: index.id,
                relnatts: index.keys.len() + index.include.len()),
            Relation::View(view) => set!(row, relnatts: view.columns.len(), relhasrules: true),
            Relation::Sequence(sequence) => set!(row, relfilenode: sequence.counter, relnatts: 3),
            Relation::System(table) => set!(row, relnatts: table.columns.len()),
        };
    }
    Ok(())
}

/// PostgreSQL enforces foreign keys by triggers, and tools look for the keys only if it says so.
pub(super) fn has_triggers(names: Names<'_>, table: &Table) -> bool {
    table.foreign_keys().next().is_some() || names.schema.references_to(table.id).next().is_some()
}

const ATTRIBUTE: Declaration = Declaration::table(
    "pg_attribute",
    1249,
    "attrelid oid, attname name, atttypid oid = 0, attstattarget int4 = -1, attlen int2 = -1,
     attnum int2, attndims int4 = 0, attcacheoff int4 = -1, atttypmod int4 = -1, attbyval bool = f,
     attalign char = i, attstorage char = p, attcompression char = '', attnotnull bool = f,
     atthasdef bool = f, atthasmissing bool = f, attidentity char = '', attgenerated char = '',
     attisdropped bool = f, attislocal bool = t, attinhcount int4 = 0, attcollation oid = 0,
     attacl aclitem[], attoptions text[], attfdwoptions text[], attmissingval anyarray",
)
.filled_by(|context, rows| {
    for relation in Names::of(context).relations() {
        let attributes = relation.attributes();
        let last = match relation {
            Relation::Table(table) => table.last_number,
            _ => attributes.last().map_or(0, |attribute| attribute.number),
        };
        let mut attributes = attributes.into_iter().peekable();
        for number in 1..=last {
            match attributes.next_if(|attribute| attribute.number == number) {
                Some(attribute) => add_attribute(rows, relation.oid(), attribute),
                None => add_dropped_attribute(rows, relation.oid(), number),
            }
        }
    }
    Ok(())
});

fn add_attribute(rows: &mut Rows<'_>, relation: Oid, attribute: Attribute<'_>) {
    let Attribute { number, name, ty, typmod, not_null, collation, column, .. } = attribute;
    let layout = Layout::of(ty);
    let mut row = rows.add();
    set!(row, attrelid: relation, attname: name, atttypid: ty, attlen: ty.length(), attnum: number,
        attndims: i32::from(matches!(ty, Type::Array(_))), atttypmod: typmod,
        attbyval: layout.by_value, attalign: layout.alignment, attstorage: layout.storage,
        attnotnull: not_null, attcollation: collation_of(ty, collation));
    if let Some(column @ Column { identity, generated, .. }) = column {
        set!(row, atthasdef: default_or_generated(column).is_some(),
            attidentity: identity.map_or("", |identity| if identity.always { "a" } else { "d" }),
            attgenerated: if generated.is_some() { "s" } else { "" });
    }
}

/// Tools count on there being a row for every number.
fn add_dropped_attribute(rows: &mut Rows<'_>, relation: Oid, number: i16) {
    set!(rows.add(), attrelid: relation, attname: format!("........pg.dropped.{number}........"),
        attnum: number, attisdropped: true);
}

const ATTRDEF: Declaration = Declaration::table(
    "pg_attrdef",
    PG_ATTRDEF,
    "oid oid, adrelid oid, adnum int2, adbin pg_node_tree",
)
.filled_by(|context, rows| {
    for table in Names::of(context).tables() {
        for column in table.columns.iter().filter(|it| default_or_generated(it).is_some()) {
            set!(rows.add(), oid: column.id, adrelid: table.id, adnum: column.number,
                adbin: ExpressionRef::Default { table: table.id, column: column.id });
        }
    }
    Ok(())
});

const SEQUENCE: Declaration = Declaration::table(
    "pg_sequence",
    2224,
    "seqrelid oid, seqtypid oid, seqstart int8, seqincrement int8, seqmax int8, seqmin int8,
     seqcache int8, seqcycle bool",
)
.filled_by(|context, rows| {
    for it in Names::of(context).sequences() {
        set!(rows.add(), seqrelid: it.id, seqtypid: &it.ty, seqstart: it.start,
            seqincrement: it.increment, seqmax: it.max, seqmin: it.min, seqcache: it.cache,
            seqcycle: it.cycle);
    }
    Ok(())
});

const REWRITE: Declaration = Declaration::table(
    "pg_rewrite",
    PG_REWRITE,
    "oid oid, rulename name = _RETURN, ev_class oid, ev_type char = 1, ev_enabled char = O,
     is_instead bool = t, ev_qual pg_node_tree, ev_action pg_node_tree",
)
.filled_by(|context, rows| {
    for view in Names::of(context).views() {
        set!(rows.add(), oid: companion_oid(view.id), ev_class: view.id);
    }
    Ok(())
});
