//! `information_schema.columns`.

use lockstep_catalog::{Column, Table};
use lockstep_values::types::typmod;
use lockstep_values::{Category, Result, Type};

use super::{NameColumns, TABLE, tables_and_views};
use crate::bind::{Names, Relation};
use crate::session::Context;
use crate::system::Deparser;
use crate::system::objects::{Attribute, PG_CATALOG};
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

const UDT: NameColumns = ["udt_catalog", "udt_schema", "udt_name"];
const COLLATION: NameColumns = ["collation_catalog", "collation_schema", "collation_name"];

const MAX_CHARACTER_BYTES: usize = 4;
/// What PostgreSQL gives for a string of unlimited length.
const UNLIMITED_OCTETS: usize = 1 << 30;
const DEFAULT_SECONDS_PRECISION: u32 = 6;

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
     generation_expression varchar, is_updatable varchar = NO",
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
            set!(row, dtd_identifier: number.to_string(), column_name: name,
                ordinal_position: number, is_nullable: !not_null, data_type: data_type(ty));
            set_limits(&mut row, ty, typmod);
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

/// Length, precision and scale.
fn set_limits(row: &mut Row<'_>, ty: &Type, modifier: i32) {
    let digits = typmod::seconds_precision(modifier);
    match ty {
        Type::Text | Type::Varchar | Type::Bpchar => {
            let length = typmod::length(modifier);
            let octets = length.map_or(UNLIMITED_OCTETS, |length| length * MAX_CHARACTER_BYTES);
            set!(row, character_maximum_length: length, character_octet_length: octets)
        }
        Type::Int2 | Type::Int4 | Type::Int8 => set!(row, numeric_precision: ty.length() * 8,
            numeric_precision_radix: 2, numeric_scale: 0),
        Type::Float4 | Type::Float8 => {
            let bits =
                if *ty == Type::Float4 { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS };
            set!(row, numeric_precision: bits, numeric_precision_radix: 2)
        }
        Type::Numeric => {
            let (precision, scale) = typmod::precision_and_scale(modifier).unzip();
            set!(row, numeric_precision: precision, numeric_precision_radix: 10, numeric_scale: scale)
        }
        Type::Date => set!(row, datetime_precision: 0),
        Type::Time | Type::TimeTz | Type::Timestamp | Type::TimestampTz => {
            set!(row, datetime_precision: digits.unwrap_or(DEFAULT_SECONDS_PRECISION))
        }
        Type::Interval => {
            let suffix = digits.map(|digits| format!("({digits})")).unwrap_or_default();
            let fields = typmod::interval_fields(modifier).map(|it| it.to_uppercase() + &suffix);
            set!(row, datetime_precision: digits.unwrap_or(DEFAULT_SECONDS_PRECISION),
                interval_type: fields)
        }
        _ => row,
    };
}

/// Where the column's values come from when a statement gives none.
fn set_origin(row: &mut Row<'_>, names: Names<'_>, table: &Table, column: &Column) {
    let sql = |expr| Deparser::new(names).expression(expr, Some(table));
    set!(row, column_default: column.default.as_ref().map(sql), is_updatable: true);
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
