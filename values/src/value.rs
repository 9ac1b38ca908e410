//! Values, and the total order that sorting, grouping and comparison all share.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::datetime::{Interval, TimeTz};
use crate::json::Jsonb;
use crate::network::Inet;
use crate::{Error, Numeric, Result, SqlState};

/// A string that needs no allocation up to 24 bytes.
pub type Text = compact_str::CompactString;

/// The largest string that a function or operator will build.
pub const MAX_VALUE_BYTES: usize = 256 << 20;

/// A value of any type.
///
/// `Eq`, `Ord` and `Hash` agree with SQL's comparisons between values of one type, except that
/// NULL equals itself and sorts last. Stored schemas hold variants by position, so new ones go
/// last.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    /// Integers of every width, `oid`, `xid`, the `reg*` types, and an enum label's sort rank.
    Int(i64),
    /// `double precision`, and `real` widened exactly.
    Float(f64),
    Numeric(Numeric),
    /// `text`, `varchar`, `name`, `"char"`, `json`, `void`, `unknown` and the catalog's own types.
    Text(Text),
    /// `char(n)`, whose trailing spaces are kept but never compared.
    Padded(Text),
    Bytes(Arc<[u8]>),
    Uuid([u8; 16]),
    /// Days since 2000-01-01. The extremes are the infinities.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    TimeTz(TimeTz),
    /// Microseconds since 2000-01-01. The extremes are the infinities.
    Timestamp(i64),
    /// As `Timestamp`, in UTC.
    TimestampTz(i64),
    Interval(Interval),
    Jsonb(Arc<Jsonb>),
    /// `inet` and `cidr`.
    Inet(Inet),
    /// Arrays, `int2vector` and `oidvector`.
    Array(Arc<Array>),
    Record(Arc<[Value]>),
}

const _: () = assert!(size_of::<Value>() <= 32);

/// Defines, for each payload, `Value::as_x` and the fallible `Value::x` and `Call::x`.
macro_rules! accessors {
    ($($optional:ident $required:ident -> $ty:ty { $pattern:pat => $payload:expr })*) => {
        impl Value {$(
            #[inline]
            pub fn $optional(&self) -> Option<$ty> {
                match self {
                    $pattern => Some($payload),
                    _ => None,
                }
            }

            /// For a value whose type is known: any other is an internal error.
            #[inline]
            pub fn $required(&self) -> Result<$ty> {
                self.$optional().ok_or_else(|| self.mismatch(stringify!($required)))
            }
        )*}

        impl crate::Call<'_> {$(
            #[inline]
            pub fn $required(&self, index: usize) -> Result<$ty> {
                self.arg(index).$required()
            }
        )*}
    };
}

accessors! {
    as_bool bool -> bool { Value::Bool(v) => *v }
    as_int int -> i64 { Value::Int(v) => *v }
    as_float float -> f64 { Value::Float(v) => *v }
    as_numeric numeric -> &Numeric { Value::Numeric(v) => v }
    as_str str -> &str { Value::Text(v) | Value::Padded(v) => v.as_str() }
    as_bytes bytes -> &[u8] { Value::Bytes(v) => v }
    as_uuid uuid -> [u8; 16] { Value::Uuid(v) => *v }
    as_date date -> i32 { Value::Date(v) => *v }
    as_time time -> i64 { Value::Time(v) => *v }
    as_timetz timetz -> TimeTz { Value::TimeTz(v) => *v }
    as_timestamp timestamp -> i64 { Value::Timestamp(v) | Value::TimestampTz(v) => *v }
    as_interval interval -> Interval { Value::Interval(v) => *v }
    as_jsonb jsonb -> &Jsonb { Value::Jsonb(v) => v }
    as_inet inet -> Inet { Value::Inet(v) => *v }
    as_array array -> &Array { Value::Array(v) => v }
    as_record record -> &[Value] { Value::Record(v) => v }
}

