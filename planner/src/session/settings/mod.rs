//! Run-time settings.
//!
//! [`Settings`] never change: SET makes new ones. A statement, a savepoint and the replay log each
//! keep the settings of their moment by holding a pointer.

mod definitions;
mod identity;
mod kind;
mod options;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_catalog::Oid;
use lockstep_values::{Error, Result, SqlState, quote_identifier};
use parking_lot::Mutex;

use self::definitions::{DEFINITIONS, Definition, REPORTED};
pub(super) use self::identity::is_identity;
use self::identity::survives_reset;
use self::kind::Kind;
pub(crate) use self::options::{Options, Planning};
use crate::authority::Authority;

const MAX_CUSTOM_SETTINGS: usize = 1000;
const MAX_NAME_BYTES: usize = 256;
const MAX_VALUE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Settings {
    /// Those that have been set, by their names in lower case.
    values: BTreeMap<Arc<str>, Arc<str>>,
    origin: Arc<Origin>,
    pub options: Options,
    /// The id of `session_user`. That of `current_user` is among the options.
    pub session_role: Oid,
}

/// What all the settings of one session share.
#[derive(Default)]
struct Origin {
    /// The values that the session began with, to which RESET returns.
    values: BTreeMap<Arc<str>, Arc<str>>,
    /// Every custom name ever set. As in PostgreSQL, it reads as empty once its value is gone.
    custom: Mutex<BTreeSet<String>>,
}

/// A row of `pg_settings`.
pub(crate) struct SettingRow {
    pub name: &'static str,
    /// As SHOW gives it, with a unit.
    pub shown: String,
    /// These three count in `unit`.
    pub setting: String,
    pub boot_value: String,
    pub reset_value: String,
    pub unit: Option<&'static str>,
    pub kind: &'static str,
    pub range: Option<(i64, i64)>,
    pub choices: &'static [&'static str],
    pub is_fixed: bool,
    pub description: &'static str,
}

