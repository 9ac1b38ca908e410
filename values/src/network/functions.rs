//! The casts, operators and functions of network addresses (manual, 9.12).

use std::cmp::Ordering;

use super::{Inet, forms};
use crate::Coercion::{Assignment, Implicit};
use crate::function::Registry;
use crate::{Call, Error, Result, Type, Value, text};

pub(crate) fn register(r: &mut Registry) {
    use Type::{Bool, Cidr, Int4, Int8, Text, Varchar};
    const INET: Type = Type::Inet;

    r.cast(Cidr, INET, Implicit, |c| Ok(c.arg(0).clone()));
    r.cast(INET, Cidr, Assignment, network);
    for ty in [Text, Varchar] {
        r.cast(INET, ty, Assignment, |c| Ok(forms::with_prefix(c.inet(0)?).into()));
    }

    r.scalar("<<", [INET; 2], Bool, |c| nested(c, Ordering::is_gt));
    r.scalar("<<=", [INET; 2], Bool, |c| nested(c, Ordering::is_ge));
    r.scalar(">>", [INET; 2], Bool, |c| nested(c, Ordering::is_lt));
    r.scalar(">>=", [INET; 2], Bool, |c| nested(c, Ordering::is_le));
    r.scalar("&&", [INET; 2], Bool, |c| nested(c, |_| true));
    r.scalar("~", [INET], INET, |c| c.inet(0).map(|inet| inet.with_bits(!inet.bits()).into()));
    r.scalar("&", [INET; 2], INET, |c| bitwise(c, "AND", |a, b| a & b));
    r.scalar("|", [INET; 2], INET, |c| bitwise(c, "OR", |a, b| a | b));
    r.scalar("+", [INET, Int8], INET, |c| add(c.inet(0)?, c.int(1)?.into()));
    r.scalar("+", [Int8, INET], INET, |c| add(c.inet(1)?, c.int(0)?.into()));
    r.scalar("-", [INET, Int8], INET, |c| add(c.inet(0)?, -i128::from(c.int(1)?)));
    r.scalar("-", [INET; 2], Int8, distance);

    r.scalar("host", [INET], Text, |c| Ok(forms::host(c.inet(0)?).into()));
    r.scalar("abbrev", [INET], Text, |c| Ok(text::to_string(&INET, c.arg(0), c.env)?.into()));
    r.scalar("abbrev", [Cidr], Text, |c| Ok(forms::abbreviated(c.inet(0)?).into()));
    r.scalar("family", [INET], Int4, |c| {
        Ok(Value::Int(if c.inet(0)?.address.is_ipv4() { 4 } else { 6 }))
    });
    r.scalar("masklen", [INET], Int4, |c| Ok(Value::Int(c.inet(0)?.prefix.into())));
    r.scalar("network", [INET], Cidr, network);
    r.scalar("broadcast", [INET], INET, |c| {
        c.inet(0).map(|inet| inet.with_bits(inet.bits() | inet.host_mask()).into())
    });
    r.scalar("netmask", [INET], INET, |c| c.inet(0).map(|inet| mask(inet, !inet.host_mask())));
    r.scalar("hostmask", [INET], INET, |c| c.inet(0).map(|inet| mask(inet, inet.host_mask())));
    r.scalar("set_masklen", [INET, Int4], INET, |c| {
        Ok(Inet { prefix: new_prefix(c)?, ..c.inet(0)? }.into())
    });
    r.scalar("set_masklen", [Cidr, Int4], Cidr, |c| Ok(c.inet(0)?.network(new_prefix(c)?).into()));
    r.scalar("inet_same_family", [INET; 2], Bool, |c| {
        Ok((c.inet(0)?.width() == c.inet(1)?.width()).into())
    });
    r.scalar("inet_merge", [INET; 2], Cidr, merge);
}

fn network(call: &Call) -> Result<Value> {
    call.inet(0).map(|inet| inet.network(inet.prefix).into())
}

fn mask(inet: Inet, bits: u128) -> Value {
    Inet::from(inet.with_bits(bits).address).into()
}

/// Whether the networks overlap, and the lengths of their prefixes compare as wanted.
fn nested(call: &Call, wanted: fn(Ordering) -> bool) -> Result<Value> {
    let (left, right) = (call.inet(0)?, call.inet(1)?);
    Ok((left.overlaps(right) && wanted(left.prefix.cmp(&right.prefix))).into())
}

fn of_one_family(call: &Call, action: &str) -> Result<(Inet, Inet)> {
    let (left, right) = (call.inet(0)?, call.inet(1)?);
    if left.width() != right.width() {
        return Err(Error::invalid_parameter(format!(
            "cannot {action} inet values of different sizes"
        )));
    }
    Ok((left, right))
}

fn bitwise(call: &Call, name: &str, combine: fn(u128, u128) -> u128) -> Result<Value> {
    let (left, right) = of_one_family(call, name)?;
    let longer = if left.prefix >= right.prefix { left } else { right };
    Ok(longer.with_bits(combine(left.bits(), right.bits())).into())
}

fn out_of_range() -> Error {
    Error::out_of_range("result is out of range")
}

fn add(inet: Inet, step: i128) -> Result<Value> {
    let sum = inet.bits().checked_add_signed(step).filter(|&sum| inet.with_bits(sum).bits() == sum);
    Ok(inet.with_bits(sum.ok_or_else(out_of_range)?).into())
}

fn distance(call: &Call) -> Result<Value> {
    let (left, right) = of_one_family(call, "subtract")?;
    let distance = left.bits().wrapping_sub(right.bits()).cast_signed();
    i64::try_from(distance).map(Value::Int).map_err(|_| out_of_range())
}

/// The second argument; -1 means the whole address.
fn new_prefix(call: &Call) -> Result<u8> {
    let (width, length) = (call.inet(0)?.width(), call.int(1)?);
    let prefix = if length == -1 { Some(width) } else { u8::try_from(length).ok() };
    prefix
        .filter(|&prefix| prefix <= width)
        .ok_or_else(|| Error::invalid_parameter(format!("invalid mask length: {length}")))
}

fn merge(call: &Call) -> Result<Value> {
    let (left, right) = of_one_family(call, "merge")?;
    let common = (left.bits() ^ right.bits()).leading_zeros() as u8 - (128 - left.width());
    Ok(left.network(common.min(left.prefix).min(right.prefix)).into())
}
