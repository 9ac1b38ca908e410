//! The form of a value in a key. It is permanent: stores hold it.
//!
//! Keys sort bytewise as their values do, equal values give equal bytes, and no key is a prefix of
//! another, so the keys of several columns can be joined. A NULL is the one byte 0x00 or 0xff.
//! Any other value is 0x01 and then its body, whose bits are inverted in a descending key.
//!
//! | Value | Body |
//! |---|---|
//! | boolean | 0 or 1 |
//! | integer, oid, enum, date, time, timestamp | 0x80 + n, or 0x7f - n if negative; then its last n bytes, n being the fewest that hold it |
//! | float | 8 bytes: the sign bit flipped, or every bit if negative; NaN is all ones |
//! | numeric | a class from 0 to 5 (minus infinity, negative, zero, positive, infinity, NaN); the decimal exponent; pairs of digits, each plus one; 0. After the class, a negative number is inverted |
//! | string, bytea | the bytes with 0x00 as 0x00 0xff, then 0x00 0x00; `char(n)` loses its padding |
//! | uuid | its 16 bytes |
//! | timetz | integers: microseconds in UTC, seconds west of UTC |
//! | interval | integers: whole days with 30 to a month, then the remaining microseconds |
//! | inet | 4 or 6, the network address, the prefix length, the whole address |
//! | jsonb | as `Jsonb::encode_key` writes it |
//! | record | for each field 1 and its body, or 2 for NULL; then 0 |
//! | array | its elements as a record; integers: the count of dimensions, lengths, lower bounds |

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::Value;
use crate::datetime::{DAY, SECOND};
use crate::network::Inet;
use crate::value::{float_rank, unpadded};

const NULL_FIRST: u8 = 0x00;
const NULL_LAST: u8 = 0xff;
/// The first byte of every value but NULL.
pub const NOT_NULL: u8 = 0x01;

/// How one column of a key sorts. The default is SQL's: ascending, with NULLs last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Order {
    pub descending: bool,
    pub nulls_first: bool,
}

impl Order {
    /// Compares two values as their keys compare.
    #[inline]
    pub fn compare(self, left: &Value, right: &Value) -> std::cmp::Ordering {
        let has_null = left.is_null() || right.is_null();
        let reversed = if has_null { self.nulls_first } else { self.descending };
        if reversed { right.cmp(left) } else { left.cmp(right) }
    }
}

#[inline]
pub fn encode(value: &Value, order: Order, out: &mut Vec<u8>) {
    if value.is_null() {
        return out.push(if order.nulls_first { NULL_FIRST } else { NULL_LAST });
    }
    out.push(NOT_NULL);
    let start = out.len();
    write_body(value, out);
    if order.descending {
        invert(&mut out[start..]);
    }
}

pub(crate) fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

fn write_body(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => {}
        Value::Bool(truth) => out.push((*truth).into()),
        Value::Int(int) | Value::Time(int) | Value::Timestamp(int) | Value::TimestampTz(int) => {
            write_int(*int, out);
        }
        Value::Date(days) => write_int((*days).into(), out),
        Value::Float(float) => out.extend(float_rank(*float).to_be_bytes()),
        Value::Numeric(number) => number.encode_key(out),
        Value::Text(text) => write_bytes(text.as_bytes(), out),
        Value::Padded(text) => write_bytes(unpadded(text).as_bytes(), out),
        Value::Bytes(bytes) => write_bytes(bytes, out),
        Value::Uuid(bytes) => out.extend(bytes),
        Value::TimeTz(time) => {
            let west = -i64::from(time.offset);
            write_int(time.micros.saturating_add(west * SECOND), out);
            write_int(west, out);
        }
        Value::Interval(span) => {
            let days = i64::from(span.months) * 30 + i64::from(span.days);
            write_int(days + span.micros.div_euclid(DAY), out);
            write_int(span.micros.rem_euclid(DAY), out);
        }
        Value::Jsonb(json) => json.encode_key(out),
        Value::Inet(inet) => write_inet(inet, out),
        Value::Record(fields) => write_parts(fields, out),
        Value::Array(array) => {
            let dimensions = array.dimensions();
            write_parts(array.elements(), out);
            write_int(dimensions.len() as i64, out);
            dimensions.iter().for_each(|dimension| write_int(dimension.length as i64, out));
            dimensions.iter().for_each(|dimension| write_int(dimension.lower.into(), out));
        }
    }
}

#[inline]
pub(crate) fn write_int(int: i64, out: &mut Vec<u8>) {
    let magnitude = if int < 0 { !int } else { int };
    let length = 8 - magnitude.leading_zeros() as u8 / 8;
    out.push(if int < 0 { 0x7f - length } else { 0x80 + length });
    out.extend_from_slice(&int.to_be_bytes()[8 - usize::from(length)..]);
}

pub(crate) fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    for run in bytes.split_inclusive(|&byte| byte == 0) {
        out.extend_from_slice(run);
        if run.ends_with(&[0]) {
            out.push(0xff);
        }
    }
    out.extend([0, 0]);
}

fn write_parts(parts: &[Value], out: &mut Vec<u8>) {
    for part in parts {
        out.push(if part.is_null() { 2 } else { 1 });
        write_body(part, out);
    }
    out.push(0);
}

fn write_inet(inet: &Inet, out: &mut Vec<u8>) {
    let (family, width, address) = match inet.address {
        IpAddr::V4(address) => (4, 4, u128::from(address.to_bits()) << 96),
        IpAddr::V6(address) => (6, 16, address.to_bits()),
    };
    let network = address & !u128::MAX.unbounded_shr(inet.prefix.into());
    out.push(family);
    out.extend(&network.to_be_bytes()[..width]);
    out.push(inet.prefix);
    out.extend(&address.to_be_bytes()[..width]);
}
