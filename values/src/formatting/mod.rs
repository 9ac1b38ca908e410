//! `to_char`, `to_date`, `to_timestamp` and `to_number`, in the C locale (manual, 9.8).

mod date_pattern;
mod date_reader;
mod date_writer;
mod number_pattern;
mod number_reader;
mod number_writer;
mod template;

pub(crate) use date_writer::format as format_datetime;

use crate::function::Registry;
use crate::{Type, Value};

pub(crate) fn register(r: &mut Registry) {
    use Type::*;
    for ty in [Timestamp, TimestampTz, Interval] {
        r.scalar("to_char", [ty, Text], Text, |c| format_datetime(c.arg(0), c.str(1)?, c.env))
            .stable();
    }
    for ty in [Int4, Int8, Float4, Float8, Numeric] {
        r.scalar("to_char", [ty, Text], Text, |c| {
            Ok(number_writer::format(c.arg(0), c.ty(0), c.str(1)?)?.into())
        })
        .stable();
    }
    r.scalar("to_date", [Text, Text], Date, |c| {
        date_reader::date(c.str(0)?, c.str(1)?).map(Value::Date)
    })
    .stable();
    r.scalar("to_timestamp", [Text, Text], TimestampTz, |c| {
        date_reader::timestamp(c.str(0)?, c.str(1)?, &c.env.date_settings().zone)
            .map(Value::TimestampTz)
    })
    .stable();
    r.scalar("to_number", [Text, Text], Numeric, |c| number_reader::parse(c.str(0)?, c.str(1)?))
        .stable();
}
