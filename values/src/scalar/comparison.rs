//! The six comparison operators of every type that has an order.

use crate::function::{Body, Registry};
use crate::{Comparison, Type};

/// The types that compare with themselves. The others, such as `varchar`, convert to one of these.
pub(crate) fn ordered_types() -> impl Iterator<Item = Type> {
    use Type::*;
    let simple = [
        Bool,
        Int2,
        Int4,
        Int8,
        Float4,
        Float8,
        Numeric,
        Text,
        Bpchar,
        Name,
        Char,
        Bytea,
        Uuid,
        Date,
        Time,
        TimeTz,
        Timestamp,
        TimestampTz,
        Interval,
        Jsonb,
        Inet,
        Oid,
        Xid,
        Tid,
        PgLsn,
        AclItem,
    ];
    simple.into_iter().chain([AnyArray, AnyEnum, Type::any_record()])
}

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let mixed = [(Int2, Int4), (Int2, Int8), (Int4, Int8), (Float4, Float8), (Name, Text)];
    let mixed = mixed.into_iter().flat_map(|(a, b)| [[a.clone(), b.clone()], [b, a]]);
    for params in ordered_types().map(|ty| [ty.clone(), ty]).chain(mixed).chain([[Xid, Int4]]) {
        for op in Comparison::ALL {
            r.add(op.symbol(), params.clone(), Bool, Body::Comparison(op));
        }
    }
    r.scalar("num_nulls", [Any], Int4, |c| Ok(count_nulls(c).into())).variadic().called_on_null();
    r.scalar("num_nonnulls", [Any], Int4, |c| Ok((c.args.len() as i64 - count_nulls(c)).into()))
        .variadic()
        .called_on_null();
}

fn count_nulls(call: &crate::Call) -> i64 {
    call.args.iter().filter(|arg| arg.is_null()).count() as i64
}
