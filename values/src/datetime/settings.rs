//! The session settings that shape how dates, times and intervals are read and written.

use std::fmt;

use super::Zone;

/// `TimeZone`, `DateStyle` and `IntervalStyle`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub zone: Zone,
    pub date_style: DateStyle,
    pub interval_style: IntervalStyle,
}

impl Settings {
    pub const DEFAULT: Self = Self {
        zone: Zone::UTC,
        date_style: DateStyle::DEFAULT,
        interval_style: IntervalStyle::Postgres,
    };
}

impl Default for Settings {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// How dates are written, and how an ambiguous one such as `1/2/03` is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DateStyle {
    pub(crate) layout: Layout,
    pub(crate) order: FieldOrder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Layout {
    Iso,
    Sql,
    Postgres,
    German,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum FieldOrder {
    Mdy,
    Dmy,
    Ymd,
}

impl DateStyle {
    pub const DEFAULT: Self = Self { layout: Layout::Iso, order: FieldOrder::Mdy };

    /// This style with the parts that `setting` names replaced; `None` if they are unknown or
    /// contradict each other.
    pub fn with(self, setting: &str) -> Option<Self> {
        fn choose<T: PartialEq + Copy>(slot: &mut Option<T>, choice: T) -> Option<()> {
            (*slot.get_or_insert(choice) == choice).then_some(())
        }
        let (mut layout, mut order, mut base) = (None, None, self);
        for word in setting.to_ascii_lowercase().split(',') {
            match word.trim() {
                "iso" => choose(&mut layout, Layout::Iso)?,
                "sql" => choose(&mut layout, Layout::Sql)?,
                "postgres" => choose(&mut layout, Layout::Postgres)?,
                "german" => {
                    base.order = FieldOrder::Dmy;
                    choose(&mut layout, Layout::German)?;
                }
                "ymd" => choose(&mut order, FieldOrder::Ymd)?,
                "dmy" | "euro" | "european" => choose(&mut order, FieldOrder::Dmy)?,
                "mdy" | "us" | "noneuro" | "noneuropean" => choose(&mut order, FieldOrder::Mdy)?,
                "default" => base = Self::DEFAULT,
                _ => return None,
            }
        }
        Some(Self { layout: layout.unwrap_or(base.layout), order: order.unwrap_or(base.order) })
    }
}

impl fmt::Display for DateStyle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let layout = match self.layout {
            Layout::Iso => "ISO",
            Layout::Sql => "SQL",
            Layout::Postgres => "Postgres",
            Layout::German => "German",
        };
        let order = match self.order {
            FieldOrder::Mdy => "MDY",
            FieldOrder::Dmy => "DMY",
            FieldOrder::Ymd => "YMD",
        };
        write!(f, "{layout}, {order}")
    }
}

/// How intervals are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IntervalStyle {
    Postgres,
    PostgresVerbose,
    SqlStandard,
    Iso8601,
}

impl IntervalStyle {
    pub fn from_setting(setting: &str) -> Option<Self> {
        [Self::Postgres, Self::PostgresVerbose, Self::SqlStandard, Self::Iso8601]
            .into_iter()
            .find(|style| style.name().eq_ignore_ascii_case(setting))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgres",
            Self::PostgresVerbose => "postgres_verbose",
            Self::SqlStandard => "sql_standard",
            Self::Iso8601 => "iso_8601",
        }
    }
}