impl Settings {
    /// `facts` are taken as they are, and `requested` as SET would take them.
    pub(super) fn initial<'a>(
        facts: &[(&str, &str)],
        requested: impl Iterator<Item = &'a (String, String)>,
        login: Authority<'_>,
    ) -> Result<Settings> {
        let values = facts.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let mut settings = Settings {
            values,
            origin: Arc::default(),
            options: Options::default(),
            session_role: login.role,
        };
        settings.derive_all()?;
        settings.assume("session_authorization", None, login)?;
        for (name, value) in requested {
            if is_identity(name) {
                settings.assume(name, Some(value), login)?;
            } else {
                settings.set(name, Some(value))?;
            }
        }
        settings.origin = Arc::new(Origin { values: settings.values.clone(), ..Origin::default() });
        Ok(settings)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let name = name.to_ascii_lowercase();
        if let Some(value) = self.values.get(name.as_str()) {
            return Some(value);
        }
        match (definitions::find(&name), default_of_mode(&name)) {
            (_, Some(default)) => self.get(default),
            (Some(definition), None) => Some(definition.default),
            (None, None) => self.origin.custom.lock().contains(&name).then_some(""),
        }
    }

    /// The name as SHOW heads its column, and the value.
    pub(super) fn show<'a>(&'a self, name: &'a str) -> Result<(&'a str, &'a str)> {
        let value = self.get(name).ok_or_else(|| unrecognized(name))?;
        Ok((definitions::find(name).map_or(name, |definition| definition.name), value))
    }

    /// Every setting but the custom ones, in order of name.
    pub(crate) fn rows(&self) -> Vec<SettingRow> {
        let mut rows: Vec<_> = DEFINITIONS.iter().map(|definition| self.row(definition)).collect();
        rows.sort_by_cached_key(|row| row.name.to_ascii_lowercase());
        rows
    }

    fn row(&self, definition: &'static Definition) -> SettingRow {
        let Definition { name, default, kind, description } = definition;
        let (unit, range) = match kind {
            Kind::Integer { min, max, unit } => (Some(*unit), Some((*min, *max))),
            _ => (None, None),
        };
        let plain = |value: &str| {
            unit.and_then(|unit| unit.parse(value)).map_or(value.to_owned(), |n| n.to_string())
        };
        let shown = self.get(name).unwrap_or(default);
        let initial = self.origin.values.get(name.to_ascii_lowercase().as_str());
        SettingRow {
            name,
            shown: shown.to_owned(),
            setting: plain(shown),
            boot_value: plain(default),
            reset_value: plain(initial.map_or(default, |value| value)),
            unit: unit.and_then(|unit| unit.name()),
            kind: kind.name(),
            range,
            choices: if let Kind::Choice(choices) = kind { choices } else { &[] },
            is_fixed: matches!(kind, Kind::Fixed),
            description,
        }
    }

    /// The settings that a client follows, where they differ from what it was last told.
    pub(super) fn to_report(&self, told: Option<&Settings>) -> Vec<(&'static str, String)> {
        let changed = |name: &&str| told.is_none_or(|told| told.get(name) != self.get(name));
        let value = |name| Some((name, self.get(name)?.to_owned()));
        REPORTED.into_iter().filter(changed).filter_map(value).collect()
    }

    /// `None` is the value that the session began with.
    fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        if is_identity(name) {
            return Err(Error::unsupported(format!("setting {name} here")));
        }
        let key: Arc<str> = name.to_ascii_lowercase().into();
        let definition = definitions::find(name);
        let initial = self.origin.values.get(&key).map(|value| &**value);
        let value = value.or(initial).or(definition.map(|it| it.default)).unwrap_or_default();
        if value.len() > MAX_VALUE_BYTES {
            let message = format!("value for parameter \"{name}\" is too long");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        let value = match definition {
            Some(Definition { name, kind, default, .. }) => kind.normalize(name, value, default)?,
            None => self.origin.admit_custom(&key).map(|()| value.to_owned())?,
        };
        let user = self.current_user().to_owned();
        let value = self.options.derive(&key, value, &user)?;
        self.values.insert(key, value.into());
        Ok(())
    }

    /// Checks a setting that sessions are to begin with, and gives its proper name and value.
    pub(super) fn to_store(
        &self,
        name: &str,
        items: &[String],
    ) -> Result<(String, Option<String>)> {
        if default_of_mode(name).is_some() {
            return Err(Error::unsupported(format!("setting {name} here")));
        }
        let value = Assignment::listed(name, items, false)?.value;
        self.clone().set(name, value.as_deref())?;
        Ok((definitions::find(name).map_or(name, |it| it.name).to_owned(), value))
    }

    /// Once a transaction has run a query, its modes may only change to read-only.
    pub(super) fn check_modes_kept(&self, before: &Settings) -> Result<()> {
        let changed = |name| self.get(name) != before.get(name);
        let message = if changed("transaction_isolation") {
            "SET TRANSACTION ISOLATION LEVEL must be called before any query"
        } else if changed("transaction_deferrable") {
            "SET TRANSACTION [NOT] DEFERRABLE must be called before any query"
        } else if before.options.is_read_only() && !self.options.is_read_only() {
            "transaction read-write mode must be set before any query"
        } else {
            return Ok(());
        };
        Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message))
    }

    /// As `set`, within a transaction. A new default is for later ones, so this one's mode stays.
    pub(super) fn assign(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        if let Some((mode, _)) = MODES.iter().find(|(_, it)| it.eq_ignore_ascii_case(name)) {
            let held = self.get(mode).map(str::to_owned);
            self.set(mode, held.as_deref())?;
        }
        self.set(name, value)
    }

    /// RESET ALL, which leaves the role and the transaction's own modes alone.
    fn reset_all(&mut self) -> Result<()> {
        self.values.retain(|name, _| default_of_mode(name).is_some() || survives_reset(name));
        let initial = self.origin.values.clone().into_iter();
        self.values.extend(initial.filter(|(name, _)| !survives_reset(name)));
        self.derive_all()
    }

    fn derive_all(&mut self) -> Result<()> {
        let (role, user) = (self.options.planning.role, self.current_user().to_owned());
        self.options = Options::default();
        Arc::make_mut(&mut self.options.planning).role = role;
        for Definition { name, default, .. } in DEFINITIONS {
            let name = name.to_ascii_lowercase();
            let default = default_of_mode(&name).is_none().then_some(*default);
            if let Some(value) = self.values.get(name.as_str()).map(|value| &**value).or(default) {
                self.options.derive(&name, value.to_owned(), &user)?;
            }
        }
        Ok(())
    }
}

