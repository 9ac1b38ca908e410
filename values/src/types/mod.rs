//! SQL types and what `pg_type` says of each.

pub mod typmod;

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Env;

/// A named part of a row value, or a column of a function's result.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub ty: Type,
}

impl Field {
    pub fn new(name: impl Into<String>, ty: Type) -> Self {
        Self { name: name.into(), ty }
    }
}

/// `pg_type.typcategory`. Implicit conversion prefers to stay within a category.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Category {
    Array = b'A',
    Boolean = b'B',
    DateTime = b'D',
    Enum = b'E',
    Network = b'I',
    Numeric = b'N',
    Pseudo = b'P',
    String = b'S',
    Timespan = b'T',
    User = b'U',
    Unknown = b'X',
    Internal = b'Z',
}

struct Facts {
    oid: u32,
    array_oid: u32,
    name: &'static str,
    sql_name: &'static str,
    category: Category,
    length: i16,
}

macro_rules! types {
    ($($variant:ident $oid:literal $array:literal $name:literal $sql:literal $category:ident
       $length:literal;)*) => {
        /// A SQL type, without its modifier (see [`typmod`]).
        ///
        /// Stored schemas hold variants by position, so new ones go last.
        #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Type {
            /// Of any number of dimensions. The element is never itself an array.
            Array(Arc<Type>),
            /// By its oid. The next oid belongs to its array type.
            Enum(u32),
            /// With no fields, a row value whose shape is not known.
            Record(Arc<[Field]>),
            $($variant,)*
        }

        impl Type {
            /// Every type but arrays, enums and records.
            pub const SIMPLE: &[Type] = &[$(Type::$variant),*];

            fn facts(&self) -> Facts {
                let (oid, array_oid, name, sql_name, category, length) = match self {
                    $(Type::$variant => ($oid, $array, $name, $sql, Category::$category, $length),)*
                    Type::Array(of) => (of.array_oid(), 0, "array", "array", Category::Array, -1),
                    Type::Enum(oid) => {
                        (*oid, oid.wrapping_add(1), "enum", "enum", Category::Enum, 4)
                    }
                    Type::Record(_) => (2249, 2287, "record", "record", Category::Pseudo, -1),
                };
                Facts { oid, array_oid, name, sql_name, category, length }
            }
        }
    };
}

// Variant, oid, array oid, name in pg_type, name in SQL, category, length in bytes.
types! {
    Bool 16 1000 "bool" "boolean" Boolean 1;
    Int2 21 1005 "int2" "smallint" Numeric 2;
    Int4 23 1007 "int4" "integer" Numeric 4;
    Int8 20 1016 "int8" "bigint" Numeric 8;
    Float4 700 1021 "float4" "real" Numeric 4;
    Float8 701 1022 "float8" "double precision" Numeric 8;
    Numeric 1700 1231 "numeric" "numeric" Numeric -1;
    Text 25 1009 "text" "text" String -1;
    Varchar 1043 1015 "varchar" "character varying" String -1;
    Bpchar 1042 1014 "bpchar" "character" String -1;
    Name 19 1003 "name" "name" String 64;
    Char 18 1002 "char" "\"char\"" Internal 1;
    Bytea 17 1001 "bytea" "bytea" User -1;
    Uuid 2950 2951 "uuid" "uuid" User 16;
    Date 1082 1182 "date" "date" DateTime 4;
    Time 1083 1183 "time" "time without time zone" DateTime 8;
    TimeTz 1266 1270 "timetz" "time with time zone" DateTime 12;
    Timestamp 1114 1115 "timestamp" "timestamp without time zone" DateTime 8;
    TimestampTz 1184 1185 "timestamptz" "timestamp with time zone" DateTime 8;
    Interval 1186 1187 "interval" "interval" Timespan 16;
    Json 114 199 "json" "json" User -1;
    Jsonb 3802 3807 "jsonb" "jsonb" User -1;
    JsonPath 4072 4073 "jsonpath" "jsonpath" User -1;
    Inet 869 1041 "inet" "inet" Network -1;
    Cidr 650 651 "cidr" "cidr" Network -1;
    Oid 26 1028 "oid" "oid" Numeric 4;
    RegClass 2205 2210 "regclass" "regclass" Numeric 4;
    RegType 2206 2211 "regtype" "regtype" Numeric 4;
    RegProc 24 1008 "regproc" "regproc" Numeric 4;
    RegProcedure 2202 2207 "regprocedure" "regprocedure" Numeric 4;
    RegOper 2203 2208 "regoper" "regoper" Numeric 4;
    RegOperator 2204 2209 "regoperator" "regoperator" Numeric 4;
    RegNamespace 4089 4090 "regnamespace" "regnamespace" Numeric 4;
    RegRole 4096 4097 "regrole" "regrole" Numeric 4;
    RegCollation 4191 4192 "regcollation" "regcollation" Numeric 4;
    RegConfig 3734 3735 "regconfig" "regconfig" Numeric 4;
    Int2Vector 22 1006 "int2vector" "int2vector" Array -1;
    OidVector 30 1013 "oidvector" "oidvector" Array -1;
    Xid 28 1011 "xid" "xid" User 4;
    Tid 27 1010 "tid" "tid" User 6;
    PgLsn 3220 3221 "pg_lsn" "pg_lsn" User 8;
    PgNodeTree 194 0 "pg_node_tree" "pg_node_tree" Internal -1;
    AclItem 1033 1034 "aclitem" "aclitem" User 12;
    Void 2278 0 "void" "void" Pseudo 4;
    Unknown 705 0 "unknown" "unknown" Unknown -2;
    Any 2276 0 "any" "\"any\"" Pseudo 4;
    AnyElement 2283 0 "anyelement" "anyelement" Pseudo 4;
    AnyArray 2277 0 "anyarray" "anyarray" Pseudo -1;
    AnyNonArray 2776 0 "anynonarray" "anynonarray" Pseudo 4;
    AnyEnum 3500 0 "anyenum" "anyenum" Pseudo 4;
    AnyCompatible 5077 0 "anycompatible" "anycompatible" Pseudo 4;
    AnyCompatibleArray 5078 0 "anycompatiblearray" "anycompatiblearray" Pseudo -1;
}

