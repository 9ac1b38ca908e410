//! Indexes, constraints and operator classes.

use lockstep_catalog::{
    Action, Constraint, Deferral, ForeignKey, Index, KeyPart, Oid, Role, Rule, Table, UniqueForm,
};
use lockstep_values::{Result, Type};

use super::relations::ExpressionRef;
use super::types::collation_of;
use super::{BTREE, HEAP, PG_CONSTRAINT};
use crate::bind::Names;
use crate::session::Context;
use crate::system::objects::{PG_CATALOG, column_numbers};
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[INDEX, CONSTRAINT, OPCLASS, AM];

const INDEX: Declaration = Declaration::table(
    "pg_index",
    2610,
    "indexrelid oid, indrelid oid, indnatts int2, indnkeyatts int2, indisunique bool = f,
     indnullsnotdistinct bool = f, indisprimary bool = f, indisexclusion bool = f,
     indimmediate bool = t, indisclustered bool = f, indisvalid bool = t, indcheckxmin bool = f,
     indisready bool = t, indislive bool = t, indisreplident bool = f, indkey int2vector,
     indcollation oidvector, indclass oidvector, indoption int2vector, indexprs pg_node_tree,
     indpred pg_node_tree",
)
.filled_by(|context, rows| {
    Names::of(context).indexes().for_each(|(table, index)| add_index(rows, table, index));
    Ok(())
});

fn add_index(rows: &mut Rows<'_>, table: &Table, index: &Index) {
    let keys = || index.keys.iter();
    let column = |key: &KeyPart| table.column(key.column()?);
    let mut numbers: Vec<_> = keys().map(|key| column(key).map_or(0, |it| it.number)).collect();
    numbers.extend(column_numbers(table, &index.include));
    let collation = |key: &KeyPart| {
        collation_of(key.expr.ty(), column(key).and_then(|it| it.collation.as_deref()))
    };
    let class = |key: &KeyPart| {
        let declared = key.operator_class.as_deref().and_then(operator_class);
        declared.or_else(|| default_operator_class(key.expr.ty())).map_or(0, |class| class.oid)
    };
    let option = |key: &KeyPart| i16::from(key.descending) | i16::from(key.nulls_first) << 1;
    let has_expressions = keys().any(|key| key.column().is_none());

    let mut row = rows.add();
    set!(row, indexrelid: index.id, indrelid: table.id, indnatts: numbers.len(),
        indnkeyatts: index.keys.len(), indkey: numbers,
        indcollation: Vec::from_iter(keys().map(collation)),
        indclass: Vec::from_iter(keys().map(class)), indoption: Vec::from_iter(keys().map(option)),
        indexprs: has_expressions.then_some(ExpressionRef::IndexKeys { index: index.id }),
        indpred: index.predicate.as_ref().and(Some(ExpressionRef::IndexPredicate { index: index.id })));
    if let Some((constraint, unique)) = table.unique_on(index.id) {
        set!(row, indisunique: true, indnullsnotdistinct: !unique.nulls_distinct,
            indisprimary: unique.form == UniqueForm::PrimaryKey,
            indimmediate: !constraint.deferral.is_deferrable());
    }
}

const CONSTRAINT: Declaration = Declaration::table(
    "pg_constraint",
    PG_CONSTRAINT,
    "oid oid, conname name, connamespace oid, contype char, condeferrable bool, condeferred bool,
     convalidated bool, conrelid oid, contypid oid = 0, conindid oid = 0, conparentid oid = 0,
     confrelid oid = 0, confupdtype char, confdeltype char, confmatchtype char,
     conislocal bool = t, coninhcount int4 = 0, connoinherit bool = t, conkey int2[],
     confkey int2[], conpfeqop oid[], conppeqop oid[], conffeqop oid[], confdelsetcols int2[],
     conexclop oid[], conbin pg_node_tree",
)
.filled_by(constraints);

fn constraints(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    for (table, constraint @ Constraint { id, deferral, .. }) in names.constraints() {
        let columns = column_numbers(table, &constraint.columns(table));
        let mut row = rows.add();
        set!(row, oid: *id, conname: &constraint.name, connamespace: table.namespace,
            condeferrable: deferral.is_deferrable(),
            condeferred: *deferral == Deferral::InitiallyDeferred,
            convalidated: constraint.validated, conrelid: table.id, confupdtype: ' ',
            confdeltype: ' ', confmatchtype: ' ', conkey: Some(columns).filter(|it| !it.is_empty()));
        match &constraint.rule {
            Rule::NotNull { .. } => set!(row, contype: 'n', connoinherit: false),
            Rule::Check(_) => set!(row, contype: 'c', connoinherit: false,
                conbin: ExpressionRef::Check { table: table.id, constraint: *id }),
            Rule::Unique(unique) => set!(row, conindid: unique.index,
                contype: if unique.form == UniqueForm::PrimaryKey { 'p' } else { 'u' }),
            Rule::ForeignKey(key) => set_foreign_key(&mut row, names, table, key),
        };
    }
    Ok(())
}

