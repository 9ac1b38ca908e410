//! Writes dates, times and timestamps in each `DateStyle`, and as JSON spells them.

use super::calendar::{self, Civil, Clock};
use super::settings::{FieldOrder, Layout};
use super::{DateStyle, TimeTz, Zone, interval, widen};
use crate::{Env, Result, Type, Value};

pub(crate) fn format_text(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    let settings = env.date_settings();
    let style = settings.date_style;
    match *value {
        Value::Date(days) => date(days, style, out),
        Value::Time(micros) => time(micros, out),
        Value::TimeTz(value) => timetz(value, out),
        Value::Timestamp(local) => timestamp(local, None, style, out),
        Value::TimestampTz(instant) => timestamp(instant, Some(&settings.zone), style, out),
        Value::Interval(value) => interval::format(value, settings.interval_style, out),
        _ => return Err(value.mismatch(ty)),
    }
    Ok(())
}

/// The contents of the JSON string for a value, which no `DateStyle` affects.
pub(crate) fn format_json(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    match *value {
        Value::Date(days) => date(days, DateStyle::DEFAULT, out),
        Value::Timestamp(local) => json_timestamp(local, None, out),
        Value::TimestampTz(instant) => {
            json_timestamp(instant, Some(&env.date_settings().zone), out)
        }
        _ => return format_text(ty, value, env, out),
    }
    Ok(())
}

/// Appends a number's magnitude, with zeros before it up to `width`.
pub(crate) fn padded(number: i64, width: usize, out: &mut String) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number.unsigned_abs());
    out.extend(std::iter::repeat_n('0', width.saturating_sub(digits.len())));
    out.push_str(digits);
}

/// Appends the magnitude of a clock's seconds, and any fraction without its trailing zeros.
pub(super) fn seconds(clock: Clock, width: usize, out: &mut String) {
    padded(clock.second, width, out);
    if clock.micro != 0 {
        out.push('.');
        padded(clock.micro, 6, out);
        out.truncate(out.trim_end_matches('0').len());
    }
}

/// Appends the magnitude of `micros` as a clock, with at least `hour_width` digits of hours.
pub(super) fn clock(micros: i64, hour_width: usize, out: &mut String) {
    let clock = Clock::new(micros);
    padded(clock.hour, hour_width, out);
    out.push(':');
    padded(clock.minute, 2, out);
    out.push(':');
    seconds(clock, 2, out);
}

/// Appends `+hh[:mm[:ss]]`.
pub(crate) fn offset(seconds: i32, out: &mut String) {
    let seconds = i64::from(seconds);
    out.push(if seconds < 0 { '-' } else { '+' });
    padded(seconds / 3600, 2, out);
    for (rest, part) in [(seconds % 3600, seconds % 3600 / 60), (seconds % 60, seconds % 60)] {
        if rest != 0 {
            out.push(':');
            padded(part, 2, out);
        }
    }
}

fn time(micros: i64, out: &mut String) {
    clock(micros, 2, out);
}

fn timetz(value: TimeTz, out: &mut String) {
    time(value.micros, out);
    offset(value.offset, out);
}

/// Writes an infinite timestamp, and tells whether it was one.
fn infinity(timestamp: i64, out: &mut String) -> bool {
    out.push_str(match timestamp {
        i64::MAX => "infinity",
        i64::MIN => "-infinity",
        _ => return false,
    });
    true
}

fn era(civil: Civil, out: &mut String) {
    if civil.year <= 0 {
        out.push_str(" BC");
    }
}

fn numeric_date(civil: Civil, style: DateStyle, out: &mut String) {
    let (year, month, day) =
        ((calendar::year_of_era(civil.year), 4), (civil.month, 2), (civil.day, 2));
    let year_last =
        if style.order == FieldOrder::Dmy { [day, month, year] } else { [month, day, year] };
    let (parts, joint) = match style.layout {
        Layout::Iso => ([year, month, day], '-'),
        Layout::German => ([day, month, year], '.'),
        Layout::Sql => (year_last, '/'),
        Layout::Postgres => (year_last, '-'),
    };
    for (number, width) in parts {
        padded(number, width, out);
        out.push(joint);
    }
    out.pop();
}

fn date(days: i32, style: DateStyle, out: &mut String) {
    if !infinity(widen(days), out) {
        let civil = Civil::from_days(days.into());
        numeric_date(civil, style, out);
        era(civil, out);
    }
}

/// With a zone, `value` is an instant, and is written as that zone's clocks show it.
fn timestamp(value: i64, zone: Option<&Zone>, style: DateStyle, out: &mut String) {
    if infinity(value, out) {
        return;
    }
    let (days, micros) = calendar::split(zone.map_or(value, |zone| zone.local(value)));
    let civil = Civil::from_days(days);
    if style.layout == Layout::Postgres {
        let (weekday, month) = (&calendar::weekday_name(days)[..3], &civil.month_name()[..3]);
        out.push_str(&match style.order {
            FieldOrder::Dmy => format!("{weekday} {:02} {month} ", civil.day),
            FieldOrder::Mdy | FieldOrder::Ymd => format!("{weekday} {month} {:02} ", civil.day),
        });
        time(micros, out);
        out.push(' ');
        padded(calendar::year_of_era(civil.year), 4, out);
    } else {
        numeric_date(civil, style, out);
        out.push(' ');
        time(micros, out);
    }
    match zone {
        Some(zone) if style.layout == Layout::Iso => offset(zone.offset_at(value), out),
        Some(zone) => out.extend([" ", &zone.abbreviation_at(value)]),
        None => {}
    }
    era(civil, out);
}

/// The XML Schema form: `2024-01-02T03:04:05+01:00`.
fn json_timestamp(value: i64, zone: Option<&Zone>, out: &mut String) {
    if infinity(value, out) {
        return;
    }
    let (days, micros) = calendar::split(zone.map_or(value, |zone| zone.local(value)));
    let civil = Civil::from_days(days);
    numeric_date(civil, DateStyle::DEFAULT, out);
    out.push('T');
    time(micros, out);
    if let Some(seconds) = zone.map(|zone| zone.offset_at(value)) {
        offset(seconds, out);
        if seconds % 3600 == 0 {
            out.push_str(":00");
        }
    }
    era(civil, out);
}
