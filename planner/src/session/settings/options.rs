//! The settings that the server acts on, in the form in which it uses them.

use std::sync::Arc;
use std::time::Duration;

use lockstep_catalog::{Oid, Phase};
use lockstep_values::datetime::{self, IntervalStyle, Zone};
use lockstep_values::{BareEnv, Error, Result, Type, text};

use super::kind::{Unit, invalid_value, split_names};
use crate::session::{Encoding, Severity};

#[derive(Clone, Default)]
pub(crate) struct Options {
    pub planning: Arc<Planning>,
    pub detach: bool,
    pub pause_at: Option<Phase>,
    pub replay: bool,
    pub query_memory_bytes: usize,
    pub application_name: Arc<str>,
    pub encoding: Encoding,
    pub extra_float_digits: i32,
    pub escapes_bytea: bool,
    pub statement_timeout: Option<Duration>,
    pub lock_timeout: Option<Duration>,
    pub transaction_timeout: Option<Duration>,
    pub idle_in_transaction_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    least_severity: Option<Severity>,
    max_query_memory_bytes: usize,
    read_only: Option<bool>,
    default_read_only: bool,
}

/// The settings that a plan depends on.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Planning {
    /// The current role, whose privileges a plan has been checked against.
    pub role: Oid,
    /// With `$user` spelled out. The schemas need not exist.
    pub search_path: Vec<String>,
    pub dates: datetime::Settings,
    pub direct: bool,
}

impl Options {
    pub(crate) fn is_read_only(&self) -> bool {
        self.read_only.unwrap_or(self.default_read_only)
    }

    pub(crate) fn sends(&self, severity: Severity) -> bool {
        self.least_severity <= Some(severity)
    }

    /// Takes in a value that suits the kind of its setting, and returns it as SHOW spells it.
    pub(super) fn derive(&mut self, name: &str, value: String, user: &str) -> Result<String> {
        let on = value == "on";
        let amount = |unit: Unit| unit.parse(&value).unwrap_or_default();
        let bytes = || (amount(Unit::Kilobytes) as usize).saturating_mul(1024);
        let timeout = || {
            let milliseconds = amount(Unit::Milliseconds).unsigned_abs();
            (milliseconds > 0).then(|| Duration::from_millis(milliseconds))
        };
        match name {
            "lockstep.detach" => self.detach = on,
            "lockstep.pause_at" => self.pause_at = phase(&value)?,
            "lockstep.replay" => self.replay = on,
            "lockstep.max_query_memory" => self.max_query_memory_bytes = bytes(),
            "lockstep.query_memory" => {
                self.query_memory_bytes = bytes().min(self.max_query_memory_bytes);
            }
            "application_name" => self.application_name = value.as_str().into(),
            "extra_float_digits" => self.extra_float_digits = amount(Unit::None) as i32,
            "bytea_output" => self.escapes_bytea = value == "escape",
            "statement_timeout" => self.statement_timeout = timeout(),
            "lock_timeout" => self.lock_timeout = timeout(),
            "transaction_timeout" => self.transaction_timeout = timeout(),
            "idle_in_transaction_session_timeout" => self.idle_in_transaction_timeout = timeout(),
            "idle_session_timeout" => self.idle_timeout = timeout(),
            "transaction_read_only" => self.read_only = Some(on),
            "default_transaction_read_only" => self.default_read_only = on,
            "client_min_messages" => {
                let severities = [Severity::Warning, Severity::Error];
                self.least_severity =
                    severities.into_iter().find(|it| it.name().eq_ignore_ascii_case(&value));
            }
            "client_encoding" => {
                self.encoding =
                    Encoding::named(&value).ok_or_else(|| invalid_value(name, &value))?;
                return Ok(self.encoding.name().to_owned());
            }
            "session_replication_role" if value == "replica" => {
                return Err(Error::unsupported("session_replication_role = replica"));
            }
            "lockstep.direct" | "search_path" | "timezone" | "datestyle" | "intervalstyle" => {
                return Arc::make_mut(&mut self.planning).derive(name, value, user);
            }
            _ => {}
        }
        Ok(value)
    }
}

impl Planning {
    fn derive(&mut self, name: &str, value: String, user: &str) -> Result<String> {
        let dates = &mut self.dates;
        match name {
            "timezone" => {
                dates.zone = zone(&value).ok_or_else(|| invalid_value("TimeZone", &value))?;
                return Ok(dates.zone.name().to_owned());
            }
            "datestyle" => {
                let style = dates.date_style.with(&value);
                dates.date_style = style.ok_or_else(|| invalid_value("DateStyle", &value))?;
                return Ok(dates.date_style.to_string());
            }
            "intervalstyle" => {
                dates.interval_style = IntervalStyle::from_setting(&value)
                    .ok_or_else(|| invalid_value("IntervalStyle", &value))?;
            }
            "search_path" => {
                let names = split_names(&value).unwrap_or_default().into_iter();
                let spell = |name: String| if name == "$user" { user.to_owned() } else { name };
                self.search_path = names.map(spell).collect();
            }
            _ => self.direct = value == "on",
        }
        Ok(value)
    }
}

fn phase(name: &str) -> Result<Option<Phase>> {
    let phase = Phase::ALL.into_iter().find(|phase| phase.name().eq_ignore_ascii_case(name));
    if phase.is_some() || name.is_empty() {
        return Ok(phase);
    }
    let hint = format!("Available values: {}.", Phase::ALL.map(Phase::name).join(", "));
    Err(invalid_value("lockstep.pause_at", name).with_hint(hint))
}

/// A zone by its name, or by an offset written as `interval '2:00'`.
fn zone(setting: &str) -> Option<Zone> {
    const SECONDS_PER_DAY: i128 = 24 * 60 * 60;
    let Some(quoted) = setting.strip_prefix("interval ") else {
        return Zone::from_setting(setting);
    };
    let offset = text::parse(&Type::Interval, quoted.trim_matches('\''), &BareEnv).ok()?;
    let seconds = offset.as_interval()?.span() / 1_000_000;
    (seconds.abs() < SECONDS_PER_DAY).then(|| Zone::fixed(seconds as i32))
}