fn set_foreign_key<'r, 'v>(
    row: &'r mut Row<'v>,
    names: Names<'_>,
    table: &Table,
    key: &ForeignKey,
) -> &'r mut Row<'v> {
    let code = |action| match action {
        Action::NoAction => 'a',
        Action::Restrict => 'r',
        Action::Cascade => 'c',
        Action::SetNull => 'n',
        Action::SetDefault => 'd',
    };
    let parent = names.schema.table(key.parent);
    set!(row, contype: 'f', conindid: referenced_index(names, key).map_or(0, |(_, it)| it.id),
        confrelid: key.parent, confupdtype: code(key.on_update), confdeltype: code(key.on_delete),
        confmatchtype: if key.match_full { 'f' } else { 's' },
        confkey: parent.map(|parent| column_numbers(parent, &key.parent_columns)),
        confdelsetcols: key.delete_sets.as_ref().map(|ids| column_numbers(table, ids)))
}

/// The table that a foreign key references, and the unique index on the referenced columns.
pub(in crate::system) fn referenced_index<'a>(
    names: Names<'a>,
    key: &ForeignKey,
) -> Option<(&'a Table, &'a Index)> {
    let parent = names.schema.table(key.parent)?;
    Some((parent, parent.referenceable_index(&key.parent_columns)?))
}

/// A B-tree operator class. Text sorts by code point, so the classes of a type all order alike.
pub(crate) struct OperatorClass {
    pub oid: Oid,
    pub name: &'static str,
    pub input: Type,
}

macro_rules! operator_classes {
    ($($oid:literal $name:ident $input:ident),* $(,)?) => {
        &[$(OperatorClass { oid: $oid, name: stringify!($name), input: Type::$input }),*]
    };
}

/// The first for each type is its default.
static OPERATOR_CLASSES: &[OperatorClass] = operator_classes! {
    10003 bool_ops Bool, 1979 int2_ops Int2, 1978 int4_ops Int4, 3124 int8_ops Int8,
    10012 float4_ops Float4, 3123 float8_ops Float8, 3125 numeric_ops Numeric, 1981 oid_ops Oid,
    3126 text_ops Text, 10044 varchar_ops Text, 4217 text_pattern_ops Text,
    4218 varchar_pattern_ops Text, 10004 bpchar_ops Bpchar, 4219 bpchar_pattern_ops Bpchar,
    10028 name_ops Name, 10007 char_ops Char, 10006 bytea_ops Bytea, 10065 uuid_ops Uuid,
    3122 date_ops Date, 10038 time_ops Time, 10041 timetz_ops TimeTz, 3128 timestamp_ops Timestamp,
    3127 timestamptz_ops TimestampTz, 10022 interval_ops Interval, 10088 jsonb_ops Jsonb,
    10015 inet_ops Inet, 10009 cidr_ops Inet, 10000 array_ops AnyArray, 10069 enum_ops AnyEnum,
};

pub(crate) fn operator_class(name: &str) -> Option<&'static OperatorClass> {
    OPERATOR_CLASSES.iter().find(|class| class.name == name)
}

pub(crate) fn default_operator_class(ty: &Type) -> Option<&'static OperatorClass> {
    let input = match ty {
        Type::Array(_) => &Type::AnyArray,
        Type::Enum(_) => &Type::AnyEnum,
        Type::Varchar => &Type::Text,
        Type::Cidr => &Type::Inet,
        _ if ty.is_reg() => &Type::Oid,
        _ => ty,
    };
    OPERATOR_CLASSES.iter().find(|class| class.input == *input)
}

const OPCLASS: Declaration = Declaration::table(
    "pg_opclass",
    2616,
    "oid oid, opcmethod oid, opcname name, opcnamespace oid, opcowner oid, opcfamily oid = 0,
     opcintype oid, opcdefault bool, opckeytype oid = 0",
)
.filled_by(|_, rows| {
    for class in OPERATOR_CLASSES {
        let is_default = default_operator_class(&class.input).is_some_and(|it| it.oid == class.oid);
        set!(rows.add(), oid: class.oid, opcmethod: BTREE, opcname: class.name,
            opcnamespace: PG_CATALOG.oid, opcowner: Role::POSTGRES, opcintype: &class.input,
            opcdefault: is_default);
    }
    Ok(())
});

const AM: Declaration =
    Declaration::table("pg_am", 2601, "oid oid, amname name, amhandler regproc = 0, amtype char")
        .filled_by(|_, rows| {
            set!(rows.add(), oid: HEAP, amname: "heap", amtype: 't');
            set!(rows.add(), oid: BTREE, amname: "btree", amtype: 'i');
            Ok(())
        });
