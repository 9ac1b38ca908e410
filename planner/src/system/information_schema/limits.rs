//! The length, precision and scale of a type, in the standard's terms.

use lockstep_values::function::{Registry, ScalarFn};
use lockstep_values::types::typmod;
use lockstep_values::{Call, Result, Type, Value};

use crate::system::objects::INFORMATION_SCHEMA;

const MAX_CHARACTER_BYTES: i32 = 4;
/// What PostgreSQL gives for a string of unlimited length.
const UNLIMITED_OCTETS: i32 = 1 << 30;
const DEFAULT_SECONDS_PRECISION: u32 = 6;

#[derive(Default)]
pub(super) struct Limits {
    pub characters: Option<i32>,
    pub octets: Option<i32>,
    pub precision: Option<i32>,
    pub radix: Option<i32>,
    pub scale: Option<i32>,
    pub seconds_precision: Option<i32>,
    pub interval_fields: Option<String>,
}

impl Limits {
    pub(super) fn of(ty: &Type, modifier: i32) -> Limits {
        let none = Limits::default();
        let binary = |bits| Limits { precision: Some(bits), radix: Some(2), ..Limits::default() };
        let digits = typmod::seconds_precision(modifier);
        let seconds_precision = Some(digits.unwrap_or(DEFAULT_SECONDS_PRECISION) as i32);
        match ty {
            Type::Text | Type::Varchar | Type::Bpchar => {
                let characters = typmod::length(modifier).map(|length| length as i32);
                let octets = characters.map(|count| count.saturating_mul(MAX_CHARACTER_BYTES));
                Limits { characters, octets: octets.or(Some(UNLIMITED_OCTETS)), ..none }
            }
            Type::Int2 | Type::Int4 | Type::Int8 => {
                Limits { scale: Some(0), ..binary(i32::from(ty.length()) * 8) }
            }
            Type::Float4 => binary(f32::MANTISSA_DIGITS as i32),
            Type::Float8 => binary(f64::MANTISSA_DIGITS as i32),
            Type::Numeric => {
                let (precision, scale) = typmod::precision_and_scale(modifier).unzip();
                Limits { precision, radix: Some(10), scale, ..none }
            }
            Type::Date => Limits { seconds_precision: Some(0), ..none },
            Type::Time | Type::TimeTz | Type::Timestamp | Type::TimestampTz => {
                Limits { seconds_precision, ..none }
            }
            Type::Interval => {
                let suffix = digits.map(|digits| format!("({digits})")).unwrap_or_default();
                let fields =
                    typmod::interval_fields(modifier).map(|it| it.to_uppercase() + &suffix);
                Limits { seconds_precision, interval_fields: fields, ..none }
            }
            _ => none,
        }
    }
}

/// PostgreSQL's helpers for its own views, which some tools call directly.
pub(in crate::system) fn register(r: &mut Registry) {
    let functions: [(_, ScalarFn); 6] = [
        ("_pg_char_max_length", |call| limit(call, |limits| limits.characters)),
        ("_pg_char_octet_length", |call| limit(call, |limits| limits.octets)),
        ("_pg_numeric_precision", |call| limit(call, |limits| limits.precision)),
        ("_pg_numeric_precision_radix", |call| limit(call, |limits| limits.radix)),
        ("_pg_numeric_scale", |call| limit(call, |limits| limits.scale)),
        ("_pg_datetime_precision", |call| limit(call, |limits| limits.seconds_precision)),
    ];
    for (name, body) in functions {
        r.scalar(name, [Type::Oid, Type::Int4], Type::Int4, body)
            .in_schema(INFORMATION_SCHEMA.name);
    }
}

fn limit(call: &Call, pick: fn(Limits) -> Option<i32>) -> Result<Value> {
    let (ty, modifier) = (Type::from_oid(call.int(0)? as u32), call.int(1)? as i32);
    Ok(ty.and_then(|ty| pick(Limits::of(&ty, modifier))).into())
}
