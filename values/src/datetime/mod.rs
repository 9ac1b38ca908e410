//! Dates, times, timestamps and intervals (manual, 8.5 and 9.9).
//!
//! A date counts days from 2000-01-01, a timestamp microseconds from that midnight, and a time
//! microseconds from any midnight. The extremes of each integer are its infinities.
//!
//! To read `Jan 8 1999 04:05 PST`, `scan` cuts it into tokens, `fields` decides what each one
//! is, and `input` makes a value of the type asked for, with the help of `calendar` and `zone`.

mod abbreviations;
mod aggregate;
mod arithmetic;
mod binary;
pub(crate) mod calendar;
mod casts;
mod construct;
mod extract;
mod fields;
mod functions;
mod input;
mod interval;
mod operators;
pub(crate) mod output;
pub(crate) mod scan;
mod settings;
mod truncate;
mod unit;
mod zone;

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

pub(crate) use binary::{format_binary, parse_binary};
pub(crate) use casts::apply_typmod;
pub(crate) use input::{parse_interval, parse_text};
pub use interval::Interval;
pub(crate) use output::{format_json, format_text};
pub use settings::{DateStyle, IntervalStyle, Settings};
pub use zone::Zone;

use crate::function::Registry;
use crate::{Env, Error, Result, SqlState};
use calendar::{Civil, JULIAN_EPOCH};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

const UNIX_EPOCH: i64 = Civil::new(1970, 1, 1).days() * DAY;
const DATES: std::ops::Range<i64> = -JULIAN_EPOCH..Civil::new(5_874_898, 1, 1).days();
const TIMESTAMPS: std::ops::Range<i64> =
    -JULIAN_EPOCH * DAY..Civil::new(294_277, 1, 1).days() * DAY;

pub(crate) fn register(registry: &mut Registry) {
    aggregate::register(registry);
    casts::register(registry);
    construct::register(registry);
    extract::register(registry);
    functions::register(registry);
    operators::register(registry);
    truncate::register(registry);
}

/// A time of day with its offset from UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TimeTz {
    pub micros: i64,
    /// Seconds east of Greenwich.
    pub offset: i32,
}

impl TimeTz {
    /// The same moment in UTC, which may fall before or after the day.
    pub fn utc(self) -> i64 {
        self.micros.saturating_sub(i64::from(self.offset) * SECOND)
    }
}

/// The same moment in two zones is not equal: the more easterly comes first.
impl Ord for TimeTz {
    fn cmp(&self, other: &Self) -> Ordering {
        self.utc().cmp(&other.utc()).then(other.offset.cmp(&self.offset))
    }
}

impl PartialOrd for TimeTz {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The timestamp of a count of microseconds since 1970.
pub fn from_unix(micros: i64) -> i64 {
    micros.saturating_add(UNIX_EPOCH)
}

fn now(env: &dyn Env) -> i64 {
    from_unix(env.transaction_time())
}

pub(crate) fn is_finite(timestamp: i64) -> bool {
    timestamp != i64::MIN && timestamp != i64::MAX
}

/// A date's days, with its infinities as a timestamp's.
fn widen(date: i32) -> i64 {
    match date {
        i32::MIN => i64::MIN,
        i32::MAX => i64::MAX,
        days => days.into(),
    }
}

fn infinite_date(negative: bool) -> i32 {
    if negative { i32::MIN } else { i32::MAX }
}

fn infinite_timestamp(negative: bool) -> i64 {
    if negative { i64::MIN } else { i64::MAX }
}

pub(crate) fn overflow(message: impl Into<String>) -> Error {
    Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message)
}

pub(crate) fn checked_date(days: i64) -> Result<i32> {
    if DATES.contains(&days) { Ok(days as i32) } else { Err(overflow("date out of range")) }
}

/// `None` stands for arithmetic that overflowed.
pub(crate) fn checked_timestamp(micros: impl Into<Option<i64>>) -> Result<i64> {
    let within = micros.into().filter(|micros| TIMESTAMPS.contains(micros));
    within.ok_or_else(|| overflow("timestamp out of range"))
}

/// Rounds microseconds to `digits` of a second, halves away from zero.
fn round_micros(micros: i64, digits: u32) -> Option<i64> {
    let step = 10_i64.pow(6_u32.saturating_sub(digits));
    Some(micros.checked_add(micros.signum() * (step / 2))? / step * step)
}