impl Origin {
    fn admit_custom(&self, name: &str) -> Result<()> {
        let is_identifier = |part: &str| {
            part.starts_with(|c: char| !c.is_ascii_digit() && c != '$')
                && part.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '$')
        };
        if !name.contains('.') || name.starts_with("lockstep.") {
            return Err(unrecognized(name));
        }
        if name.len() > MAX_NAME_BYTES || !name.split('.').all(is_identifier) {
            let message = format!("invalid configuration parameter name \"{name}\"");
            return Err(Error::new(SqlState::INVALID_NAME, message));
        }
        let mut custom = self.custom.lock();
        if custom.len() >= MAX_CUSTOM_SETTINGS && !custom.contains(name) {
            let message = format!("a session may have {MAX_CUSTOM_SETTINGS} custom settings");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        custom.insert(name.to_owned());
        Ok(())
    }
}

/// One use of SET, RESET or `set_config`.
#[derive(Clone)]
pub(super) struct Assignment {
    pub name: String,
    /// `None` resets it.
    pub value: Option<String>,
    /// Whether it ends with the transaction.
    pub local: bool,
}

impl Assignment {
    pub(super) fn local(name: &str, value: &str) -> Assignment {
        Assignment { name: name.to_owned(), value: Some(value.to_owned()), local: true }
    }

    /// From the items that SET lists.
    pub(super) fn listed(name: &str, items: &[String], local: bool) -> Result<Assignment> {
        let value = match (definitions::find(name).map(|it| (it.name, &it.kind)), items) {
            (_, []) => None,
            (Some((_, Kind::Names)), _) => {
                Some(items.iter().map(|item| quote_identifier(item)).collect::<Vec<_>>().join(", "))
            }
            (Some(("DateStyle", _)), _) | (_, [_]) => Some(items.join(", ")),
            _ => {
                return Err(Error::invalid_parameter(format!(
                    "SET {name} takes only one argument"
                )));
            }
        };
        Ok(Assignment { name: name.to_owned(), value, local })
    }
}

/// The settings within a transaction.
#[derive(Clone)]
pub(super) struct Scoped {
    pub current: Arc<Settings>,
    /// What will hold once the transaction has committed.
    pub lasting: Arc<Settings>,
}

impl Scoped {
    pub(super) fn new(settings: &Arc<Settings>) -> Scoped {
        Scoped { current: Arc::clone(settings), lasting: Arc::clone(settings) }
    }

    pub(super) fn assign(&mut self, assignment: &Assignment) -> Result<()> {
        let (name, value) = (assignment.name.to_ascii_lowercase(), assignment.value.as_deref());
        let current = Arc::make_mut(&mut self.current);
        current.assign(&name, value)?;
        if !assignment.local && default_of_mode(&name).is_none() {
            let normalized = value.and(current.get(&name));
            Arc::make_mut(&mut self.lasting).set(&name, normalized)?;
        }
        Ok(())
    }

    pub(super) fn reset_all(&mut self) -> Result<()> {
        Arc::make_mut(&mut self.current).reset_all()?;
        Arc::make_mut(&mut self.lasting).reset_all()
    }
}

/// The settings that are modes of one transaction, each with the setting that gives its default.
pub(super) const MODES: [(&str, &str); 3] = [
    ("transaction_isolation", "default_transaction_isolation"),
    ("transaction_read_only", "default_transaction_read_only"),
    ("transaction_deferrable", "default_transaction_deferrable"),
];

fn default_of_mode(name: &str) -> Option<&'static str> {
    MODES.iter().find(|(mode, _)| *mode == name).map(|(_, default)| *default)
}

fn unrecognized(name: &str) -> Error {
    let message = format!("unrecognized configuration parameter \"{name}\"");
    Error::new(SqlState::UNDEFINED_OBJECT, message)
}
