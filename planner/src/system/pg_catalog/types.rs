//! Types, enum labels, casts and collations.

use lockstep_catalog::{Oid, Role};
use lockstep_values::{Category, Coercion, Result, Type, cast};

use super::PG_TYPE;
use super::routines::conversion_routines;
use crate::bind::Names;
use crate::session::Context;
use crate::system::objects::PG_CATALOG;
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[TYPE, ENUM, CAST, COLLATION];

const DEFAULT_COLLATION: Oid = 100;
const C_COLLATION: Oid = 950;

/// All of them sort by code point.
pub(in crate::system) const COLLATIONS: [(Oid, &str); 6] = [
    (DEFAULT_COLLATION, "default"),
    (C_COLLATION, "C"),
    (951, "POSIX"),
    (962, "ucs_basic"),
    (811, "pg_c_utf8"),
    (6411, "pg_unicode_fast"),
];

/// The collation of a value of this type, or zero if it is not text.
pub(super) fn collation_of(ty: &Type, declared: Option<&str>) -> Oid {
    match (COLLATIONS.iter().find(|(_, name)| Some(*name) == declared), ty) {
        (Some((oid, _)), _) => *oid,
        (_, Type::Array(element)) => collation_of(element, None),
        (_, Type::Name) => C_COLLATION,
        _ if ty.is_string() => DEFAULT_COLLATION,
        _ => 0,
    }
}

/// How PostgreSQL would store a type. Tools show it, and compare a column's with its type's.
pub(super) struct Layout {
    pub by_value: bool,
    pub alignment: char,
    pub storage: char,
}

impl Layout {
    pub(super) fn of(ty: &Type) -> Layout {
        let alignment = match (ty, ty.length()) {
            (Type::Name | Type::Uuid | Type::Unknown, _) | (_, 1) => 'c',
            (_, 2) => 's',
            (Type::Record(_), _) | (_, 8..) => 'd',
            (Type::Array(element), _) if Layout::of(element).alignment == 'd' => 'd',
            _ => 'i',
        };
        let storage = match ty {
            Type::Numeric | Type::Inet | Type::Cidr => 'm',
            Type::Int2Vector | Type::OidVector => 'p',
            _ if ty.length() == -1 => 'x',
            _ => 'p',
        };
        Layout { by_value: matches!(ty.length(), 1 | 2 | 4 | 8), alignment, storage }
    }
}

const TYPE: Declaration = Declaration::table(
    "pg_type",
    PG_TYPE,
    "oid oid, typname name, typnamespace oid, typowner oid, typlen int2, typbyval bool,
     typtype char, typcategory char, typispreferred bool, typisdefined bool = t, typdelim char,
     typrelid oid = 0, typsubscript regproc = 0, typelem oid, typarray oid, typinput regproc,
     typoutput regproc, typreceive regproc, typsend regproc, typmodin regproc = 0,
     typmodout regproc = 0, typanalyze regproc = 0, typalign char, typstorage char,
     typnotnull bool = f, typbasetype oid = 0, typtypmod int4 = -1, typndims int4 = 0,
     typcollation oid, typdefaultbin pg_node_tree, typdefault text, typacl aclitem[]",
)
.filled_by(types);

fn types(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    for ty in Type::built_in().chain(names.enums().map(|it| Type::Enum(it.id))) {
        add_type(rows, names, &ty);
        if ty.array_oid() != 0 {
            add_type(rows, names, &ty.array());
        }
    }
    for relation in names.relations() {
        if let Some(oid) = relation.row_type() {
            set!(add_type(rows, names, &Type::any_record()), oid: oid, typname: relation.name(),
                typnamespace: relation.namespace(), typtype: 'c', typcategory: 'C',
                typrelid: relation.oid(), typarray: 0, typowner: names.owner(relation.oid()));
        }
    }
    Ok(())
}

fn add_type<'r>(rows: &'r mut Rows<'_>, names: Names<'_>, ty: &Type) -> Row<'r> {
    let (namespace, name) = names.type_identity(ty);
    let layout = Layout::of(ty);
    let kind = match ty.category() {
        Category::Enum => 'e',
        Category::Pseudo | Category::Unknown => 'p',
        _ => 'b',
    };
    let element = if *ty == Type::Name { Some(&Type::Char) } else { ty.element() };
    let [input, output, receive, send] = conversion_routines(ty);
    let mut row = rows.add();
    set!(row, oid: ty, typname: name, typnamespace: namespace, typowner: names.owner(ty.element().unwrap_or(ty).oid()),
        typlen: ty.length(), typbyval: layout.by_value, typtype: kind,
        typcategory: char::from(ty.category() as u8), typispreferred: ty.is_preferred(),
        typdelim: ',', typelem: element.map_or(0, Type::oid), typarray: ty.array_oid(),
        typinput: input, typoutput: output, typreceive: receive, typsend: send,
        typalign: layout.alignment, typstorage: layout.storage,
        typcollation: collation_of(ty, None));
    row
}

const ENUM: Declaration = Declaration::table(
    "pg_enum",
    3501,
    "oid oid, enumtypid oid, enumsortorder float4, enumlabel name",
)
.filled_by(|context, rows| {
    for ty in Names::of(context).enums() {
        for (label, place) in ty.labels.iter().zip(1..) {
            set!(rows.add(), oid: label.id, enumtypid: ty.id, enumsortorder: place,
                enumlabel: &label.name);
        }
    }
    Ok(())
});

const CAST: Declaration = Declaration::table(
    "pg_cast",
    2605,
    "oid oid, castsource oid, casttarget oid, castfunc oid = 0, castcontext char,
     castmethod char = i",
)
.filled_by(|_, rows| {
    let mut casts: Vec<_> = cast::all().map(|(from, to, at)| (from.oid(), to.oid(), at)).collect();
    casts.sort_unstable();
    for ((from, to, coercion), oid) in casts.into_iter().zip(10_000..) {
        let context = match coercion {
            Coercion::Implicit => 'i',
            Coercion::Assignment => 'a',
            Coercion::Explicit => 'e',
        };
        set!(rows.add(), oid: oid, castsource: from, casttarget: to, castcontext: context);
    }
    Ok(())
});

const COLLATION: Declaration = Declaration::table(
    "pg_collation",
    3456,
    "oid oid, collname name, collnamespace oid, collowner oid, collprovider char = d,
     collisdeterministic bool = t, collencoding int4 = -1, collcollate text, collctype text,
     colliculocale text, collversion text",
)
.filled_by(|_, rows| {
    for (oid, name) in COLLATIONS {
        let mut row = rows.add();
        set!(row, oid: oid, collname: name, collnamespace: PG_CATALOG.oid, collowner: Role::POSTGRES);
        if oid != DEFAULT_COLLATION {
            set!(row, collprovider: 'c', collcollate: "C", collctype: "C");
        }
    }
    Ok(())
});
