//! Time zones: names from the bundled IANA database, abbreviations, and POSIX specifications.
//!
//! Offsets are seconds east of Greenwich.

use std::borrow::Cow;
use std::sync::LazyLock;

use jiff::tz::{AmbiguousOffset, TimeZone, TimeZoneDatabase};

use super::calendar::{CYCLE_DAYS, Civil};
use super::{DAY, SECOND, UNIX_EPOCH, abbreviations, output};
use crate::{Error, Result, SqlState};

/// Bundled, so that every node has the same rules whatever its system provides.
static DATABASE: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);

/// The most hours that a POSIX specification may give as its offset.
const MAX_POSIX_HOURS: i32 = 167;
/// The rules assumed when a POSIX specification names a daylight time and gives no dates.
const DEFAULT_POSIX_RULES: &str = ",M3.2.0,M11.1.0";
/// By then every zone has used all its abbreviations.
const RULES_SETTLED: i64 = Civil::new(2040, 1, 1).days() * DAY;

/// A rule that maps instants to wall-clock times.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Zone {
    name: Cow<'static, str>,
    rules: Rules,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Rules {
    Fixed { offset: i32, abbreviation: Cow<'static, str> },
    Varying(TimeZone),
}

impl Zone {
    pub const UTC: Self = Self {
        name: Cow::Borrowed("UTC"),
        rules: Rules::Fixed { offset: 0, abbreviation: Cow::Borrowed("UTC") },
    };

    /// Reads the `TimeZone` setting: a name, a POSIX specification, or hours east of Greenwich.
    pub fn from_setting(text: &str) -> Option<Self> {
        match text.trim().parse::<f64>() {
            Ok(hours) if hours.abs() <= f64::from(MAX_POSIX_HOURS) => {
                Some(Self::fixed((hours * 3600.0) as i32))
            }
            _ => Self::named(text),
        }
    }

    /// A constant offset, named as POSIX would: `<+02>-02`.
    pub fn fixed(offset: i32) -> Self {
        let (mut east, mut west) = (String::new(), String::new());
        output::offset(offset, &mut east);
        output::offset(offset.saturating_neg(), &mut west);
        Self::constant(format!("<{east}>{west}"), offset, east)
    }

    fn constant(name: String, offset: i32, abbreviation: String) -> Self {
        let rules = Rules::Fixed { offset, abbreviation: abbreviation.into() };
        Self { name: name.into(), rules }
    }

    /// The name that `SHOW TimeZone` gives.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Every name in the database.
    pub fn names() -> impl Iterator<Item = String> {
        DATABASE.available().map(|name| name.as_str().to_owned())
    }

    /// A zone as a function's argument names it; an abbreviation wins over a name.
    pub(crate) fn from_argument(text: &str) -> Result<Self> {
        Self::abbreviated(text).or_else(|| Self::named(text)).ok_or_else(|| unrecognized(text))
    }

    pub(crate) fn abbreviated(text: &str) -> Option<Self> {
        let name = text.to_ascii_uppercase();
        let offset = abbreviations::offset(&name)?;
        Some(Self::constant(name.clone(), offset, name))
    }

    /// What an abbreviation last meant in this zone, which wins over its usual meaning in input.
    pub(crate) fn own_abbreviation(&self, text: &str) -> Option<Self> {
        let Rules::Varying(zone) = &self.rules else { return None };
        let changes =
            zone.preceding(comparable_instant(RULES_SETTLED)).map(|change| change.timestamp());
        let mut periods = changes.chain([jiff::Timestamp::MIN]).map(|at| zone.to_offset_info(at));
        let period = periods.find(|period| period.abbreviation().eq_ignore_ascii_case(text))?;
        Some(Self::fixed(period.offset().seconds()))
    }

    pub(crate) fn named(text: &str) -> Option<Self> {
        if text.eq_ignore_ascii_case("UTC") {
            return Some(Self::UTC);
        }
        let Ok(zone) = DATABASE.get(text) else { return Self::posix(text.to_ascii_uppercase()) };
        Some(Self { name: zone.iana_name()?.to_owned().into(), rules: Rules::Varying(zone) })
    }

    /// POSIX counts hours to the west: `UTC+3` is three hours behind UTC.
    fn posix(spec: String) -> Option<Self> {
        let (abbreviation, rest) = match spec.strip_prefix('<') {
            Some(quoted) => quoted.split_once('>')?,
            None => spec.split_at(spec.find(|c: char| c.is_ascii_digit() || "+-,".contains(c))?),
        };
        let unsigned = rest.strip_prefix(['+', '-']).unwrap_or(rest);
        if unsigned.contains(|c: char| !c.is_ascii_digit() && c != ':') {
            let rules = if spec.contains(',') { "" } else { DEFAULT_POSIX_RULES };
            let zone = TimeZone::posix(&format!("{spec}{rules}")).ok()?;
            return Some(Self { name: spec.into(), rules: Rules::Varying(zone) });
        }
        let mut parts = unsigned.splitn(3, ':');
        let mut west = 0;
        for (most, seconds) in [(MAX_POSIX_HOURS, 3600), (59, 60), (60, 1)] {
            let part: i32 = parts.next().map_or(Some(0), |part| part.parse().ok())?;
            west += (part <= most).then(|| part * seconds)?;
        }
        let offset = if rest.starts_with('-') { west } else { -west };
        let abbreviation = abbreviation.to_owned();
        Some(Self::constant(spec, offset, abbreviation))
    }

    /// The offset in force at an instant.
    pub fn offset_at(&self, instant: i64) -> i32 {
        match &self.rules {
            Rules::Fixed { offset, .. } => *offset,
            Rules::Varying(zone) => zone.to_offset(comparable_instant(instant)).seconds(),
        }
    }

    /// The abbreviation in force at an instant, such as `CEST`.
    pub fn abbreviation_at(&self, instant: i64) -> String {
        match &self.rules {
            Rules::Fixed { abbreviation, .. } => abbreviation.to_string(),
            Rules::Varying(zone) => {
                zone.to_offset_info(comparable_instant(instant)).abbreviation().to_owned()
            }
        }
    }

    /// Whether daylight saving time is in force at an instant.
    pub fn is_daylight_at(&self, instant: i64) -> bool {
        matches!(&self.rules, Rules::Varying(zone)
            if zone.to_offset_info(comparable_instant(instant)).dst().is_dst())
    }

    /// The offset under which a wall-clock time is read. A skipped time takes the offset before
    /// the change and a repeated time the one after it (manual, appendix B.2).
    pub(crate) fn offset_for(&self, local: i64) -> i32 {
        let zone = match &self.rules {
            Rules::Fixed { offset, .. } => return *offset,
            Rules::Varying(zone) => zone,
        };
        let wall_clock = TimeZone::UTC.to_datetime(comparable_instant(local));
        match zone.to_ambiguous_timestamp(wall_clock).offset() {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Gap { before: offset, .. }
            | AmbiguousOffset::Fold { after: offset, .. } => offset.seconds(),
        }
    }

    /// The offset, if it has never changed.
    pub(crate) fn constant_offset(&self) -> Option<i32> {
        match &self.rules {
            Rules::Varying(zone) if zone.following(jiff::Timestamp::MIN).next().is_some() => None,
            _ => Some(self.offset_at(0)),
        }
    }

    /// The wall-clock time of a finite instant.
    pub(crate) fn local(&self, instant: i64) -> i64 {
        instant.saturating_add(i64::from(self.offset_at(instant)) * SECOND)
    }

    /// The instant of a finite wall-clock time. The caller checks its range.
    pub(crate) fn instant(&self, local: i64) -> i64 {
        local.saturating_sub(i64::from(self.offset_for(local)) * SECOND)
    }
}

pub(super) fn unrecognized(name: &str) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, format!("time zone \"{name}\" not recognized"))
}

/// An instant within jiff's range under the same rules: far years move by whole calendar cycles.
fn comparable_instant(instant: i64) -> jiff::Timestamp {
    const CYCLE_SECONDS: i64 = CYCLE_DAYS * 86_400;
    let mut seconds = instant.div_euclid(SECOND);
    if seconds > 2 * CYCLE_SECONDS {
        seconds = seconds % CYCLE_SECONDS + CYCLE_SECONDS;
    }
    let unix = seconds.max(-2 * CYCLE_SECONDS) - UNIX_EPOCH / SECOND;
    jiff::Timestamp::from_second(unix).unwrap_or_default()
}
