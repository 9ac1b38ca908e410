//! Writes intervals in each `IntervalStyle` (manual, 8.5.5).

use super::Interval;
use crate::datetime::calendar::Clock;
use crate::datetime::{IntervalStyle, MINUTE, SECOND, output};

pub(in crate::datetime) fn format(interval: Interval, style: IntervalStyle, out: &mut String) {
    match (interval.infinite_sign(), style) {
        (1, _) => out.push_str("infinity"),
        (-1, _) => out.push_str("-infinity"),
        (_, IntervalStyle::Postgres) => postgres(interval, out),
        (_, IntervalStyle::PostgresVerbose) => verbose(interval, out),
        (_, IntervalStyle::SqlStandard) => sql_standard(interval, out),
        (_, IntervalStyle::Iso8601) => iso_8601(interval, out),
    }
}

/// Years, months, days, hours and minutes.
fn whole_fields(Interval { months, days, micros }: Interval) -> [i64; 5] {
    let clock = Clock::new(micros);
    [(months / 12).into(), (months % 12).into(), days.into(), clock.hour, clock.minute]
}

const NAMES: [&str; 5] = ["year", "mon", "day", "hour", "min"];

fn counted(count: i64, name: &str, out: &mut String) {
    out.extend([itoa::Buffer::new().format(count), " ", name, if count == 1 { "" } else { "s" }]);
}

/// A positive field that follows a negative one shows its sign.
fn postgres(interval: Interval, out: &mut String) {
    let mut previous = 0;
    let mut separate = |value: i64, out: &mut String| {
        out.push_str(match previous {
            0 => "",
            ..0 if value > 0 => " +",
            _ => " ",
        });
        previous = value;
    };
    for (count, name) in whole_fields(interval).into_iter().zip(NAMES).take(3) {
        if count != 0 {
            separate(count, out);
            counted(count, name, out);
        }
    }
    if interval.micros != 0 || (interval.months == 0 && interval.days == 0) {
        separate(interval.micros, out);
        if interval.micros < 0 {
            out.push('-');
        }
        output::clock(interval.micros, 2, out);
    }
}

/// Fields are written relative to the sign of the first, which `ago` gives.
fn verbose(interval: Interval, out: &mut String) {
    let fields = whole_fields(interval);
    let seconds = interval.micros % MINUTE;
    let sign = fields.into_iter().find(|&field| field != 0).unwrap_or(seconds).signum();
    out.push('@');
    for (count, name) in fields.into_iter().zip(NAMES).filter(|(count, _)| *count != 0) {
        out.push(' ');
        counted(count * sign, name, out);
    }
    if seconds != 0 {
        out.push_str(if seconds * sign < 0 { " -" } else { " " });
        output::seconds(Clock::new(seconds), 1, out);
        out.push_str(if seconds.abs() == SECOND { " sec" } else { " secs" });
    }
    out.push_str(match sign {
        0 => " 0",
        1 => "",
        _ => " ago",
    });
}

/// The standard knows year-month and day-time intervals of one sign; any other shows every sign.
fn sql_standard(Interval { months, days, micros }: Interval, out: &mut String) {
    let year_month = format!("{}-{}", (months / 12).abs(), (months % 12).abs());
    let day_count = days.unsigned_abs();
    let sign = |negative: bool| if negative { '-' } else { '+' };
    if (months != 0 && (days != 0 || micros != 0)) || i64::from(days.signum()) * micros.signum() < 0
    {
        let signs = [months < 0, days < 0, micros < 0].map(sign);
        out.push_str(&format!("{}{year_month} {}{day_count} {}", signs[0], signs[1], signs[2]));
        return output::clock(micros, 1, out);
    }
    if months < 0 || days < 0 || micros < 0 {
        out.push('-');
    }
    match (months, days, micros) {
        (0, 0, 0) => out.push('0'),
        (0, 0, _) => output::clock(micros, 1, out),
        (0, _, _) => {
            out.push_str(&format!("{day_count} "));
            output::clock(micros, 1, out);
        }
        _ => out.push_str(&year_month),
    }
}

fn iso_8601(interval: Interval, out: &mut String) {
    if matches!(interval, Interval { months: 0, days: 0, micros: 0 }) {
        return out.push_str("PT0S");
    }
    out.push('P');
    for (count, letter) in whole_fields(interval).into_iter().zip(["Y", "M", "D", "H", "M"]) {
        if letter == "H" && interval.micros != 0 {
            out.push('T');
        }
        if count != 0 {
            out.extend([itoa::Buffer::new().format(count), letter]);
        }
    }
    let seconds = interval.micros % MINUTE;
    if seconds != 0 {
        out.push_str(if seconds < 0 { "-" } else { "" });
        output::seconds(Clock::new(seconds), 1, out);
        out.push('S');
    }
}