impl Type {
    /// The array type that holds values of this type; for an array, itself.
    pub fn array(&self) -> Type {
        match self {
            Type::Array(_) => self.clone(),
            element => Type::Array(Arc::new(element.clone())),
        }
    }

    /// The row type of unknown shape, which every row value converts to.
    pub fn any_record() -> Type {
        Type::Record(Arc::default())
    }

    /// The built-in type with this oid, arrays included.
    pub fn from_oid(oid: u32) -> Option<Type> {
        Self::built_in().find_map(|ty| match ty.facts() {
            facts if facts.oid == oid => Some(ty),
            facts if facts.array_oid == oid && oid != 0 => Some(ty.array()),
            _ => None,
        })
    }

    /// The built-in type with this name in `pg_type`, such as `int4` or `_int4`.
    pub fn from_name(name: &str) -> Option<Type> {
        let named = |name: &str| Self::built_in().find(|ty| ty.facts().name == name);
        match name.strip_prefix('_') {
            Some(element) => named(element).filter(|ty| ty.array_oid() != 0).map(|ty| ty.array()),
            None => named(name),
        }
    }

    /// Every built-in type but the arrays.
    pub fn built_in() -> impl Iterator<Item = Type> {
        Self::SIMPLE.iter().cloned().chain(std::iter::once_with(Type::any_record))
    }

    pub fn oid(&self) -> u32 {
        self.facts().oid
    }

    /// Zero if the type has no array type.
    pub fn array_oid(&self) -> u32 {
        self.facts().array_oid
    }

    /// `pg_type.typname` of a built-in type.
    pub fn name(&self) -> String {
        match self {
            Type::Array(element) => format!("_{}", element.name()),
            _ => self.facts().name.to_owned(),
        }
    }

    /// The name that messages and `format_type` use. Unlike `Display`, it knows enums' names.
    pub fn sql_name(&self, env: &dyn Env) -> String {
        match self {
            Type::Array(element) => format!("{}[]", element.sql_name(env)),
            Type::Enum(oid) => {
                env.object_name(&Type::RegType, *oid).unwrap_or_else(|| self.to_string())
            }
            _ => self.to_string(),
        }
    }

    pub fn category(&self) -> Category {
        self.facts().category
    }

    /// `pg_type.typlen`: negative if the length varies.
    pub fn length(&self) -> i16 {
        self.facts().length
    }

    /// Whether overload resolution favours this type within its category.
    pub fn is_preferred(&self) -> bool {
        use Type::*;
        matches!(self, Bool | Float8 | Oid | Text | TimestampTz | Interval | Inet)
    }

    /// The element type of an array, `int2vector` or `oidvector`.
    pub fn element(&self) -> Option<&Type> {
        match self {
            Type::Array(element) => Some(element),
            Type::Int2Vector => Some(&Type::Int2),
            Type::OidVector => Some(&Type::Oid),
            _ => None,
        }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Type::Int2 | Type::Int4 | Type::Int8)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Type::Float4 | Type::Float8)
    }

    /// `text`, `varchar`, `char(n)` or `name`.
    pub fn is_string(&self) -> bool {
        self.category() == Category::String
    }

    /// One of the `reg*` types: an oid that is read and shown as its object's name.
    pub fn is_reg(&self) -> bool {
        self.facts().name.starts_with("reg")
    }

    /// A placeholder in a function's signature, which no value has.
    pub fn is_polymorphic(&self) -> bool {
        self.facts().name.starts_with("any")
    }

    /// Whether values can be compared, sorted, grouped and indexed.
    pub fn is_comparable(&self) -> bool {
        match self {
            Type::Json | Type::JsonPath | Type::Void => false,
            Type::Array(element) => element.is_comparable(),
            Type::Record(fields) => fields.iter().all(|field| field.ty.is_comparable()),
            _ => true,
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Array(element) => write!(f, "{element}[]"),
            _ => f.write_str(self.facts().sql_name),
        }
    }
}
