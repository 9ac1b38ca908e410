//! `information_schema.columns`.

use lockstep_catalog::{Column, Table};
use lockstep_values::{Category, Result, Type};

use super::limits::Limits;
use super::{NameColumns, TABLE, is_updatable, tables_and_views};
use crate::bind::{Names, Relation};
use crate::session::Context;
use crate::system::Deparser;
use crate::system::objects::{Attribute, PG_CATALOG};
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

const UDT: NameColumns = ["udt_catalog", "udt_schema", "udt_name"];
const COLLATION: NameColumns = ["collation_catalog", "collation_schema", "collation_name"];

pub(super) const COLUMNS: Declaration = Declaration::view(
    "columns",
    "table_catalog name, table_schema name, table_name name, column_name name,
     ordinal_position int4, column_default varchar, is_nullable varchar, data_type varchar,
     character_maximum_length int4, character_octet_length int4, numeric_precision int4,
     numeric_precision_radix int4, numeric_scale int4, datetime_precision int4,
     interval_type varchar, interval_precision int4, character_set_catalog name,
     character_set_schema name, character_set_name name, collation_catalog name,
     collation_schema name, collation_name name, domain_catalog name, domain_schema name,
     domain_name name, udt_catalog name, udt_schema name, udt_name name, scope_catalog name,
     scope_schema name, scope_name name, maximum_cardinality int4, dtd_identifier name,
     is_self_referencing varchar = NO, is_identity varchar = NO, identity_generation varchar,
     identity_start varchar, identity_increment varchar, identity_maximum varchar,
     identity_minimum varchar, identity_cycle varchar = NO, is_generated varchar = NEVER,
     generation_expression varchar, is_updatable varchar",
)
.filled_by(columns);

fn columns(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    for relation in tables_and_views(names) {
        for attribute in relation.attributes() {
            let Attribute { number, name, ty, typmod, not_null, collation, column, .. } = attribute;
            let (type_namespace, type_name) = names.type_identity(ty);
            let mut row =
                (rows.add().identify(TABLE, names, relation.namespace(), relation.name()))
                    .identify(UDT, names, type_namespace, &type_name);
            if let Some(collation) = collation.filter(|name| *name != "default") {
                row = row.identify(COLLATION, names, PG_CATALOG.oid, collation);
            }
            set!(row, dtd_identifier: number.to_string(),
                is_updatable: is_updatable(names, relation, Some(&name)), column_name: name,
                ordinal_position: number, is_nullable: !not_null, data_type: data_type(ty));
            set_limits(&mut row, Limits::of(ty, typmod));
            if let (Relation::Table(table), Some(column)) = (relation, column) {
                set_origin(&mut row, names, table, column);
            }
        }
    }
    Ok(())
}

fn data_type(ty: &Type) -> String {
    match ty.category() {
        Category::Array => "ARRAY".to_owned(),
        Category::Enum => "USER-DEFINED".to_owned(),
        _ => ty.to_string(),
    }
}

fn set_limits(row: &mut Row<'_>, limits: Limits) {
    set!(row, character_maximum_length: limits.characters, character_octet_length: limits.octets,
        numeric_precision: limits.precision, numeric_precision_radix: limits.radix,
        numeric_scale: limits.scale, datetime_precision: limits.seconds_precision,
        interval_type: limits.interval_fields);
}

/// Where the column's values come from when a statement gives none.
fn set_origin(row: &mut Row<'_>, names: Names<'_>, table: &Table, column: &Column) {
    let sql = |expr| Deparser::new(names).expression(expr, Some(table));
    set!(row, column_default: column.default.as_ref().map(sql));
    if let Some(expr) = &column.generated {
        set!(row, is_generated: "ALWAYS", generation_expression: sql(expr));
    }
    if let Some(identity) = column.identity
        && let Some(sequence) = names.schema.sequence(identity.sequence)
    {
        set!(row, is_identity: true,
            identity_generation: if identity.always { "ALWAYS" } else { "BY DEFAULT" },
            identity_start: sequence.start, identity_increment: sequence.increment,
            identity_maximum: sequence.max, identity_minimum: sequence.min,
            identity_cycle: sequence.cycle);
    }
}