impl Value {
    pub fn text(text: impl Into<Text>) -> Value {
        Value::Text(text.into())
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    /// Whether a WHERE clause with this result keeps its row.
    #[inline]
    pub fn is_true(&self) -> bool {
        matches!(self, Value::Bool(true))
    }

    /// The internal error for a value that is not of the type that the plan promised.
    #[cold]
    pub fn mismatch(&self, expected: impl std::fmt::Display) -> Error {
        Error::internal(format!("expected a value of type {expected}, found {self:?}"))
    }

    /// Refuses to build a string of more than [`MAX_VALUE_BYTES`].
    pub fn check_size(bytes: usize) -> Result<()> {
        if bytes > MAX_VALUE_BYTES {
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "requested length too large")
                .with_detail(format!("A value may have at most {MAX_VALUE_BYTES} bytes.")));
        }
        Ok(())
    }

    /// Orders values of different variants, so that the order is total.
    fn variant_rank(&self) -> u8 {
        match self {
            Value::Bool(_) => 0,
            Value::Int(_) => 1,
            Value::Float(_) => 2,
            Value::Numeric(_) => 3,
            Value::Text(_) => 4,
            Value::Padded(_) => 5,
            Value::Bytes(_) => 6,
            Value::Uuid(_) => 7,
            Value::Date(_) => 8,
            Value::Time(_) => 9,
            Value::TimeTz(_) => 10,
            Value::Timestamp(_) => 11,
            Value::TimestampTz(_) => 12,
            Value::Interval(_) => 13,
            Value::Jsonb(_) => 14,
            Value::Inet(_) => 15,
            Value::Array(_) => 16,
            Value::Record(_) => 17,
            Value::Null => 18,
        }
    }
}

/// Maps a float to an integer in SQL's order: the zeros are equal, and NaN is above all else.
pub(crate) fn float_rank(float: f64) -> u64 {
    if float.is_nan() {
        return u64::MAX;
    }
    let bits = (float + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

/// The part of a `char(n)` value that counts.
pub(crate) fn unpadded(text: &str) -> &str {
    text.trim_end_matches(' ')
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        use Value::*;
        match (self, other) {
            (Int(a), Int(b))
            | (Time(a), Time(b))
            | (Timestamp(a), Timestamp(b))
            | (TimestampTz(a), TimestampTz(b)) => a.cmp(b),
            (Text(a), Text(b)) => a.cmp(b),
            (Bool(a), Bool(b)) => a.cmp(b),
            (Float(a), Float(b)) => float_rank(*a).cmp(&float_rank(*b)),
            (Numeric(a), Numeric(b)) => a.cmp(b),
            (Padded(a), Padded(b)) => unpadded(a).cmp(unpadded(b)),
            (Bytes(a), Bytes(b)) => a.cmp(b),
            (Uuid(a), Uuid(b)) => a.cmp(b),
            (Date(a), Date(b)) => a.cmp(b),
            (TimeTz(a), TimeTz(b)) => a.cmp(b),
            (Interval(a), Interval(b)) => a.cmp(b),
            (Jsonb(a), Jsonb(b)) => a.cmp(b),
            (Inet(a), Inet(b)) => a.cmp(b),
            (Array(a), Array(b)) => a.cmp(b),
            (Record(a), Record(b)) => a.cmp(b),
            _ => self.variant_rank().cmp(&other.variant_rank()),
        }
    }
}

impl PartialOrd for Value {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        use Value::*;
        match self {
            Null => state.write_u8(0xff),
            Bool(v) => v.hash(state),
            Int(v) | Time(v) | Timestamp(v) | TimestampTz(v) => v.hash(state),
            Float(v) => float_rank(*v).hash(state),
            Numeric(v) => v.hash(state),
            Text(v) => v.hash(state),
            Padded(v) => unpadded(v).hash(state),
            Bytes(v) => v.hash(state),
            Uuid(v) => v.hash(state),
            Date(v) => v.hash(state),
            TimeTz(v) => v.hash(state),
            Interval(v) => v.hash(state),
            Jsonb(v) => v.hash(state),
            Inet(v) => v.hash(state),
            Array(v) => v.hash(state),
            Record(v) => v.hash(state),
        }
    }
}

macro_rules! conversions {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Value {
            #[inline]
            fn from(payload: $from) -> Value {
                Value::$variant(payload.into())
            }
        }
    )*};
}

conversions!(
    bool => Bool, i16 => Int, i32 => Int, i64 => Int, u32 => Int, f32 => Float, f64 => Float,
    Numeric => Numeric, &str => Text, String => Text, Text => Text, &[u8] => Bytes,
    Vec<u8> => Bytes, TimeTz => TimeTz, Interval => Interval, Jsonb => Jsonb, Inet => Inet,
    Array => Array
);

impl<T: Into<Value>> From<Option<T>> for Value {
    #[inline]
    fn from(payload: Option<T>) -> Value {
        payload.map_or(Value::Null, Into::into)
    }
}
